"use strict";

(() => {
  const picked = new Set();
  const LOOKS = { start: { color: "#6b7280", dash: "dash", width: 2 }, best: { color: "#0072b2", width: 3 } };
  const OTHERS = ["#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#1b1f24"];
  const GAP = 65535;

  function unpack([low, unit, knots, text]) {
    const counts = new Uint16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    const time = (_, index) => {
      const place = (index / (counts.length - 1)) * (knots.length - 1), knot = Math.min(Math.floor(place), knots.length - 2);
      return knots[knot] + (place - knot) * (knots[knot + 1] - knots[knot]);
    };
    return { x: Array.from(counts, time), y: Array.from(counts, (count) => (count === GAP ? null : low + unit * count)) };
  }

  function show() {
    if (!DATA.responses) return;
    const { panels, marked, trials } = DATA.responses;
    const shown = [
      ...Object.entries(marked).map(([role, id]) => [id, `${role} (trial ${id})`, LOOKS[role]]),
      ...[...picked].map((id, at) => [id, `trial ${id}`, { color: OTHERS[at % OTHERS.length], width: 1.5 }]),
    ];
    document.getElementById("clear-responses").hidden = !picked.size;
    for (const button of document.querySelectorAll("#trials [data-trial]")) button.ariaPressed = picked.has(button.dataset.trial);
    panels.forEach(({ name, across, limits }, at) => {
      const curves = shown.filter(([id]) => trials[id]?.[at]).map(([id, name, line]) => ({ name, line, mode: "lines", ...unpack(trials[id][at]) }));
      const ends = [Math.min(...curves.map(({ x }) => x[0])), Math.max(...curves.map(({ x }) => x.at(-1)))];
      const lines = limits.map(([name, level], index) => ({
        name, x: ends, y: [level, level], mode: "lines", showlegend: limits[index - 1]?.[0] !== name,
        line: { color: "#d55e00", dash: "dot", width: 2 },
      }));
      draw(`response-${at}`, [...curves, ...lines], { xaxis: { title: { text: across } }, yaxis: { title: { text: name } } });
    });
  }

  SHOWS.push(show);
  PICKS.push((id) => {
    if (!DATA.responses?.trials[id]) return;
    if (!picked.delete(id)) picked.add(id);
    show();
  });
  document.addEventListener("click", ({ target }) => {
    if (target.id !== "clear-responses") return;
    picked.clear();
    show();
  });
})();
