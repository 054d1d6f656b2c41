// Set-up's draft of the regions and limits: drawn on the picture, listed beside it, and sent whole when saved.
"use strict";

window.tubewatch.onStart(() => {
  const { post, toast } = window.tubewatch;
  const LIMITS = ["flow_tolerance", "htc_tolerance"];
  const byId = (id) => document.getElementById(id);
  const [canvas, boxes, list] = ["setup-picture", "setup-boxes", "setup-rows"].map(byId);
  const make = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };
  const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
  const lit = () => canvas.closest(".picture").classList.contains("lit");
  let rig = null;
  let regions = [];
  let chosen = null;
  let changed = false;

  function freeName() {
    const taken = new Set(regions.map((region) => region.name));
    for (let n = 1; ; n++) if (!taken.has(`T${String(n).padStart(2, "0")}`)) return `T${String(n).padStart(2, "0")}`;
  }

  function drawBoxes() {
    boxes.replaceChildren(
      ...regions.map((region) => {
        const { name, rows, columns } = region;
        const corners = region === chosen ? ["00", "01", "10", "11"].map((at) => make("i", { className: `corner at${at}`, corner: at })) : [];
        const box = make("div", { className: region === chosen ? "region chosen" : "region", region }, make("span", {}, name), ...corners);
        box.style.cssText = `--top:${rows[0]};--left:${columns[0]};--tall:${rows[1] - rows[0]};--wide:${columns[1] - columns[0]}`;
        return box;
      }),
    );
    list.querySelectorAll("tbody tr").forEach((row) => row.classList.toggle("chosen", row.region === chosen));
    byId("setup-state").textContent = changed ? "Not saved yet." : rig ? "As in the rig file." : "Waiting for the monitor.";
    byId("setup-save").disabled = !changed || !rig?.editable;
    byId("setup-revert").disabled = !changed;
    byId("setup-hint").hidden = Boolean(rig?.derived_regions);
    for (const tool of ["find", "add", "clear"]) byId(`setup-${tool}`).disabled = Boolean(rig?.derived_regions);
    for (const control of list.querySelectorAll("input, button")) control.disabled = Boolean(rig?.derived_regions);
  }

  function edit(redraw) {
    changed = true;
    redraw();
  }

  function row(region) {
    const name = make("input", { value: region.name, maxLength: 64, ariaLabel: "Name" });
    name.oninput = () => ((region.name = name.value.trim()), edit(drawBoxes));
    const numbers = ["rows", "columns"].flatMap((axis) =>
      [0, 1].map((end) => {
        const box = make("input", { type: "number", min: 0, value: region[axis][end], ariaLabel: `${axis} ${end ? "to" : "from"}` });
        box.oninput = () => ((region[axis][end] = box.valueAsNumber), edit(drawBoxes));
        return box;
      }),
    );
    const remove = make("button", { type: "button", ariaLabel: `Remove ${region.name}` }, "✕");
    remove.onclick = () => ((regions = regions.filter((other) => other !== region)), edit(drawAll));
    const line = make("tr", { region }, ...[name, ...numbers, remove].map((cell) => make("td", {}, cell)));
    line.addEventListener("focusin", () => ((chosen = region), drawBoxes()));
    return line;
  }

  function drawAll() {
    const head = make("tr", {}, ...["Name", "Top", "Bottom", "Left", "Right", ""].map((name) => make("th", {}, name)));
    const table = make("table", {}, make("thead", {}, head), make("tbody", {}, ...regions.map(row)));
    list.replaceChildren(regions.length ? table : make("p", { className: "empty" }, "No regions. Find the tubes, or draw them."));
    drawBoxes();
    list.querySelector("tr.chosen")?.scrollIntoView({ block: "nearest" });
  }

  function revert() {
    regions = structuredClone(rig?.regions ?? []);
    [chosen, changed] = [null, false];
    for (const key of LIMITS) {
      window.dash_clientside.set_props(key, { value: rig?.[key] ? String(Number((rig[key] * 100).toPrecision(10))) : "" });
    }
    drawAll();
  }

  function readRig() {
    const text = byId("setup-rig").firstElementChild?.dataset.rig;
    if (!text) return;
    const setUp = () => JSON.stringify([rig?.regions, rig?.editable, rig?.derived_regions, ...LIMITS.map((key) => rig?.[key])]);
    const before = setUp();
    rig = JSON.parse(text);
    if (!changed && before !== setUp()) revert();
  }

  // Positions are pixel edges, as [row, column].
  function edgeAt(event) {
    const frame = boxes.getBoundingClientRect();
    const along = (offset, length, pixels) => clamp(Math.round((offset / length) * pixels), 0, pixels);
    return [along(event.clientY - frame.top, frame.height, canvas.height), along(event.clientX - frame.left, frame.width, canvas.width)];
  }

  boxes.onpointerdown = (event) => {
    if (!lit() || event.button || rig?.derived_regions) return;
    const start = edgeAt(event);
    const corner = event.target.corner;
    chosen = event.target.closest(".region")?.region ?? null;
    const before = chosen && structuredClone([chosen.rows, chosen.columns]);
    const anchor = corner ? before.map((range, i) => range[1 - corner[i]]) : start;
    boxes.setPointerCapture(event.pointerId);
    boxes.onpointermove = (move) => {
      const now = edgeAt(move);
      let ranges = now.map((edge, i) => [Math.min(edge, anchor[i]), Math.max(edge, anchor[i])]);
      if (before && !corner) {
        const size = [canvas.height, canvas.width];
        ranges = before.map(([from, to], i) => [from, to].map((edge) => edge + clamp(now[i] - start[i], -from, size[i] - to)));
      }
      if (ranges.some(([from, to]) => from === to) || String(ranges) === String([chosen?.rows, chosen?.columns])) return;
      if (!chosen) regions.push((chosen = { name: freeName() }));
      [chosen.rows, chosen.columns] = ranges;
      edit(drawBoxes);
    };
    drawBoxes();
  };
  boxes.onlostpointercapture = () => ((boxes.onpointermove = null), drawAll());

  function draft() {
    for (const { name, rows, columns } of regions) {
      if (!name) throw new RangeError("Every region needs a name.");
      if (regions.filter((other) => other.name === name).length > 1) throw new RangeError(`Two regions are named ${name}.`);
      for (const [axis, [from, to], size] of [["rows", rows, canvas.height], ["columns", columns, canvas.width]]) {
        if (!(Number.isInteger(from) && Number.isInteger(to) && from >= 0 && from < to && (to <= size || !lit() || rig?.derived_regions))) {
          throw new RangeError(`The ${axis} of ${name} must be whole numbers that rise, within the picture.`);
        }
      }
    }
    const limits = LIMITS.map((key) => {
      const text = byId(key).value.trim().replace(",", ".");
      if (text && !(text > 0 && text < 100)) throw new RangeError("A limit is a percentage between 0 and 100, or empty for none.");
      return [key, text ? Number((text / 100).toPrecision(10)) : null];
    });
    return { regions, ...Object.fromEntries(limits) };
  }

  byId("setup-save").onclick = async () => {
    try {
      draft();
      while (byId("setup-rig").firstElementChild?.dataset.busy === "True") {
        byId("setup-state").textContent = "Waiting for the part's verdict…";
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
      if (!(await post("/api/setup", draft())).ok) return drawBoxes();
      changed = false;
      drawAll();
      toast("Saved. The station now measures with these regions and limits.", true);
    } catch (error) {
      toast(error.message, false);
    }
  };
  byId("setup-find").onclick = async ({ target }) => {
    target.disabled = true;
    const reply = await post("/api/setup/find", {});
    target.disabled = false;
    if (!reply.ok) return;
    [regions, chosen] = [reply.regions, null];
    edit(drawAll);
    toast(`Found ${regions.length} ${regions.length === 1 ? "tube" : "tubes"}. Check them, then save.`, true);
  };
  byId("setup-add").onclick = () => {
    const middle = (size) => [Math.floor(size * 0.4), Math.ceil(size * 0.6)];
    regions.push((chosen = { name: freeName(), rows: middle(canvas.height), columns: middle(canvas.width) }));
    edit(drawAll);
  };
  byId("setup-clear").onclick = () => ((regions = []), edit(drawAll));
  byId("setup-revert").onclick = revert;
  LIMITS.forEach((key) => byId(key).addEventListener("input", () => edit(drawBoxes)));
  new MutationObserver(readRig).observe(byId("setup-rig"), { childList: true, subtree: true, attributes: true });
  drawAll();
  readRig();
});
