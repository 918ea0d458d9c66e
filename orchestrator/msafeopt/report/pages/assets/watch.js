"use strict";

(() => {
  const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };
  // Scripts own what is inside these.
  const OWNED = ".figure, select, input, output, #steering-said, #clear-responses";
  let version = "", modelled = "", lead = 0;

  /** Make `old` like `fresh` in place, so that the reader's scroll, focus and choices stay. */
  function morph(old, fresh) {
    const wanted = [...fresh.childNodes], ids = new Set(wanted.map((node) => node.id));
    let here = old.firstChild;
    for (const node of wanted) {
      const twin = node.id && [...old.children].find((child) => child.id === node.id);
      while (here && here !== twin && (twin || (here.id && !ids.has(here.id)))) {
        const next = here.nextSibling;
        here.remove();
        here = next;
      }
      if (!here || here.nodeName !== node.nodeName || here.id !== node.id) {
        old.insertBefore(node, here);
        continue;
      }
      if (here.nodeType !== Node.ELEMENT_NODE) here.nodeValue = node.nodeValue;
      else if (!here.matches(OWNED) && !here.isEqualNode(node)) {
        for (const { name } of [...here.attributes]) if (name !== "open" && !node.hasAttribute(name)) here.removeAttribute(name);
        for (const { name, value } of node.attributes) here.setAttribute(name, value);
        morph(here, node);
      }
      here = here.nextSibling;
    }
    while (here?.nextSibling) here.nextSibling.remove();
    here?.remove();
  }

  function say(text) {
    const notice = document.getElementById("steering-said");
    if (notice) [notice.textContent, notice.hidden] = [text, !text];
  }

  function tick() {
    for (const cell of document.querySelectorAll("[data-since]")) {
      const seconds = Math.max(Date.now() / 1000 + lead - cell.dataset.since, 0);
      cell.textContent = seconds < 120 ? `${seconds.toFixed(0)} s` : `${(seconds / 60).toFixed(0)} min`;
    }
  }

  async function refresh() {
    const reply = await fetch(`state?${new URLSearchParams({ version, modelled })}`, { headers });
    if (!reply.ok) throw new Error(await reply.text());
    if (reply.status === 204) return;
    const state = await reply.json(), fresh = document.createElement("template");
    ({ version, modelled } = state);
    lead = state.now - Date.now() / 1000;
    fresh.innerHTML = state.html;
    document.title = `${state.title} · msafeopt`;
    morph(document.querySelector("main"), fresh.content);
    Object.assign(DATA, state.data);
    showAll();
  }

  async function follow() {
    for (let lost = false; ; ) {
      try {
        await refresh();
        if (lost) say("");
        lost = false;
      } catch (error) {
        say(`This page is out of date: msafeopt watch does not answer (${error.message}).`);
        lost = true;
      }
      tick();
      await new Promise((done) => setTimeout(done, 300));
    }
  }

  document.addEventListener("click", async ({ target }) => {
    const command = target.dataset.steer;
    if (!command) return;
    say(`Waiting for the study to hear "${command}". Until then a trial may still start.`);
    try {
      const reply = await fetch(command, { method: "POST", headers });
      say(reply.ok ? "" : await reply.text());
    } catch (error) {
      say(`"${command}" did not reach the study: ${error.message}`);
    }
  });
  follow();
})();
