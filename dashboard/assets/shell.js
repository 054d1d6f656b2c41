// Navigation, boxes and buttons, the signed-in user, a replay's slider, and the watchdog that does not depend on the server being there.
"use strict";

window.tubewatch = (() => {
  const SILENCE_MS = 2200;
  const RELOAD_MS = 6000;
  const DOUBLE_TAP_MS = 700;
  const BUSY = "save when it is done";
  const SEARCH = ["serial", "since", "until"];
  const byId = (id) => document.getElementById(id);
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);
  const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
  const starters = [];
  const listeners = [];
  const followers = [];
  let selection = {};
  let facts = null;

  function make(tag, properties, ...children) {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  }

  // Boxes are the browser's own. One that React controls takes a new value late, and so mixes up quick typing.
  function makeFields() {
    document.querySelectorAll("[data-field]").forEach((holder) => {
      const { tag, ...properties } = JSON.parse(holder.dataset.field);
      holder.append(make(tag, { autocomplete: "off", ...properties }));
    });
  }

  // Give a select these [value, label] options, and keep its choice.
  function fill(box, options) {
    if (box.dataset.options === JSON.stringify(options)) return;
    const chosen = box.value;
    box.dataset.options = JSON.stringify(options);
    box.replaceChildren(...options.map(([value, label]) => make("option", { value, selected: value === chosen }, label)));
  }

  function followFacts() {
    const read = () => {
      const text = byId("facts").firstElementChild?.dataset.facts;
      if (!text) return;
      facts = JSON.parse(text);
      listeners.forEach((listener) => listener(facts));
    };
    new MutationObserver(read).observe(byId("facts"), { childList: true, subtree: true, attributes: true });
    read();
  }

  // Ask between two parts. The line may start the next one first, and then it is asked again.
  async function whenIdle(ask) {
    for (;;) {
      while (facts?.measuring) await new Promise((resolve) => setTimeout(resolve, 50));
      const reply = await ask();
      if (reply.ok || !reply.text.includes(BUSY)) return reply;
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
  }

  async function followUser() {
    byId("user").value = localStorage.getItem("user") ?? "";
    byId("user").oninput = ({ target }) => localStorage.setItem("user", target.value);
    const me = await (await fetch("/api/me")).json();
    Object.assign(document.body.dataset, { role: me.role, user: me.name ? "named" : me.signed_in ? "shared" : "none" });
    byId("account-name").textContent = me.name ?? "⋯";
    byId("account-role").textContent = me.name ? `Signed in as ${me.role}` : "Signed in with the station's password";
  }

  // The address holds the whole selection, so that a reload or a bookmark comes back to it.
  function select(changes) {
    selection = { ...selection, ...changes };
    const { view, ...rest } = selection;
    const query = new URLSearchParams(Object.entries(rest).filter(([, value]) => value)).toString();
    history.replaceState(selection, "", `#${view}${query ? "?" + query : ""}`);
    document.body.dataset.view = view;
    document.querySelectorAll("[data-tab]").forEach((tab) => (tab.ariaCurrent = tab.dataset.tab === view ? "page" : null));
    setProps("selection", { data: selection });
    followers.forEach((follower) => follower(selection));
  }

  function followAddress() {
    const [name, query] = location.hash.slice(1).split("?");
    const view = byId(`${name}-view`) ? name : "line";
    if (history.state?.view) selection = {}; // Back and Forward restore a selection; a link changes one
    const page = view === selection.view ? {} : { page: "" };
    const held = view === "tube" || view === "maps" ? {} : { held: "" };
    select({ ...page, ...held, ...Object.fromEntries(new URLSearchParams(query)), view });
    SEARCH.forEach((key) => (byId(`find-${key}`).value = selection[key] ?? ""));
  }

  let toastTimer;
  function toast(text, ok) {
    const box = byId("toast");
    box.textContent = text.charAt(0).toUpperCase() + text.slice(1);
    box.className = ok ? "" : "refused";
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => (box.textContent = ""), ok ? 3000 : 10000);
  }

  async function post(route, body, preface = "") {
    let reply;
    try {
      const response = await fetch(route, { method: "POST", body: JSON.stringify(body) });
      if (response.status === 401) location.reload(); // The session is over.
      reply = await response.json();
    } catch {
      reply = { ok: false, text: "The station did not answer." };
    }
    if (!reply.ok && !reply.setup && !reply.text.includes(BUSY)) toast(preface + reply.text, false);
    return reply;
  }

  // A request that goes into the audit trail.
  function act(route, body, preface) {
    const user = document.body.dataset.user !== "named" && byId("user").value.trim();
    return post(route, { ...body, ...(user && { user }) }, preface);
  }

  // The second tap of a double tap does nothing, whatever has come to lie under the finger.
  let pointer = [0, 0];
  let lastTap = { at: -Infinity, pointer };
  function isRepeat({ timeStamp }) {
    const near = Math.hypot(pointer[0] - lastTap.pointer[0], pointer[1] - lastTap.pointer[1]) < 30;
    if (near && timeStamp - lastTap.at < DOUBLE_TAP_MS) return true;
    lastTap = { at: timeStamp, pointer };
    return false;
  }

  // A panel may be redrawn between press and release, and the browser then sends no click.
  function followPresses() {
    const target = (event) => event.target.closest?.('.slot [data-post], .slot a[href^="#"]');
    const meaning = (element) => element && (element.getAttribute("href") ?? element.dataset.post + element.dataset.body);
    let pressed;
    document.addEventListener("pointerdown", (event) => ([pressed, pointer] = [target(event), [event.clientX, event.clientY]]));
    document.addEventListener("pointerup", (event) => {
      const released = target(event);
      if (event.button === 0 && pressed && !pressed.isConnected && meaning(released) === meaning(pressed)) released.click();
    });
    document.addEventListener("click", async (event) => {
      const { post: route, body, confirm: question } = event.target.closest("[data-post]")?.dataset ?? {};
      if (!route || isRepeat(event) || (question && !confirm(question))) return;
      const ask = () => (route === "/api/playback" ? post : act)(route, JSON.parse(body));
      const reply = await (question ? whenIdle(ask) : ask()); // Only changes of a recipe are confirmed.
      if (question && (reply.ok || reply.setup)) toast(reply.text, reply.ok);
    });
  }

  function followSearch() {
    let typing;
    byId("search").addEventListener("input", () => {
      clearTimeout(typing);
      const typed = () => Object.fromEntries(SEARCH.map((key) => [key, byId(`find-${key}`).value]));
      typing = setTimeout(() => select({ ...typed(), page: "", part: "" }), 300);
    });
  }

  function followPlayback() {
    const slider = Object.assign(document.createElement("input"), { type: "range", id: "seek", step: "any", ariaLabel: "Position" });
    const place = () => byId("playback-place").firstElementChild?.dataset;
    let held = false;
    byId("slider").append(slider);
    slider.addEventListener("input", () => (held = true));
    slider.addEventListener("change", async () => {
      await post("/api/playback", { seek_s: Number(slider.value) });
      held = false;
    });
    setInterval(() => {
      if (!held && place()) Object.assign(slider, { max: place().duration, value: place().position });
    }, 250);
  }

  // Dash's websocket tries ever less often and then gives up, so the page reloads once the server answers again.
  function watch() {
    const opened = performance.now();
    let heard = null;
    let answeringSince = null;
    new MutationObserver(() => {
      heard = performance.now();
      answeringSince = null;
      document.body.dataset.link = byId("beat").title.split(" ")[0];
    }).observe(byId("beat"), { attributes: true });
    const silent = () => (heard === null ? performance.now() - opened > 15000 : performance.now() - heard > SILENCE_MS);
    const check = () => silent() && (document.body.dataset.link = "offline");
    setInterval(check, 100);
    document.addEventListener("visibilitychange", check);
    (async function probe() {
      if (silent() && !document.hidden) {
        try {
          const health = await (await fetch("/healthz", { signal: AbortSignal.timeout(2000) })).json();
          answeringSince = "ok" in health ? (answeringSince ?? performance.now()) : null;
        } catch {
          answeringSince = null;
        }
        if (silent() && answeringSince && performance.now() - answeringSince > RELOAD_MS) location.reload();
      }
      setTimeout(probe, 1000);
    })();
  }

  const unstarted = setTimeout(() => location.reload(), 60000); // the server went away while the page was loading
  const waiting = setInterval(() => {
    if (!byId("beat") || !window.dash_clientside?.set_props) return;
    clearInterval(waiting);
    clearTimeout(unstarted);
    window.addEventListener("hashchange", followAddress);
    [makeFields, followUser, followPresses, followSearch, followPlayback, watch, ...starters, followAddress, followFacts].forEach((start) => start());
  }, 20);

  const [onStart, onFacts, onSelect] = [starters, listeners, followers].map((list) => (listener) => list.push(listener));
  return { act, byId, clamp, fill, isRepeat, make, onFacts, onSelect, onStart, post, toast, whenIdle };
})();
