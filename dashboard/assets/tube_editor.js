// Set-up's draft of one recipe: loading it, keeping it through a reload, saving it, and merging it after a conflict.
// The regions and the core are drawn by `tube_editor_regions.js` and `tube_editor_core.js`.
"use strict";

window.tubewatch.editors = {};
window.tubewatch.onStart(() => {
  const { act, byId, editors, fill, onFacts, onSelect, post, toast, whenIdle } = window.tubewatch;
  const LIMITS = ["flow_tolerance", "htc_tolerance"];
  const [canvas, recipe] = ["setup-picture", "setup-recipe"].map(byId);
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const kept = JSON.parse(sessionStorage.getItem("setup-draft"));
  let base = kept?.base ?? null; // The recipe as it was when the draft was begun.
  let conflict = null;
  let facts = {};
  const draft = kept?.draft ?? { regions: [], core: null };
  const picture = { canvas, lit: () => canvas.closest(".picture").classList.contains("lit") };
  const [regions, core] = [editors.regions, editors.core].map((editor) => editor(draft, picture, describe));
  const shape = () => (base?.core ? core : regions);

  const draftOf = (setup) => ({
    regions: setup.regions.map(({ name, rows, columns }) => ({ name, rows: [...rows], columns: [...columns], was: name })),
    core: structuredClone(setup.core),
    ...Object.fromEntries(LIMITS.map((key) => [key, setup[key] ? String(Number((setup[key] * 100).toPrecision(10))) : ""])),
  });
  const changed = () => Boolean(base) && !same(draft, draftOf(base));

  function describe() {
    const dirty = changed();
    sessionStorage.setItem("setup-draft", JSON.stringify(dirty ? { base, draft } : null));
    byId("setup-state").textContent = dirty ? "Not saved yet." : base ? `As in ${base.file}.` : "Waiting for the monitor.";
    byId("setup-save").disabled = !(dirty || base?.by_hand) || !facts.editable || Boolean(conflict);
    byId("setup-revert").disabled = !dirty;
    byId("setup-conflict").hidden = !conflict;
    byId("setup-conflict").firstElementChild.textContent = conflict ? `${conflict.text} Your draft is still here.` : "";
    byId("setup-notes").textContent = [
      base && !facts.editable && "This station's rig file cannot be changed from here, so nothing can be saved.",
      base?.by_hand && `The file has been edited by hand (${base.by_hand}). Saving puts that to use too.`,
      base?.taught && `${base.taught} tubes have taught limits, which hold in place of these. See Quality.`,
      ...(base?.warnings ?? []),
    ].filter(Boolean).join(" ");
    byId("setup-view").dataset.shape = base?.core ? "core" : base?.derived_regions ? "fixed" : "regions";
    recipe.disabled = dirty;
    recipe.title = dirty ? "Save or revert first" : "";
  }

  function show(setup, values = draftOf(setup)) {
    [base, conflict] = [setup, null];
    Object.assign(draft, values);
    LIMITS.forEach((key) => (byId(key).value = draft[key]));
    describe();
    shape().draw();
  }

  async function load(discarding = false) {
    const asked = recipe.value;
    const reply = await post("/api/setup/read", { recipe: asked || null });
    if (!reply.ok) setTimeout(() => ((loaded = null), refresh()), 3000);
    if (reply.ok && asked === recipe.value && (discarding || !changed())) show(reply.setup);
  }

  // A three-way merge: what this draft changed stays, and all else becomes theirs.
  function merged(theirs) {
    const [old, other] = [draftOf(base), draftOf(theirs)];
    const pick = (mine, before, now) => (same(mine, before) ? now : mine);
    const keyByKey = (mine, before, now) => Object.fromEntries(Object.keys(now).map((key) => [key, pick(mine[key], before[key], now[key])]));
    const values = keyByKey(draft, old, other);
    if (draft.core && other.core) values.core = keyByKey(draft.core, old.core, other.core);
    if (!same(draft.regions, old.regions) && !same(other.regions, old.regions)) {
      const place = (region) => [region.rows, region.columns];
      const partner = (before) => other.regions.find((one) => one.was === before.was) ?? other.regions.find((one) => same(place(one), place(before)));
      const mine = draft.regions.flatMap((region) => {
        const before = old.regions.find((one) => one.was === region.was);
        if (!before) return [region];
        return partner(before) ? [keyByKey(region, before, partner(before))] : same(region, before) ? [] : [region];
      });
      values.regions = [...mine, ...other.regions.filter((one) => !old.regions.some((before) => partner(before) === one))];
    }
    return values;
  }

  function request() {
    const limits = LIMITS.map((key) => {
      const text = draft[key].replace(",", ".").replace(/\s*%$/, "");
      if (text && !(text > 0 && text < 100)) throw new RangeError("A limit is a percentage between 0 and 100, or empty for none.");
      return [key, text ? Number((text / 100).toPrecision(10)) : null];
    });
    const geometry = base.core || !base.derived_regions ? shape().checked() : {};
    return { regions: [], ...geometry, ...Object.fromEntries(limits), recipe: base.recipe, version: base.version };
  }

  byId("setup-save").onclick = async ({ target }) => {
    try {
      const body = request();
      target.disabled = true;
      byId("setup-state").textContent = facts.measuring ? "Waiting for the part's verdict…" : "Saving…";
      const reply = await whenIdle(() => act("/api/setup", body));
      if (reply.ok) {
        show(reply.setup);
        toast(`Saved to ${base.file}. The station now measures with it.`, true);
      } else if (reply.setup) conflict = reply;
    } catch (error) {
      toast(error.message, false);
    }
    describe();
  };
  byId("setup-merge").onclick = () => show(conflict.setup, merged(conflict.setup));
  byId("setup-revert").onclick = () => load(true);
  recipe.onchange = () => load();
  LIMITS.forEach((key) => (byId(key).oninput = ({ target }) => ((draft[key] = target.value.trim()), describe())));

  let loaded = null;
  function refresh() {
    const wanted = document.body.dataset.view === "setup" && facts.versions?.[recipe.value];
    if (wanted && wanted !== loaded && !changed()) load();
    loaded = wanted;
  }
  onFacts((now) => {
    const isFirst = !facts.recipes?.length;
    facts = now;
    fill(recipe, now.recipes);
    if (isFirst) recipe.value = (base ? base.recipe : now.recipe) ?? "";
    recipe.parentElement.parentElement.hidden = now.recipes.length < 2;
    describe();
    refresh();
  });
  onSelect(refresh);
  if (base) show(base, draft);
});
