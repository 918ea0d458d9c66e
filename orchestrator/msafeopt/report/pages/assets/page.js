"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);

function draw(id, traces, layout) {
  const axis = {
    gridcolor: "#eaeef2", zeroline: false, minorloglabels: "complete",
    automargin: true, exponentformat: "e",
  };
  return Plotly.react(id, traces, {
    height: 330,
    margin: { l: 56, r: 12, t: 34, b: 44 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1b1f24" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", itemwidth: 34, traceorder: "normal" },
    modebar: { orientation: "v" },
    hovermode: "closest",
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  }, {
    responsive: true,
    displaylogo: false,
    // Named one by one, because Plotly's own set has a button that uploads the figure.
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  });
}

for (const [id, figure] of Object.entries(DATA.figures)) draw(id, figure.data, figure.layout);

function pickFromFront(id) {
  if (!DATA.front?.[id]) return;
  document.getElementById("front-title").textContent = `Trial ${id}`;
  const params = document.getElementById("front-params");
  params.textContent = DATA.front[id];
  params.nextElementSibling.textContent = "Copy";
}

document.getElementById("front")?.on("plotly_click", ({ points }) => pickFromFront(points[0].text.split(" ")[1]));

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
  else pickFromFront(target.dataset.front);
});
