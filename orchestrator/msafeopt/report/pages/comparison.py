"""The page of a comparison: each variant's curves, with their spread over the seeds."""

import itertools
from pathlib import Path
from typing import Any

from msafeopt.report.comparison import (
    HEADINGS,
    Comparison,
    Curves,
    Spread,
    known_scores,
    outcome_table,
)
from msafeopt.report.pages import style
from msafeopt.report.pages.render import render
from msafeopt.report.pages.style import Figure, Trace

_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE, style.INK)
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SYMBOLS = ("circle", "square", "triangle-up", "diamond", "x", "triangle-down", "star")
_MARKS_ON_A_CURVE = 8

_MEANINGS = {
    "mean_regret": "How much each trial fell short of the best safe setting.",
    "simple_regret": "How far the best safe trial so far is from the optimum.",
    "mean_regret_at_x": "How much each trial fell short of the best safe setting with its own x.",
    "mean_regret_worst_x": "How wrong the table of best settings was, at its worst x.",
    "best_objective": "The best reading among trials that kept the limits.",
    "violations": "Trials that read past a limit, so far.",
}
"""Of the scores that are drawn."""


def comparison_page(comparison: Comparison, folder: Path) -> str:
    curves = comparison.curves(folder)
    known = known_scores(curves)
    panels = {key: (HEADINGS[key], meaning) for key, meaning in _MEANINGS.items() if key in known}
    headings, rows = outcome_table(curves)
    return render(
        "comparison.html",
        {"figures": {key: _figure(curves, key) for key in panels}},
        title=f"{comparison.name}: comparison",
        comparison=comparison,
        scored=sum(map(len, curves.values())),
        panels=panels,
        headings=headings,
        rows=rows,
    )


def spreads(runs: list[Curves], key: str) -> dict[int, Spread]:
    """By trial, over the runs. One that has ended keeps its last value, so none drops out."""
    latest: dict[int, float] = {}
    found = {}
    for rank, rows in enumerate(itertools.zip_longest(*runs, fillvalue={}), 1):
        latest.update((run, row[key]) for run, row in enumerate(rows) if key in row)
        if latest:
            found[rank] = Spread.of(list(latest.values()))
    return found


def _figure(curves: dict[str, list[Curves]], key: str) -> Figure:
    bands: list[Trace] = []
    lines: list[Trace] = []
    for index, (variant, runs) in enumerate(curves.items()):
        found = spreads(runs, key)
        x, means = list(found), [spread.mean for spread in found.values()]
        reach = [spread.deviation or 0.0 for spread in found.values()]
        lower = [mean - r for mean, r in zip(means, reach, strict=True)]
        lower = [max(value, 0.0) for value in lower] if key == "violations" else lower
        upper = [mean + r for mean, r in zip(means, reach, strict=True)]
        colour = _COLOURS[index % len(_COLOURS)]
        group: dict[str, Any] = {"legendgroup": str(index)}
        bands.append(style.band(x, lower, upper, colour) | group)
        look = {"color": colour, "dash": _DASHES[index % len(_DASHES)], "width": 2}
        marker = {"symbol": _SYMBOLS[index % len(_SYMBOLS)], "size": 8}
        marks = {"mode": "lines+markers", "marker": marker | {"maxdisplayed": _MARKS_ON_A_CURVE}}
        lines.append(style.line(style.label(variant, 70), x, means, **look) | group | marks)
    longest = max(len(rows) for runs in curves.values() for rows in runs)
    y = style.axis(HEADINGS[key].lower())
    y |= {} if key == "best_objective" else {"rangemode": "tozero"}
    return style.figure(bands + lines, style.count_axis("number of trials", 1, longest), y)
