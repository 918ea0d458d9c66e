"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
/** What draws the page from DATA, and what hears of a click on a trial. */
const SHOWS = [], PICKS = [];

function showAll() {
  for (const show of SHOWS) show();
}

function pick(id) {
  for (const hear of PICKS) hear(id);
}

function draw(id, traces, layout) {
  const axis = {
    gridcolor: "#eaeef2", zeroline: false, minorloglabels: "complete",
    automargin: true, exponentformat: "e",
  };
  const element = document.getElementById(id), fresh = !element.on;
  layout = { uirevision: "same", height: 330, ...layout };
  // Or it would collapse when the window is resized, as when a tablet is turned.
  element.style.height = `${layout.height}px`;
  // A figure that is drawn again keeps the reader's zoom, unless it now shows something else.
  if (layout.uirevision !== element.layout?.uirevision) element.zoom = {};
  Plotly.react(element, traces, {
    margin: { l: 56, r: 12, t: 34, b: 44 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1b1f24" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", itemwidth: 34, traceorder: "normal", bgcolor: "rgba(0,0,0,0)" },
    modebar: { orientation: "v" },
    hovermode: "closest",
    ...layout,
    xaxis: { ...axis, ...structuredClone(layout.xaxis), ...element.zoom.xaxis },
    yaxis: { ...axis, ...structuredClone(layout.yaxis), ...element.zoom.yaxis },
  }, {
    responsive: true,
    displaylogo: false,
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
  element.on("plotly_click", ({ points }) => pick(/trial (\d+)/.exec(points[0].text ?? points[0].hovertext)?.[1]));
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
  else if (target.dataset.trial) pick(target.dataset.trial);
});
