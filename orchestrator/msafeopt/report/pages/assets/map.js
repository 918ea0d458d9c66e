"use strict";

SHOWS.push(() => {
  const map = DATA.map;
  if (!map) return;
  const [upMenu, acrossMenu, slider] = ["up", "across", "moment"].map((id) => document.getElementById(`map-${id}`));
  const INK = "#1b1f24";
  // Lightness alone carries the order, and stays light enough for black marks.
  const SHADES = [[0, "#fbfdf2"], [0.4, "#d5ecd4"], [0.7, "#9ed3cd"], [0.9, "#62b0d0"], [1, "#3f8fc5"]];
  const CERTIFIED = { color: INK, width: 2.5 };
  const TRUE = { color: "#d55e00", width: 2.5, dash: "dash" };

  const line = (name, points, look) => ({ name, ...points, mode: "lines", line: look, hoverinfo: "name+y" });
  const transposed = (rows) => [...rows[0]].map((_, i) => rows.map((row) => row[i]));

  function hatching(points, cover) {
    return {
      name: map.legend.outside, ...points, mode: "none", fill: "toself", hoverinfo: "skip",
      fillpattern: { shape: "/", size: 9, solidity: 0.1, fgcolor: "#8c959f", bgcolor: `rgba(255,255,255,${cover})` },
    };
  }

  function cellEdges(axis, x) {
    if (x.length === 1) return [x[0] - 0.5, x[0] + 0.5];
    const [to, from] = axis.layout.type === "log" ? [Math.log, Math.exp] : [Number, Number];
    const u = x.map(to);
    const inner = u.slice(1).map((value, i) => (value + u[i]) / 2);
    return [2 * u[0] - inner[0], ...inner, 2 * u.at(-1) - inner.at(-1)].map(from);
  }

  /** A curve over a slice's columns; a column of a discrete parameter is a flat step. */
  function curve(axis, x, y) {
    if (!axis.steps) return { x, y };
    const edges = cellEdges(axis, x);
    return { x: x.flatMap((_, i) => [edges[i], edges[i + 1]]), y: y.flatMap((v) => [v, v]) };
  }

  /** Several lines or polygons as one trace. Each is a list of [x, y]. */
  function joined(shapes) {
    const points = shapes.flatMap((shape) => [...shape, [null, null]]);
    return { x: points.map(([x]) => x), y: points.map(([, y]) => y) };
  }

  /** The page holds each pair of axes one way round. */
  function sliceOf(up, across) {
    const stored = (a, b) => map.slices.find((slice) => slice.up === a && slice.across === b);
    if (stored(up, across)) return stored(up, across);
    const { x, y, z, range, certified, truth, settings } = stored(across, up);
    const turned = (rows) => transposed(rows).map((row) => row.join(""));
    return {
      up, across, x: y, y: x, z: transposed(z), range, certified: certified.map(turned),
      truth: truth && turned(truth), settings: settings && { x: settings.y, y: settings.x },
    };
  }

  /** With a cap: the boundary of each column, and hatching from there to the cap's far end. */
  function byColumn(slice) {
    const along = (heights) => curve(map.axes[slice.across], slice.x, heights);
    const boundary = slice.boundaries[slider.value];
    const [safe, far] = slice.ends;
    const { x, y } = along(boundary.map((value) => value ?? safe));
    return [
      hatching({ x: [...x, x.at(-1), x[0]], y: [...y, far, far] }, 0.8),
      line(map.legend.edge, along(boundary), CERTIFIED),
      ...(slice.truth ? [line("true boundary", along(slice.truth), TRUE)] : []),
    ];
  }

  /** Hatching on each cell that is not certified, and a line around those that are. */
  function byCell(slice, x, y) {
    const rows = slice.certified[slider.value];
    const boxes = [], outline = [];
    rows.forEach((row, j) => {
      for (const { index, 0: run } of row.matchAll(/0+/g)) {
        const [left, right] = [x[index], x[index + run.length]];
        boxes.push([[left, y[j]], [right, y[j]], [right, y[j + 1]], [left, y[j + 1]]]);
      }
      [...row].forEach((cell, i) => {
        if (i && row[i - 1] !== cell) outline.push([[x[i], y[j]], [x[i], y[j + 1]]]);
        if (j && rows[j - 1][i] !== cell) outline.push([[x[i], y[j]], [x[i + 1], y[j]]]);
      });
    });
    const traces = [hatching(joined(boxes), 0.5), line(map.legend.edge, joined(outline), { ...CERTIFIED, width: 1.5 })];
    if (slice.truth?.some((row) => row.includes("0"))) {
      traces.push({
        type: "contour", name: "true boundary", x: slice.x, y: slice.y, z: slice.truth.map((row) => [...row].map(Number)),
        contours: { coloring: "none", start: 0.5, end: 0.5, size: 1 }, line: TRUE, hoverinfo: "skip", zorder: 1,
      });
    }
    return traces;
  }

  function trials(slice, results) {
    const { id, kind, reading, distance } = map.trials;
    const [up, across] = [map.axes[slice.up], map.axes[slice.across]];
    const at = (shown) => ({ x: shown.map((i) => across.trials[i]), y: shown.map((i) => (up?.trials ?? reading)[i]) });
    const offSlice = (i) => Math.max(distance[i] ** 2 - across.offsets[i] ** 2 - (up?.offsets[i] ?? 0) ** 2, 0);
    const nearness = (i) => 0.25 + 0.75 * Math.exp(-offSlice(i) / (slice.boundaries ? 0.2 : 0.05) ** 2);
    const path = line("path of improvements", at(up ? map.path.filter((i) => i < results) : []), { color: "#0072b2", width: 2 });
    const marks = Object.entries(map.markers).map(([name, marker]) => {
      const shown = [...id.keys()].filter((i) => i < results && (id[i] === map.marked[name] || kind[i] === name));
      const plain = name === "within limits";
      return {
        name, mode: "markers", cliponaxis: false, zorder: 2, ...at(shown),
        text: shown.map((i) => `trial ${id[i]}`), hovertemplate: "%{text}: %{x:.5g}, %{y:.5g}",
        marker: {
          ...marker,
          ...(plain && { color: INK, size: shown.length > 500 ? 4 : 7, line: { color: "white", width: 0.8 } }),
          opacity: name === "violation" || name in map.marked ? 1 : shown.map(nearness),
        },
      };
    });
    return [{ ...path, hoverinfo: "skip" }, ...marks];
  }

  function axisOver(layout, ends) {
    const range = [ends[0], ends.at(-1)].map(layout.type === "log" ? Math.log10 : Number).sort((a, b) => a - b);
    return { ...layout, range, showgrid: false, ticks: "outside" };
  }

  /** One axis alone: the objective takes the place of the second. */
  function profile(slice) {
    const across = map.axes[slice.across];
    const values = [...slice.z[0], ...map.trials.reading].filter((value) => value !== null);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const border = 0.06 * (high - low || Math.abs(high) || 1);
    const [x, y] = [cellEdges(across, slice.x), [low - border, high + border]];
    return {
      traces: [...byCell(slice, x, y), line("predicted", curve(across, slice.x, slice.z[0]), { color: "#0072b2", width: 2 })],
      xaxis: axisOver(across.layout, x),
      yaxis: axisOver({ title: { text: map.objective }, type: "linear" }, y),
    };
  }

  function plane(slice) {
    const [up, across] = [map.axes[slice.up], map.axes[slice.across]];
    const x = slice.boundaries && !across.steps ? slice.x : cellEdges(across, slice.x);
    const y = slice.boundaries ? slice.y : cellEdges(up, slice.y);
    const traces = [
      {
        type: "heatmap", x, y, z: slice.z, zsmooth: slice.boundaries && !across.steps ? "best" : false,
        colorscale: SHADES, reversescale: !map.maximize,
        ...(slice.range && slice.range[0] < slice.range[1] && { zmin: slice.range[0], zmax: slice.range[1] }),
        colorbar: { title: { text: `predicted ${map.objective}`, side: "right" }, thickness: 14, outlinewidth: 0, exponentformat: "e" },
        hovertemplate: "predicted %{z:.4g}<extra></extra>",
      },
      ...(slice.boundaries ? byColumn(slice) : byCell(slice, x, y)),
    ];
    if (slice.settings) {
      const points = slice.boundaries ? curve(across, slice.settings.x, slice.settings.y) : slice.settings;
      traces.push(line("best settings, at the end", points, { color: "#7b2d8e", width: 3, dash: "dot" }));
    }
    return { traces, xaxis: axisOver(across.layout, x), yaxis: axisOver(up.layout, y) };
  }

  function redraw() {
    const alone = map.axes.length === 1;
    const slice = alone ? map.slices[0] : sliceOf(Number(upMenu.value), Number(acrossMenu.value));
    const results = map.moments[slider.value];
    document.getElementById("map-after").textContent = `after ${results} result${results > 1 ? "s" : ""}`;
    const { traces, ...axes } = alone ? profile(slice) : plane(slice);
    draw("map", [...traces, ...trials(slice, results)].filter((trace) => trace.x.length), {
      height: alone ? 380 : 520, uirevision: `${upMenu.value} ${acrossMenu.value}`, ...axes,
    });
  }

  // A live page comes here again with each new model, and keeps what the reader chose.
  const chosen = [upMenu, acrossMenu].map((menu) => map.axes.findIndex(({ name }) => name === menu.selectedOptions[0]?.text));
  const atEnd = !slider.max || slider.value === slider.max;
  upMenu.length = acrossMenu.length = 0;
  map.axes.forEach(({ name }, index) => {
    if (!upMenu.disabled || index === 0) upMenu.add(new Option(name, index));
    if (!upMenu.disabled || index > 0) acrossMenu.add(new Option(name, index));
  });
  acrossMenu.value = map.slices[0].across;
  if (map.slices.some(({ up, across }) => chosen.includes(up) && chosen.includes(across))) [upMenu.value, acrossMenu.value] = chosen;
  let shown = [upMenu.value, acrossMenu.value];
  upMenu.onchange = acrossMenu.onchange = () => {
    // Choosing the axis that the other menu has swaps the two.
    if (upMenu.value === acrossMenu.value) [acrossMenu.value, upMenu.value] = shown;
    shown = [upMenu.value, acrossMenu.value];
    redraw();
  };
  slider.max = map.moments.length - 1;
  if (atEnd) slider.value = slider.max;
  slider.oninput = redraw;
  redraw();
});
