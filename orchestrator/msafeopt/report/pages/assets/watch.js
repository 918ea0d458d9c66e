"use strict";

(() => {
  const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };
  // In milliseconds: between requests; how long an answer is believed; how long the report may take.
  const EVERY = 300, BELIEVED = 2000, PATIENCE = 60000;
  const now = document.getElementById("now"), UNKNOWN = now.innerHTML;
  /** The last answer about the study's state, and when it was asked for. Null if it is too old. */
  let heard = null;
  /** The status at which a button's failure was reported. It is no news once that has changed. */
  let failedAt = null;
  const status = () => now.querySelector(".status")?.textContent;

  const sleep = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

  function fill(element, html) {
    const fresh = document.createElement("template");
    fresh.innerHTML = html;
    morph(element, fresh.content);
    labelCells();
  }

  /** Null if there is nothing new. A connection that stalls gives no error, hence the timeout. */
  async function get(path, query, timeout) {
    const reply = await fetch(`${path}?${new URLSearchParams(query)}`, { headers, signal: AbortSignal.timeout(timeout) });
    if (!reply.ok) throw new Error(await reply.text());
    return reply.status === 204 ? null : reply.json();
  }

  function forget() {
    if (heard) fill(now, UNKNOWN);
    heard = null;
  }

  /** By the clock too, since timers stand still while a tab is hidden or a device sleeps. */
  function forgetIfOld() {
    if (heard && Math.abs(Date.now() - heard.asked) > BELIEVED) forget();
  }

  async function followState() {
    const asked = Date.now(), shown = heard?.version ?? "";
    const { html, version, time } = await get("now", { version: shown }, BELIEVED);
    if (html) fill(now, html);
    else if (!heard) return; // What this answer confirms was taken off the page meanwhile.
    heard = { version, time, asked };
    if (failedAt === "unknown") failedAt = status();
    if (failedAt && failedAt !== status()) say("");
    forgetIfOld();
    for (const cell of now.querySelectorAll("[data-since]")) {
      const seconds = Math.max(time - cell.dataset.since, 0);
      cell.textContent = seconds < 120 ? `${seconds.toFixed(0)} s` : `${(seconds / 60).toFixed(0)} min`;
    }
  }

  let drawn = { version: "", modelled: "" };

  async function followReport() {
    const report = await get("state", drawn, PATIENCE);
    if (!report) return;
    const began = Date.now();
    drawn = { version: report.version, modelled: report.modelled };
    document.title = `${report.title} · msafeopt`;
    fill(document.getElementById("report"), report.html);
    Object.assign(DATA, report.data);
    showAll();
    // Drawing holds up the page. Most of the time is left to the state and the buttons.
    await sleep(2 * (Date.now() - began));
  }

  async function repeat(follow, onFailure) {
    for (;;) {
      await follow().catch(onFailure);
      await sleep(EVERY);
    }
  }

  function say(text, failure = false) {
    failedAt = failure ? status() : null;
    const notice = document.getElementById("steering-said");
    if (notice) [notice.textContent, notice.hidden] = [text, !text];
  }

  document.addEventListener("click", async ({ target }) => {
    const command = target.dataset.steer;
    if (!command) return;
    say(`Waiting for the study to hear "${command}". Until then a trial may still start.`);
    try {
      const reply = await fetch(`${command}?seen=${heard?.time ?? 0}`, { method: "POST", headers });
      say(reply.ok ? "" : await reply.text(), !reply.ok);
    } catch (error) {
      say(`"${command}" may not have reached the study: ${error.message}`, true);
    }
  });
  document.addEventListener("visibilitychange", forgetIfOld);
  setInterval(forgetIfOld, EVERY / 3);
  repeat(followState, forget);
  repeat(followReport, console.warn);
})();
