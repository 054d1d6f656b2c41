// The draft's regions: drawn on the picture, and listed beside it in their order.
"use strict";

window.tubewatch.editors.regions = (draft, { canvas, lit }, edited) => {
  const { byId, clamp, make, post, toast } = window.tubewatch;
  const [boxes, list] = ["setup-boxes", "setup-rows"].map(byId);
  const isFixed = () => byId("setup-view").dataset.shape !== "regions";
  let chosen = null;

  function freeName() {
    const taken = new Set(draft.regions.map((region) => region.name));
    for (let n = 1; ; n++) if (!taken.has(`T${String(n).padStart(2, "0")}`)) return `T${String(n).padStart(2, "0")}`;
  }

  function drawBoxes() {
    boxes.replaceChildren(
      ...draft.regions.map((region) => {
        const { name, rows, columns } = region;
        const corners = region === chosen ? ["00", "01", "10", "11"].map((at) => make("i", { className: `corner at${at}`, corner: at })) : [];
        const box = make("div", { className: region === chosen ? "region chosen" : "region", region }, make("span", {}, name), ...corners);
        box.style.cssText = `--top:${rows[0]};--left:${columns[0]};--tall:${rows[1] - rows[0]};--wide:${columns[1] - columns[0]}`;
        return box;
      }),
    );
    list.querySelectorAll("tbody tr").forEach((row) => row.classList.toggle("chosen", row.region === chosen));
    edited();
  }

  function row(region, place) {
    const name = make("input", { value: region.name, maxLength: 64, ariaLabel: "Name" });
    name.oninput = () => ((region.name = name.value.trim()), drawBoxes());
    const numbers = ["rows", "columns"].flatMap((axis) =>
      [0, 1].map((end) => {
        const box = make("input", { type: "number", min: 0, value: region[axis][end], ariaLabel: `${axis} ${end ? "to" : "from"}` });
        box.oninput = () => ((region[axis][end] = box.valueAsNumber), drawBoxes());
        return box;
      }),
    );
    const tool = (sign, label, by) => {
      const button = make("button", { type: "button", ariaLabel: label, title: label, disabled: !draft.regions[place + by] }, sign);
      button.onclick = () => {
        draft.regions.splice(place, 1);
        if (by) draft.regions.splice(place + by, 0, (chosen = region));
        draw();
      };
      return button;
    };
    const tools = [tool("↑", `Move ${region.name} up`, -1), tool("↓", `Move ${region.name} down`, 1), tool("✕", `Remove ${region.name}`, 0)];
    const line = make("tr", { region }, ...[name, ...numbers, ...tools].map((cell) => make("td", {}, cell)));
    line.addEventListener("focusin", () => ((chosen = region), drawBoxes()));
    return line;
  }

  function draw() {
    const head = make("tr", {}, ...["Name", "Top", "Bottom", "Left", "Right", "", "", ""].map((name) => make("th", {}, name)));
    const table = make("table", {}, make("thead", {}, head), make("tbody", {}, ...draft.regions.map(row)));
    list.replaceChildren(draft.regions.length ? table : make("p", { className: "empty" }, "No regions. Find the tubes, or draw them."));
    if (isFixed()) list.querySelectorAll("input, button").forEach((control) => (control.disabled = true));
    drawBoxes();
    const line = list.querySelector("tr.chosen");
    if (line) list.scrollTop = clamp(list.scrollTop, line.offsetTop + 2 * line.offsetHeight - list.clientHeight, line.offsetTop - line.offsetHeight);
  }

  // Positions are pixel edges, as [row, column].
  function edgeAt(event) {
    const frame = boxes.getBoundingClientRect();
    const along = (offset, length, pixels) => clamp(Math.round((offset / length) * pixels), 0, pixels);
    return [along(event.clientY - frame.top, frame.height, canvas.height), along(event.clientX - frame.left, frame.width, canvas.width)];
  }

  boxes.onpointerdown = (event) => {
    if (!lit() || event.button || isFixed()) return;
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
      if (!chosen) draft.regions.push((chosen = { name: freeName() }));
      [chosen.rows, chosen.columns] = ranges;
      drawBoxes();
    };
    drawBoxes();
  };
  boxes.onlostpointercapture = () => ((boxes.onpointermove = null), draw());

  function checked() {
    for (const { name, rows, columns } of draft.regions) {
      if (!name) throw new RangeError("Every region needs a name.");
      if (draft.regions.filter((other) => other.name === name).length > 1) throw new RangeError(`Two regions are named ${name}.`);
      for (const [axis, [from, to], size] of [["rows", rows, canvas.height], ["columns", columns, canvas.width]]) {
        if (!(Number.isInteger(from) && Number.isInteger(to) && from >= 0 && from < to && (to <= size || !lit()))) {
          throw new RangeError(`The ${axis} of ${name} must be whole numbers that rise, within the picture.`);
        }
      }
    }
    return { regions: draft.regions };
  }

  byId("setup-find").onclick = async ({ target }) => {
    target.disabled = true;
    const reply = await post("/api/setup/find", {});
    target.disabled = false;
    if (!reply.ok) return;
    draft.regions = reply.regions;
    draw();
    toast(`Found ${draft.regions.length} ${draft.regions.length === 1 ? "tube" : "tubes"}. Check them, then save.`, true);
  };
  byId("setup-add").onclick = () => {
    const middle = (size) => [Math.floor(size * 0.4), Math.ceil(size * 0.6)];
    draft.regions.push((chosen = { name: freeName(), rows: middle(canvas.height), columns: middle(canvas.width) }));
    draw();
  };
  byId("setup-clear").onclick = () => ((draft.regions = []), draw());
  return { draw, checked };
};
