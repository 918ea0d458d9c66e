"use strict";

(() => {
  const picked = new Set();
  const LOOKS = {
    start: { color: "#6b7280", dash: "dash", width: 2 },
    best: { color: "#0072b2", width: 2.5 },
    "last departure": { color: "#882255", width: 1.5 },
    "longest step": { color: "#009e73", width: 1.2 },
    latest: { color: "#1b1f24", width: 1.5 },
  };
  const OTHERS = ["#e69f00", "#cc79a7", "#56b4e9", "#999933"];
  const GAP = 65535;

  function unpack([low, unit, text]) {
    const counts = new Uint16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    return Array.from(counts, (count) => (count === GAP ? null : low + unit * count));
  }

  function measured({ id, name, line }, [knots, values]) {
    const y = unpack(values);
    const time = (_, index) => {
      const place = (index / (y.length - 1)) * (knots.length - 1), knot = Math.min(Math.floor(place), knots.length - 2);
      return knots[knot] + (place - knot) * (knots[knot + 1] - knots[knot]);
    };
    return { name, line, mode: "lines", legendgroup: `${id}`, legendrank: 1, x: y.map(time), y };
  }

  /** The band, as one closed shape, and the mean. One entry in the legend stands for both. */
  function predicted({ id, line: { color } }, packed) {
    const [x, mean, lower, upper] = packed.map(unpack), both = { mode: "lines", legendgroup: `predicted ${id}`, legendrank: 2 };
    return [
      {
        ...both, name: `predicted for ${id}`, x: [...x, ...[...x].reverse()], y: [...upper, ...lower.reverse()],
        fill: "toself", fillcolor: `${color}38`, line: { width: 0 }, hoverinfo: "skip",
      },
      { ...both, name: `mean for ${id}`, x, y: mean, showlegend: false, line: { color, width: 1, dash: "dot" } },
    ];
  }

  function simulated({ id, line: { color } }, packed) {
    const [x, y] = packed.map(unpack);
    return { name: `simulator at ${id}`, x, y, mode: "lines", legendrank: 3, opacity: 0.45, line: { color, width: 4, dash: "dot" } };
  }

  function departure({ id, line: { color } }, time) {
    return {
      type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, layer: "below", line: { color, width: 1.5, dash: "dashdot" },
      name: `${id} left its prediction`, showlegend: true,
    };
  }

  /** Each trial once, under the first of its roles. */
  function chosen() {
    const { marked, latest } = DATA.responses, found = new Map();
    for (const [role, id] of Object.entries(DATA.following ? { ...marked, latest } : marked)) {
      if (!found.has(`${id}`)) found.set(`${id}`, { id, name: `${role} (trial ${id})`, line: LOOKS[role] });
    }
    [...picked].forEach((id, at) => {
      if (!found.has(id)) found.set(id, { id, name: `trial ${id}`, line: { color: OTHERS[at % OTHERS.length], width: 1.5 } });
    });
    return [...found.values()];
  }

  function show() {
    if (!DATA.responses) return;
    const { panels, trials, predictions, simulations } = DATA.responses;
    document.getElementById("clear-responses").hidden = !picked.size;
    for (const button of document.querySelectorAll("#trials [data-trial]")) button.ariaPressed = picked.has(button.dataset.trial);
    panels.forEach(({ name, across, limits, departures }, at) => {
      const shown = chosen().filter(({ id }) => trials[id]?.[at]);
      const curves = shown.map((trial) => measured(trial, trials[trial.id][at]));
      const bands = shown.filter(({ id }) => predictions[id]?.[at]).flatMap((trial) => predicted(trial, predictions[trial.id][at]));
      const twins = shown.filter(({ id }) => simulations[id]?.[at]).map((trial) => simulated(trial, simulations[trial.id][at]));
      const shapes = shown.filter(({ id }) => id in departures).map((trial) => departure(trial, departures[trial.id]));
      const first = Math.min(...curves.map(({ x }) => x[0])), last = Math.max(...curves.map(({ x }) => x.at(-1)));
      const lines = limits.map(({ words, level, after, before }, index) => ({
        name: words, x: [after ?? first, before ?? last], y: [level, level], mode: "lines", showlegend: limits[index - 1]?.words !== words,
        line: { color: "#d55e00", dash: "dot", width: 2 },
      }));
      draw(`response-${at}`, [...twins, ...bands, ...curves, ...lines], { shapes, xaxis: { title: { text: across } }, yaxis: { title: { text: name } } });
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
