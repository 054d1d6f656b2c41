// Quality's forms: the master parts of a recipe, and the studies, which come as reports to download.
"use strict";

window.tubewatch.onStart(() => {
  const { act, byId, make, onSelect, post, toast, whenIdle } = window.tubewatch;
  const value = (id) => byId(id).value.trim();
  let recipe = null;
  let base = null;

  async function readMasters() {
    const reply = byId("master-form").open && (await post("/api/setup/read", { recipe }));
    if (!reply.ok) return;
    const masters = reply.setup.masters ?? {};
    base = reply.setup;
    for (const key of ["good", "bad", "every_hours", "every_parts"]) byId(`master-${key}`).value = masters[key] ?? "";
    byId("master-bad_tubes").value = (masters.bad_tubes ?? []).join(", ");
    byId("master-block_pass").checked = masters.block_pass;
  }

  byId("master-form").ontoggle = readMasters;
  onSelect(({ of }) => (of || null) !== recipe && ((recipe = of || null), readMasters()));
  byId("master-save").onclick = async () => {
    const [good, bad] = ["good", "bad"].map((key) => value(`master-${key}`) || null);
    const [every_hours, every_parts] = ["hours", "parts"].map((key) => value(`master-every_${key}`)).map((text) => (text ? Number(text.replace(",", ".")) : null));
    if (Number.isNaN(every_hours) || !Number.isInteger(every_parts ?? 0)) return toast("The interval is a number of hours, or a whole number of parts.", false);
    const bad_tubes = value("master-bad_tubes").split(/\s*[,;]\s*/).filter(Boolean);
    const masters = good || bad ? { good, bad, bad_tubes, every_hours, every_parts, block_pass: byId("master-block_pass").checked } : null;
    const save = ({ version }) => whenIdle(() => act("/api/masters", { masters, recipe, version }));
    let reply = await save(base ?? {});
    // A change to anything but the master parts is no conflict with this form.
    const isElsewhere = reply.setup && !reply.setup.by_hand && JSON.stringify(reply.setup.masters) === JSON.stringify(base?.masters);
    if (!reply.ok && isElsewhere) reply = await save(reply.setup);
    if (!reply.setup) return;
    base = reply.setup;
    toast(reply.ok ? reply.text : `${reply.text} Save again to set these master parts all the same.`, reply.ok);
    byId("master-form").open = !reply.ok;
  };

  const base64 = async (file) => btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(""));

  for (const kind of ["capability", "gauge-rr", "type-1"]) {
    byId(`study-${kind}`).onclick = async ({ target }) => {
      const [file] = kind === "type-1" ? byId("study-reference").files : [];
      if (file?.size > 500_000) return toast("The reference values are a small table, and this file is over 500 kB.", false);
      target.disabled = true;
      const reference = file ? await base64(file).catch(() => "") : null;
      const reply = await post("/api/study", { kind, recipe, since: value("study-since"), until: value("study-until"), serial: value("study-serial"), reference });
      target.disabled = false;
      if (!reply.ok) return;
      const href = URL.createObjectURL(new Blob([reply.html], { type: "text/html" }));
      make("a", { href, download: `tubewatch-${kind}.html` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    };
  }
});
