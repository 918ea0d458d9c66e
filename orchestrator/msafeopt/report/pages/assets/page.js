"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
/** What draws the page from DATA, and what hears of a click on a trial. */
const SHOWS = [], PICKS = [];

function showAll() {
  for (const show of SHOWS) show();
}

/** `source` is the element that was clicked. */
function pick(id, source) {
  for (const hear of PICKS) hear(id, source);
}

const LABELS = document.head.appendChild(document.createElement("style"));

/** On a narrow screen each row is a block, so each cell is told its column's heading. */
function labelCells() {
  const rules = [...document.querySelectorAll("table[id] > thead th")].map((heading) => {
    const cells = `#${heading.closest("table").id} tbody tr > :nth-child(${heading.cellIndex + 1})`;
    return `${cells}::before { content: "${CSS.escape(heading.textContent)}"; }`;
  }).join("\n");
  if (LABELS.textContent !== rules) LABELS.textContent = rules;
}

/** A finger that is dragged over a figure scrolls the page, as it does anywhere else. */
const TOUCH = matchMedia("(pointer: coarse)").matches;

/** About what a legend takes once it has wrapped. It is added, so that the plot keeps its own. */
function legendHeight(element, traces) {
  const names = traces.filter(({ name, showlegend }) => name && showlegend !== false).map(({ name }) => name);
  const entry = 60 + 7 * Math.max(0, ...names.map((name) => name.length));
  return 19 * Math.ceil(names.length / Math.max(Math.floor((element.clientWidth - 70) / entry), 1));
}

function draw(id, traces, layout) {
  const axis = {
    gridcolor: "#eaeef2", zeroline: false, minorloglabels: "complete",
    automargin: true, exponentformat: "e",
  };
  const element = document.getElementById(id), fresh = !element.on;
  layout = { uirevision: "same", height: 310, showlegend: true, ...layout };
  if (layout.showlegend) layout.height += legendHeight(element, traces);
  // Or it would collapse when the window is resized, as when a tablet is turned.
  element.style.height = `${layout.height}px`;
  // A figure that is drawn again keeps the reader's zoom, unless it now shows something else.
  if (layout.uirevision !== element.layout?.uirevision) element.zoom = {};
  Plotly.react(element, traces, {
    margin: { l: 56, r: 12, t: 34, b: 44 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1b1f24" },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", itemwidth: 34, traceorder: "normal", bgcolor: "rgba(0,0,0,0)" },
    modebar: { orientation: "v" },
    hovermode: "closest",
    dragmode: TOUCH ? false : "zoom",
    ...layout,
    xaxis: { ...axis, ...structuredClone(layout.xaxis), ...element.zoom.xaxis },
    yaxis: { ...axis, ...structuredClone(layout.yaxis), ...element.zoom.yaxis },
    ...(layout.yaxis2 && { yaxis2: { ...axis, ...structuredClone(layout.yaxis2), ...element.zoom.yaxis2 } }),
  }, {
    responsive: true,
    displaylogo: false,
    displayModeBar: TOUCH ? false : "hover",
    // Named one by one, because Plotly's own set has a button that uploads the figure.
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  });
  if (!fresh) return;
  element.on("plotly_relayout", (change) => {
    const moved = Object.keys(change).filter((key) => key.endsWith(".range[0]")).map((key) => key.split(".")[0]);
    for (const name of moved) element.zoom[name] = { range: [...element.layout[name].range], autorange: false };
    if (moved.length || !Object.keys(change).some((key) => key.includes("range"))) return;
    element.zoom = {};
    showAll();
  });
  element.on("plotly_click", ({ points }) => pick(/trial (\d+)/.exec(points[0].text ?? points[0].hovertext)?.[1], element));
}

SHOWS.push(() => {
  for (const [id, figure] of Object.entries(DATA.figures)) draw(id, figure.data, figure.layout);
});

let fromFront;

function pickFromFront(id) {
  if (!DATA.front?.[id]) return;
  fromFront = id;
  document.getElementById("front-title").textContent = `Trial ${id}`;
  const params = document.getElementById("front-params");
  params.textContent = DATA.front[id];
  params.nextElementSibling.textContent = "Copy";
}

PICKS.push(pickFromFront);
SHOWS.push(() => pickFromFront(fromFront));

async function copy(button) {
  const params = button.previousElementSibling;
  // A frame, such as MLflow's, may withhold the clipboard; the selection is then there to copy.
  getSelection().selectAllChildren(params);
  try {
    await navigator.clipboard.writeText(params.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
}

document.addEventListener("click", ({ target }) => {
  if (target.matches(".copy button")) copy(target);
  else if (target.dataset.trial) pick(target.dataset.trial, target);
});
