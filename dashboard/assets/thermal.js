// The live picture. The next one is asked for only when this one is drawn, and only while one is on show.
"use strict";

window.tubewatch.onStart(() => {
  const shown = () => !document.hidden && document.getElementById(`${document.body.dataset.view}-picture`);
  let latest = null;

  function draw() {
    const canvas = shown();
    if (!canvas || !latest) return;
    const { header, bitmap } = latest;
    const picture = canvas.closest(".picture");
    if (canvas.width !== bitmap.width || canvas.height !== bitmap.height || !picture.classList.contains("lit")) {
      Object.assign(canvas, { width: bitmap.width, height: bitmap.height });
      picture.style.cssText = `--columns:${bitmap.width};--rows:${bitmap.height};--stretch:${header.stretch}`;
      picture.classList.add("lit");
    }
    canvas.getContext("2d", { alpha: false }).drawImage(bitmap, 0, 0);
    canvas.dataset.time = header.time_ms;
    for (const end of ["low", "high"]) {
      const label = picture.querySelector(`.${end}`);
      const text = `${header[end].toFixed(header.high - header.low < 100 ? 1 : 0)} ${header.unit}`;
      if (label.textContent !== text) label.textContent = text;
    }
  }

  function connect() {
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}/pictures`);
    socket.binaryType = "arraybuffer";
    let patience;
    const again = () => {
      clearTimeout(patience);
      socket.onclose = socket.onmessage = null;
      socket.close();
      setTimeout(connect, 1000);
    };
    const ask = () => {
      if (socket.readyState !== WebSocket.OPEN) return;
      if (!shown()) return void setTimeout(ask, 100);
      socket.send("next");
      patience = setTimeout(again, 10000); // a cut cable closes nothing
    };
    socket.onopen = ask;
    socket.onclose = again;
    socket.onmessage = async ({ data }) => {
      clearTimeout(patience);
      try {
        if (!data.byteLength) return;
        const bytes = new Uint8Array(data);
        const end = bytes.indexOf(10);
        const header = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
        const bitmap = await createImageBitmap(new Blob([bytes.subarray(end + 1)]));
        latest?.bitmap.close();
        latest = { header, bitmap };
        draw();
      } finally {
        ask();
      }
    };
  }

  new MutationObserver(draw).observe(document.body, { attributeFilter: ["data-view"] });
  connect();
});
