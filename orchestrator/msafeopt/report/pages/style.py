"""How things look in figures. Shape or dash tells them apart; colour only helps."""

import html
from collections.abc import Iterable
from typing import Any

from msafeopt.study import Study
from msafeopt.trial import Trial

Figure = dict[str, Any]
"""Plotly's `data` and `layout`."""
Trace = dict[str, Any]

# Okabe and Ito's colours.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
SKY, INK, GREY = "#56b4e9", "#1b1f24", "#6b7280"

MARKERS: dict[str, dict[str, Any]] = {
    "within limits": {"symbol": "circle", "color": BLUE, "size": 6},
    "repeat": {"symbol": "circle-open", "color": BLUE, "size": 11},
    "excited": {"symbol": "diamond-open", "color": GREEN, "size": 9},
    "earlier data": {"symbol": "square-open", "color": GREY, "size": 6},
    "failed": {"symbol": "triangle-up-open", "color": INK, "size": 9},
    "violation": {"symbol": "x", "color": VERMILION, "size": 11},
    "start": {
        "symbol": "diamond",
        "color": "white",
        "size": 11,
        "line": {"color": INK, "width": 2},
    },
    "best": {"symbol": "star", "color": "#f0e442", "size": 16, "line": {"color": INK, "width": 1}},
}
LIMIT = {"color": VERMILION, "dash": "dash", "width": 2}


def breach(study: Study) -> str:
    """What a trial that broke a limit is called."""
    return "past a limit" if study.safety.simulator else "violation"


def markers(study: Study) -> dict[str, dict[str, Any]]:
    """By `kind`, and for the start and the best."""
    if not study.safety.simulator:
        return MARKERS
    calm = {"symbol": "x", "color": ORANGE, "size": 6}
    return {breach(study): calm} | {n: look for n, look in MARKERS.items() if n != "violation"}


def kind(study: Study, trial: Trial) -> str:
    if trial.safe is False:
        return breach(study)
    if trial.state != "completed":
        return "no result yet" if trial.state == "running" else trial.state
    if trial.twin_of is not None:
        return "excited"
    if trial.repeat_of is not None:
        return "repeat"
    return "earlier data" if trial.basis == "warm-start" else "within limits"


def named(trial: Trial) -> str:
    """With what its readings must not be taken for."""
    words = [f"trial {trial.id}", trial.scenario, "excited" * trial.excited]
    return ", ".join(filter(None, words))


def label(text: object, most: int = 48) -> str:
    """A user's text for Plotly, which would otherwise read tags and `%{...}` in it."""
    words = str(text)
    words = words if len(words) <= most else words[: most - 1] + "…"
    return html.escape(words, quote=False).replace("%", "&#37;")


def axis(title: str, values: Iterable[float | None] = ()) -> dict[str, Any]:
    """Logarithmic if `values` span decades, so that a few wild ones do not flatten the rest."""
    numbers = sorted(value for value in values if value is not None)
    skewed = len(numbers) > 4 and numbers[0] > 0 and numbers[-1] > 20 * numbers[len(numbers) // 2]
    if skewed:
        return {"title": {"text": f"{title} (log scale)"}, "type": "log"}
    return {"title": {"text": title}, "type": "linear"}


def count_axis(title: str, first: int, last: int) -> dict[str, Any]:
    margin = max(0.5, (last - first) / 60)
    ticks = {"dtick": 1} if last - first < 8 else {}
    return axis(title) | {"range": [first - margin, last + margin]} | ticks


def line(name: str, x: Iterable[Any], y: Iterable[Any], **look: Any) -> Trace:
    return {"name": name, "x": list(x), "y": list(y), "mode": "lines", "line": look}


def band(x: list[Any], lower: list[float], upper: list[float], colour: str) -> Trace:
    shape = line("", x + x[::-1], upper + lower[::-1], width=0)
    fill = {"fill": "toself", "fillcolor": colour, "opacity": 0.16}
    return shape | fill | {"showlegend": False, "hoverinfo": "skip"}


def figure(traces: Iterable[Trace], x: dict[str, Any], y: dict[str, Any], **more: Any) -> Figure:
    shown = [trace for trace in traces if any(value is not None for value in trace["y"])]
    return {"data": shown, "layout": {"xaxis": x, "yaxis": y, **more}}
