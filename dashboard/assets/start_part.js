// Starting parts: the serial box, the recipe box, and a barcode scanner that types wherever the focus happens to be.
"use strict";

window.tubewatch.onStart(() => {
  const { act, byId, fill, isRepeat, onFacts, toast } = window.tubewatch;
  const [serial, recipe, start, abort] = ["serial", "recipe", "start", "abort"].map(byId);
  const PAUSE_MS = 700; // A key after this long begins another run of keys.
  const SCAN_MS = 50; // A run this quick, key for key, is a scanner's.
  let facts = {};
  let run = null;

  onFacts((now) => {
    fill(recipe, now.recipes);
    // The box is what the next start sends. It follows each new part, whoever started that.
    if (now.part !== facts.part && !now.master) recipe.value = now.recipe ?? "";
    recipe.hidden = now.recipes.length < 2;
    [start.disabled, abort.disabled] = [now.measuring, !now.measuring];
    facts = now;
  });

  function begin(text) {
    serial.value = ""; // Whatever the answer: the next scan must not be added to this one.
    if (document.body.dataset.view === "line" && matchMedia("(pointer: fine)").matches) serial.focus();
    return act("/api/parts/start", { serial: text || null, recipe: recipe.value || null }, text ? `“${text}” was not started: ` : "");
  }

  start.onclick = (event) => isRepeat(event) || begin(serial.value.trim());
  abort.onclick = (event) => isRepeat(event) || act("/api/parts/abort", { part: facts.part });

  const takesText = (target) => target.matches?.("input:not([type=range], [type=checkbox], [type=file])");
  const isScan = ({ text, first, last }) => text.length >= 3 && (last - first) / (text.length - 1) < SCAN_MS;

  function follow(event) {
    const { key, target, timeStamp } = event;
    const isShortcut = event.metaKey || (event.ctrlKey && !event.altKey); // Windows gives AltGr as Ctrl and Alt.
    if (!facts.by_part || document.body.dataset.role === "viewer" || isShortcut || target.matches?.(".takes-scans")) return;
    const onLine = document.body.dataset.view === "line";
    if (run && (timeStamp - run.last > PAUSE_MS || key === "Backspace")) run = null;
    if (key.length === 1) {
      if (event.repeat || (key === " " && !run && !takesText(target))) return; // Space presses a button.
      run ??= { text: "", first: timeStamp, box: takesText(target) ? target : null, before: target.value };
      Object.assign(run, { text: run.text + key, last: timeStamp });
      if (takesText(target)) return;
      if (onLine) serial.focus();
      else event.preventDefault();
    } else if (key === "Enter" || key === "Tab") {
      const ended = run;
      run = null;
      if (ended && isScan(ended)) {
        event.preventDefault();
        if (ended.box && ended.box !== serial) {
          ended.box.value = ended.before;
          ended.box.dispatchEvent(new Event("input", { bubbles: true }));
        }
        scannedAt = timeStamp;
        const text = ended.text.trim();
        begin(text).then((reply) => reply.ok && !onLine && toast(`Started ${text}.`, true));
      } else if (key === "Enter" && (timeStamp - scannedAt < PAUSE_MS || (ended && !takesText(target)))) {
        event.preventDefault(); // The line feed after a scan's return must not press a button.
      } else if (key === "Enter" && target === serial && serial.value.trim()) {
        begin(serial.value.trim());
      }
    }
  }

  let scannedAt = -Infinity;
  document.addEventListener("keydown", follow, true);
});
