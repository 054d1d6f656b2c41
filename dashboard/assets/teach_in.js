// Teach-in: choosing good parts, reading the limits that they give and what those would have done, and saving them.
"use strict";

window.tubewatch.onStart(() => {
  const { act, byId, make, onSelect, post, toast, whenIdle } = window.tubewatch;
  const [list, output, save] = ["teach-parts", "teach-proposal", "teach-save"].map(byId);
  const VERDICTS = { pass: "✓ Pass", fail: "✕ Fail", unknown: "? Unknown" };
  const percent = (share, places = 1) => (100 * share).toFixed(places);
  const badge = (verdict) => make("span", { className: `badge ${verdict}` }, VERDICTS[verdict] ?? "Not judged");
  const serialText = (serial) => make("span", { className: "tail", title: serial }, make("bdi", { dir: "ltr" }, serial));
  const partLink = (part) => make("a", { href: `#history?part=${part}`, className: "version" }, String(part));
  const table = (head, rows, className = "") =>
    make("table", { className }, make("thead", {}, make("tr", {}, ...head.map((name) => make("th", {}, name)))),
      make("tbody", {}, ...rows.map((row) => make("tr", {}, ...row.map((cell) => make("td", {}, cell))))));
  let recipe = null;
  let parts = [];
  let chosen = new Set();
  let proposed = null;

  function forget(text = "Choose good parts from the usual production, and have limits proposed.") {
    proposed = null;
    save.disabled = true;
    output.replaceChildren(make("p", { className: "empty" }, text));
    byId("teach-title").textContent = `Teach-in · ${chosen.size} chosen`;
  }

  function drawParts() {
    const rows = parts.map(({ part, serial, time, verdict }) => {
      const box = make("input", { type: "checkbox", checked: chosen.has(part), disabled: verdict !== "pass", ariaLabel: `Part ${part}` });
      box.onchange = () => (box.checked ? chosen.add(part) : chosen.delete(part), forget());
      return [make("label", {}, box, String(part)), serialText(serial), make("time", {}, time), badge(verdict)];
    });
    list.replaceChildren(parts.length ? table(["Part", "Serial", "Time", "Verdict"], rows) : make("p", { className: "empty" }, "This recipe has no parts yet."));
  }

  async function load(skip) {
    const reply = await post("/api/teach/parts", { recipe: recipe || null, skip });
    if (reply.ok) parts = [...new Map([...(skip ? parts : []), ...reply.parts].map((one) => [one.part, one])).values()];
    drawParts();
  }

  function drawProposal({ tubes, outliers, notes, tried, rejudged }) {
    const section = (title, ...content) => make("section", {}, make("h2", {}, title), ...content);
    const quantities = [["flow", "Flow"], ["h", "h"]].filter(([key]) => tubes[0][key]);
    const cells = ({ share, spread, tolerance, needed }) => [
      percent(share), percent(spread, 2), make("span", needed > tolerance ? { className: "fault", title: `The spread asks for ${percent(needed)}%` } : {}, `± ${percent(tolerance)}${needed > tolerance ? " !" : ""}`),
    ];
    const head = ["Tube", ...quantities.flatMap(([, name]) => [`${name}, % of median`, "σ, %", "Limit, %"])];
    const leaveOut = make("button", { type: "button" }, "Leave them out");
    leaveOut.onclick = () => (outliers.forEach(({ part }) => chosen.delete(part)), drawParts(), propose());
    const turned = (verdict) => rejudged.filter(({ would_be }) => would_be === verdict).length;
    const effect = `Of the last ${tried} parts, ${turned("fail")} more would fail, ${turned("pass")} more would pass and ${turned("unknown")} more would be unknown.`;
    const changes = rejudged.map((one) => [partLink(one.part), serialText(one.serial), make("span", {}, badge(one.was), " → ", badge(one.would_be)), one.text]);
    output.replaceChildren(
      ...notes.map((note) => make("p", { className: "note" }, note)),
      outliers.length
        ? section("Outliers", table(["Part", "Serial", "Why"], outliers.map((one) => [partLink(one.part), serialText(one.serial), one.text]), "stacked"), leaveOut)
        : section("No outliers"),
      section("Past parts", make("p", {}, rejudged.length ? effect : `The last ${tried} parts would all keep their verdicts.`),
        ...(changes.length ? [table(["Part", "Serial", "Verdict", "Why"], changes, "stacked")] : [])),
      section("Each tube", table(head, tubes.map((tube) => [tube.name, ...quantities.flatMap(([key]) => cells(tube[key]))]), "limits")),
    );
  }

  async function propose() {
    const asked = { recipe: recipe || null, parts: [...chosen], least_tolerance: Number(byId("teach-least").value.replace(",", ".")) / 100 };
    if (!(asked.least_tolerance > 0 && asked.least_tolerance < 1)) return toast("The least tolerance is a percentage between 0 and 100.", false);
    forget("Working…");
    const waiting = output.firstChild;
    const reply = await post("/api/teach/propose", asked);
    if (!waiting.isConnected) return; // The choice has changed since.
    if (!reply.ok) return forget(reply.text);
    proposed = { ...asked, version: reply.proposal.version };
    save.disabled = false;
    drawProposal(reply.proposal);
  }

  byId("teach-last").onclick = async () => {
    await load(0);
    chosen = new Set(parts.filter(({ verdict }) => verdict === "pass").slice(0, 30).map(({ part }) => part));
    drawParts();
    forget();
  };
  byId("teach-none").onclick = () => (chosen.clear(), drawParts(), forget());
  byId("teach-older").onclick = () => load(parts.length);
  byId("teach-least").oninput = () => forget();
  byId("teach-propose").onclick = propose;
  save.onclick = async () => {
    const body = proposed;
    save.disabled = true;
    const reply = await whenIdle(() => act("/api/teach", body));
    toast(reply.text, reply.ok);
    forget(reply.ok ? `${reply.text}.` : `${reply.text} Have the limits proposed again.`);
  };

  let shown = false;
  onSelect(({ view, of = "" }) => {
    const isNew = of !== recipe;
    if (isNew) ([recipe, chosen] = [of, new Set()]), forget();
    if (view === "quality" && (isNew || !shown)) load(0);
    shown = view === "quality";
  });
});
