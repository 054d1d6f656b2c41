// Navigation, buttons, a replay's slider, and the watchdog that does not depend on the server being there.
"use strict";

window.tubewatch = (() => {
  const SILENCE_MS = 2200;
  const RELOAD_MS = 6000;
  const VIEWS = ["line", "tube", "maps", "alarms", "history", "setup", "health"];
  const SEARCH = ["serial", "since", "until"];
  const byId = (id) => document.getElementById(id);
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);
  const starters = [];
  let selection = {};

  // The address holds the whole selection, so that a reload or a bookmark comes back to it.
  function select(changes) {
    selection = { ...selection, ...changes };
    const { view, ...rest } = selection;
    const query = new URLSearchParams(Object.entries(rest).filter(([, value]) => value)).toString();
    history.replaceState(selection, "", `#${view}${query ? "?" + query : ""}`);
    document.body.dataset.view = view;
    document.querySelectorAll("[data-tab]").forEach((tab) => (tab.ariaCurrent = tab.dataset.tab === view ? "page" : null));
    setProps("selection", { data: selection });
  }

  function followAddress() {
    const [name, query] = location.hash.slice(1).split("?");
    const view = VIEWS.includes(name) ? name : "line";
    if (history.state?.view) selection = {}; // Back and Forward restore a selection; a link changes one
    const page = view === selection.view ? {} : { page: "" };
    const held = view === "tube" || view === "maps" ? {} : { held: "" };
    select({ ...page, ...held, ...Object.fromEntries(new URLSearchParams(query)), view });
    SEARCH.forEach((key) => setProps(`find-${key}`, { value: selection[key] ?? "" }));
  }

  let toastTimer;
  function toast(text, ok) {
    const box = byId("toast");
    box.textContent = text.charAt(0).toUpperCase() + text.slice(1);
    box.className = ok ? "" : "refused";
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => (box.textContent = ""), ok ? 3000 : 10000);
  }

  async function post(route, body) {
    let reply;
    try {
      reply = await (await fetch(route, { method: "POST", body: JSON.stringify(body) })).json();
    } catch {
      reply = { ok: false, text: "The station did not answer." };
    }
    if (!reply.ok) toast(reply.text, false);
    return reply;
  }

  // A panel may be redrawn between press and release, and the browser then sends no click.
  function followPresses() {
    const target = (event) => event.target.closest?.('.slot [data-post], .slot a[href^="#"]');
    const meaning = (element) => element && (element.getAttribute("href") ?? element.dataset.post + element.dataset.body);
    let pressed;
    document.addEventListener("pointerdown", (event) => (pressed = target(event)));
    document.addEventListener("pointerup", (event) => {
      const released = target(event);
      if (event.button === 0 && pressed && !pressed.isConnected && meaning(released) === meaning(pressed)) released.click();
    });
    document.addEventListener("click", (event) => {
      const button = event.target.closest("[data-post]");
      if (!button) return;
      const user = button.dataset.post.includes("/alarms/") && byId("user").value.trim();
      post(button.dataset.post, { ...JSON.parse(button.dataset.body), ...(user && { user }) });
    });
  }

  function followForms() {
    byId("start-form").addEventListener("submit", async (event) => {
      event.preventDefault();
      const form = new FormData(event.target);
      const reply = await post("/api/parts/start", { serial: form.get("serial").trim() || null, recipe: form.get("recipe") || null });
      if (reply.ok) setProps("serial", { value: "" });
      byId("serial").focus(); // ready for the next scan
    });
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
    if (!byId("beat") || !byId("find-serial") || !window.dash_clientside?.set_props) return;
    clearInterval(waiting);
    clearTimeout(unstarted);
    window.addEventListener("hashchange", followAddress);
    [followAddress, followPresses, followForms, followPlayback, watch, ...starters].forEach((start) => start());
  }, 20);

  return { post, toast, onStart: (start) => starters.push(start) };
})();
