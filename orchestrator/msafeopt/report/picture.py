"""A study in one picture, for MLflow and for notebooks: its progress, and its responses."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from msafeopt.journal import History
from msafeopt.report.pages import style
from msafeopt.report.pages.charts import reading
from msafeopt.report.panels import panels
from msafeopt.report.responses import curves, last_troubles, marked_trials, telling
from msafeopt.scoring.comparable import is_borrowed

_LOOKS: dict[str, dict[str, Any]] = {
    "start": {"color": style.GREY, "linestyle": "--"},
    "best": {"color": style.BLUE},
    "last violation": {"color": style.VERMILION, "linewidth": 1},
    "last that rang": {"color": style.PURPLE, "linewidth": 1},
}
_SAMPLES = 2_000


def picture(history: History, summary: Mapping[str, Any]) -> bytes:
    """As PNG."""
    marked = marked_trials(history, summary) | last_troubles(history)
    found = {trial.id: curves(history, trial, _SAMPLES) for trial in telling(history, marked)}
    shown = panels(history, found, marked.get("best"))
    columns = min(len(shown) + 1, 3)
    rows = len(shown) // columns + 1
    figure = Figure(figsize=(4.2 * columns, 3 * rows), layout="constrained")
    progress, *others = (figure.add_subplot(rows, columns, at + 1) for at in range(len(shown) + 1))
    _draw_progress(progress, history, summary)
    for axes, (name, limits) in zip(others, shown.items(), strict=True):
        for role, trial in marked.items():
            if curve := found.get(trial.id, {}).get(name):
                axes.plot(
                    curve.times, curve.values, label=f"{role} (trial {trial.id})", **_LOOKS[role]
                )
                axes.set_xlabel("time" if curve.timed else "sample")
        first, last = axes.dataLim.intervalx if axes.lines else (0, 1)
        for at, (_, level, after, before) in enumerate(limits):
            ends = (first if after is None else after, last if before is None else before)
            axes.hlines(level, *ends, style.VERMILION, ":", label="limit" * (not at))
        axes.set_ylabel(name[:40], parse_math=False)
    # A name may have letters that the font lacks, and a legend may have nothing to show.
    with warnings.catch_warnings(action="ignore"):
        for axes in figure.axes:
            axes.legend(fontsize="small")
        figure.savefig(file := io.BytesIO(), format="png", dpi=100)
    return file.getvalue()


def _draw_progress(axes: Any, history: History, summary: Mapping[str, Any]) -> None:
    output = history.study.objective.output
    best = summary["best"] and summary["best"]["id"]
    scenario = history.trials[best or 0].scenario if history.trials else None
    trials = [t for t in history.ended if t.scenario == scenario]
    trials = [t for t in trials if not is_borrowed(history.study, t, output)]
    groups = {
        "within limits": ("o", style.BLUE, 14, lambda trial: trial.safe),
        style.breach(history.study): ("x", style.VERMILION, 40, lambda trial: trial.safe is False),
        "best": ("*", style.ORANGE, 160, lambda trial: trial.id == best),
    }
    for name, (marker, colour, size, belongs) in groups.items():
        points = [(t.id, reading(t, output)) for t in filter(belongs, trials)]
        if points := [point for point in points if point[1] is not None]:
            axes.scatter(*zip(*points, strict=True), size, colour, marker=marker, label=name)
    axes.set_xlabel("trial")
    axes.locator_params("x", integer=True)
    axes.set_ylabel((f"{output} in {scenario}" if scenario else output)[:40], parse_math=False)
