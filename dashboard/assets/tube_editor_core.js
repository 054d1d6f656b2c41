// The draft's core: four corners to drag, its sizes to type, and each tube's axis drawn on the picture.
"use strict";

window.tubewatch.editors.core = (draft, { canvas, lit }, edited) => {
  const { byId, clamp, make, post, toast } = window.tubewatch;
  const CORNERS = ["First tube, inlet", "First tube, other end", "Last tube, inlet side", "Last tube, other end"];
  const SIZES = ["tubes", "pitch_mm", "length_mm"];
  const [overlay, list] = ["setup-core", "core-corners"].map(byId);
  const number = (text) => (text.trim() ? Number(text.replace(",", ".")) : NaN);
  const svg = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    Object.entries(attributes).forEach(([key, value]) => element.setAttribute(key, value));
    return element;
  };
  const sheet = svg("svg", { preserveAspectRatio: "none" });
  const labels = make("div", {});
  const handles = CORNERS.map((title, corner) => make("i", { className: "corner numbered", title, corner }, String(corner + 1)));
  overlay.append(sheet, labels, ...handles);

  // The homography from the unit square to the corners: `along` a tube, and `across` from the first to the last.
  function pointAt(along, across) {
    const [a, b, c, d] = draft.core.corners_px;
    const cross = (p, q) => p[0] * q[1] - p[1] * q[0];
    const [side, other, twist] = [(i) => b[i] - d[i], (i) => c[i] - d[i], (i) => a[i] - b[i] - c[i] + d[i]].map((part) => [0, 1].map(part));
    const [g, h] = [cross(twist, other), cross(side, twist)].map((value) => value / cross(side, other) || 0);
    const weight = g * along + h * across + 1;
    return [0, 1].map((i) => (((1 + g) * b[i] - a[i]) * along + ((1 + h) * c[i] - a[i]) * across + a[i]) / weight);
  }

  // A pixel's centre is at a whole number.
  const place = ([row, column]) => `top:${(100 * (row + 0.5)) / canvas.height}%;left:${(100 * (column + 0.5)) / canvas.width}%`;

  function drawTubes() {
    const { tubes, passes, corners_px: corners } = draft.core;
    const count = Number.isInteger(tubes) && tubes <= 200 ? Math.max(tubes, 0) : 0;
    const passOf = passes.flatMap((size, pass) => Array(clamp(Math.floor(size) || 0, 0, 200)).fill(pass));
    const axes = Array.from({ length: count }, (_, i) => [0, 1, 0.15].map((along) => pointAt(along, i / Math.max(count - 1, 1))));
    const drawn = axes.flat(2).every(Number.isFinite) ? axes : [];
    sheet.setAttribute("viewBox", `-0.5 -0.5 ${canvas.width} ${canvas.height}`);
    sheet.replaceChildren(...drawn.map(([[y1, x1], [y2, x2]], i) => svg("line", { x1, y1, x2, y2, class: passOf[i] % 2 ? "back" : "" })));
    const named = (i) => i === count - 1 || (i % Math.ceil(count / 6) === 0 && count - 1 - i >= count / 8);
    labels.replaceChildren(...drawn.flatMap((axis, i) => (named(i) ? [make("span", { style: place(axis[2]) }, `T${String(i + 1).padStart(2, "0")}`)] : [])));
    handles.forEach((handle, i) => (handle.style.cssText = place(corners[i])));
    edited();
  }

  function drawCorners() {
    const rows = draft.core.corners_px.map((corner, i) => {
      const boxes = ["row", "column"].map((axis, k) => {
        const box = make("input", { type: "number", step: "any", value: corner[k], ariaLabel: `Corner ${i + 1} ${axis}` });
        box.oninput = () => ((corner[k] = box.valueAsNumber), drawTubes());
        return box;
      });
      return make("tr", {}, ...[`${i + 1} ${CORNERS[i]}`, ...boxes].map((cell) => make("td", {}, cell)));
    });
    const head = make("tr", {}, ...["Corner", "Row", "Column"].map((name) => make("th", {}, name)));
    list.replaceChildren(make("table", {}, make("thead", {}, head), make("tbody", {}, ...rows)));
    drawTubes();
  }

  function draw() {
    SIZES.forEach((key) => (byId(`core-${key}`).value = draft.core[key] ?? ""));
    byId("core-passes").value = draft.core.passes.join(", ");
    drawCorners();
  }

  SIZES.forEach((key) => (byId(`core-${key}`).oninput = ({ target }) => ((draft.core[key] = number(target.value)), drawTubes())));
  byId("core-passes").oninput = ({ target }) => ((draft.core.passes = target.value.split(/[\s,;+]+/).filter(Boolean).map(Number)), drawTubes());
  new MutationObserver(() => draft.core && drawTubes()).observe(canvas, { attributeFilter: ["width", "height"] });

  overlay.onpointerdown = (event) => {
    const { corner } = event.target;
    if (corner === undefined || !lit() || event.button) return;
    const [start, frame] = [[...draft.core.corners_px[corner]], overlay.getBoundingClientRect()];
    const moved = (from, by, length, pixels) => Math.round(10 * clamp(from + (by / length) * pixels, -0.5, pixels - 0.5)) / 10;
    overlay.setPointerCapture(event.pointerId);
    overlay.onpointermove = ({ clientX, clientY }) => {
      const row = moved(start[0], clientY - event.clientY, frame.height, canvas.height);
      const column = moved(start[1], clientX - event.clientX, frame.width, canvas.width);
      // A lone tube is the first and the last.
      (draft.core.tubes === 1 ? [corner % 2, 2 + (corner % 2)] : [corner]).forEach((i) => (draft.core.corners_px[i] = [row, column]));
      drawCorners();
    };
  };
  overlay.onlostpointercapture = () => (overlay.onpointermove = null);

  function checked() {
    const { tubes, pitch_mm, length_mm, passes, corners_px } = draft.core;
    if (![tubes, ...passes].every((count) => Number.isInteger(count) && count > 0)) throw new RangeError("Tubes and passes are counted in whole numbers.");
    if (!(pitch_mm > 0 && length_mm > 0)) throw new RangeError("The pitch and the length are numbers above 0.");
    if (!corners_px.flat().every(Number.isFinite)) throw new RangeError("Every corner needs a row and a column.");
    return { core: draft.core };
  }

  byId("core-find").onclick = async ({ target }) => {
    target.disabled = true;
    try {
      const reply = await post("/api/setup/find", checked());
      if (reply.ok) {
        draft.core = reply.core;
        draw();
        toast("Found the corners. Check that corner 1 is at the inlet, then save.", true);
      }
    } catch (error) {
      toast(error.message, false);
    }
    target.disabled = false;
  };
  return { draw, checked };
};
