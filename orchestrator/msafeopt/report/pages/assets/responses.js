"use strict";

(() => {
  const picked = new Set();
  const LOOKS = {
    start: { color: "#6b7280", dash: "dash", width: 2 },
    best: { color: "#0072b2", width: 2.5 },
    "last violation": { color: "#d55e00", width: 1.5 },
    "last that rang": { color: "#882255", width: 1.5 },
    "longest step": { color: "#009e73", width: 1.2 },
    latest: { color: "#1b1f24", width: 1.5 },
  };
  const OTHERS = ["#e69f00", "#cc79a7", "#56b4e9", "#999933"];
  const GAP = 65535;

  /** A scenario's name is the user's, and Plotly would read tags in it. */
  const inert = (text) => text.replaceAll("<", "&lt;");

  function unpack([low, unit, text]) {
    const counts = new Uint16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    return Array.from(counts, (count) => (count === GAP ? null : low + unit * count));
  }

  /** Of times that are evenly spaced, the page holds only the first and the last. */
  function measured({ name, line }, packed) {
    const [times, y] = packed.map(unpack), [first, last] = times;
    const x = times.length === y.length ? times : y.map((_, index) => first + ((last - first) * index) / (y.length - 1));
    return { name: inert(name), x, y, mode: "lines", line: { ...line, simplify: false } };
  }

  /** The band, as one closed shape, and the mean. */
  function predicted({ id, line: { color } }, packed) {
    const [x, mean, lower, upper] = packed.map(unpack);
    return [
      {
        mode: "lines", name: `predicted for ${id}`, x: [...x, ...[...x].reverse()], y: [...upper, ...lower.reverse()],
        fill: "toself", fillcolor: `${color}38`, line: { width: 0 }, hoverinfo: "skip",
      },
      { mode: "lines", name: `mean for ${id}`, x, y: mean, line: { color, width: 1, dash: "dot" } },
    ];
  }

  function simulated({ id, line: { color } }, packed) {
    const [x, y] = packed.map(unpack);
    return { name: `simulator at ${id}`, x, y, mode: "lines", opacity: 0.45, line: { color, width: 4, dash: "dot" } };
  }

  /** Each trial once, under the first of its roles. */
  function chosen() {
    const { marked, latest, names } = DATA.responses, found = new Map();
    for (const [role, id] of Object.entries(DATA.following ? { ...marked, latest } : marked)) {
      if (!found.has(`${id}`)) found.set(`${id}`, { id, name: `${role} (${names[id] ?? `trial ${id}`})`, line: LOOKS[role] });
    }
    [...picked].forEach((id, at) => {
      if (!found.has(id)) found.set(id, { id, name: names[id], removable: true, line: { color: OTHERS[at % OTHERS.length], width: 2 } });
    });
    return [...found.values()];
  }

  /** One key for all panels, outside them. A trial that was picked is taken off by its entry. */
  function entry({ id, name, removable, line: { color, dash } }) {
    const element = document.createElement(removable ? "button" : "span");
    const swatch = element.appendChild(document.createElement("span"));
    swatch.className = "swatch";
    swatch.style.borderTop = `3px ${dash ? "dashed" : "solid"} ${color}`;
    element.append(removable ? `${name} ×` : name);
    if (removable) element.dataset.trial = id;
    return element;
  }

  function show() {
    if (!DATA.responses) return;
    const { panels, trials, predictions, simulations } = DATA.responses;
    document.getElementById("response-key").replaceChildren(...chosen().map(entry));
    for (const button of document.querySelectorAll("#trials [data-trial]")) button.ariaPressed = picked.has(button.dataset.trial);
    panels.forEach(({ name, across, limits }, at) => {
      const shown = chosen().filter(({ id }) => trials[id]?.[at]);
      const curves = shown.map((trial) => measured(trial, trials[trial.id][at]));
      const bands = shown.filter(({ id }) => predictions[id]?.[at]).flatMap((trial) => predicted(trial, predictions[trial.id][at]));
      const twins = shown.filter(({ id }) => simulations[id]?.[at]).map((trial) => simulated(trial, simulations[trial.id][at]));
      const first = Math.min(...curves.map(({ x }) => x[0])), last = Math.max(...curves.map(({ x }) => x.at(-1)));
      const lines = limits.map(({ words, level, after, before }, index) => ({
        name: words, x: [after ?? first, before ?? last], y: [level, level], mode: "lines+text", hoverinfo: "name",
        text: ["", limits[index - 1]?.words === words ? "" : words], textposition: "top left", textfont: { color: "#b34700" }, cliponaxis: false,
        line: { color: "#d55e00", dash: "dot", width: 2 },
      }));
      draw(`response-${at}`, [...twins, ...bands, ...curves, ...lines], {
        showlegend: false, uirevision: [...picked].join(), xaxis: { title: { text: across } }, yaxis: { title: { text: name } },
      });
    });
  }

  SHOWS.push(show);
  PICKS.push((id, source) => {
    if (!DATA.responses?.trials[id]) return;
    const key = document.getElementById("response-key"), takenOff = key.contains(source);
    if (takenOff) picked.delete(id);
    else picked.add(id);
    show();
    // A click on the front is for its setting, which is shown beside it.
    if (!takenOff && !source.closest("#safe-front")) key.scrollIntoView();
  });
})();
