"""The figures of docs/paper.md, from the comparisons that `paper.py` ran."""

from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from msafeopt import journal
from msafeopt.journal.replay import replay
from msafeopt.report.comparison import Comparison
from msafeopt.report.pages import style
from msafeopt.report.pages.comparison import spreads
from msafeopt.scoring.landscape import Landscape
from msafeopt.study.space import Space

rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})

SHADES = LinearSegmentedColormap.from_list("shades", ["#fbfdf2", "#d5ecd4", "#9ed3cd", "#4f9fcc"])
LOOKS = [
    {"color": style.BLUE, "linestyle": "-", "marker": "o"},
    {"color": style.GREEN, "linestyle": "--", "marker": "s"},
    {"color": style.VERMILION, "linestyle": "-.", "marker": "^"},
    {"color": style.PURPLE, "linestyle": ":", "marker": "D"},
    {"color": style.INK, "linestyle": "-", "marker": "x"},
]
RULES = dict(zip(("Case 1", "Case 2", "SafeOpt-MC", "PredVar"), LOOKS, strict=False))
MEASURES = {
    "mean_regret": "$R_t / t$",
    "mean_regret_at_x": "$R'_t / t$",
    "mean_regret_worst_x": "$R^X_t / t$",
}


def save(figure: Figure, path: Path, dpi: int = 110) -> None:
    """With a palette, at a third of the size."""
    figure.savefig(path, dpi=dpi)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(255, dither=Image.Dither.NONE)
    small.save(path, optimize=True)


def curves_in(folder: Path) -> dict:
    return Comparison.read(folder).curves(folder)


def draw_curve(axes, runs, key: str, label: str, look: dict) -> None:
    found = spreads(runs, key)
    mean = np.array([spread.mean for spread in found.values()])
    reach = np.array([spread.deviation or 0 for spread in found.values()])
    axes.fill_between(
        list(found), mean - reach, mean + reach, color=look["color"], alpha=0.15, lw=0
    )
    axes.plot(list(found), mean, label=label, markevery=0.15, markersize=4, lw=1.4, **look)
    axes.set(xlabel="trial", ylabel=MEASURES[key])


def regrets(folders: list[Path], path: Path) -> None:
    figure = Figure(figsize=(10, 2.3 * len(folders)), layout="constrained")
    for folder, row in zip(folders, figure.subplots(len(folders), 3), strict=True):
        curves = curves_in(folder)
        for axes, key in zip(row, MEASURES, strict=True):
            # As in the paper, each case is judged by the regrets of its own goal.
            case, other = ("Case 1", "Case 2") if key == "mean_regret" else ("Case 2", "Case 1")
            if case not in curves:
                axes.axis("off")
                continue
            for variant, runs in curves.items():
                if variant != other:
                    draw_curve(axes, runs, key, variant, RULES[variant])
            axes.set_title(folder.name, loc="left", fontweight="bold")
            axes.set_ylim(bottom=0)
    add_legend(figure, list(RULES))
    save(figure, path)


def wrong_slopes(panels: list[tuple[Path, str, Path]], path: Path) -> None:
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for axes, (right, case, wrong) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        curves = {**curves_in(wrong), "c = 1": curves_in(right)[case]}
        key = "mean_regret" if case == "Case 1" else "mean_regret_at_x"
        for (label, runs), look in zip(curves.items(), LOOKS, strict=True):
            draw_curve(axes, runs, key, label, look)
        axes.set_title(f"{right.name}, {case}", loc="left", fontweight="bold")
        axes.set_ylim(bottom=0)
    add_legend(figure, sorted(curves))
    save(figure, path)


def points(folders: list[Path], path: Path) -> None:
    """The trials of each rule's first seed."""
    figure = Figure(figsize=(11, 2.8 * len(folders)), layout="constrained")
    for folder, row in zip(folders, figure.subplots(len(folders), 4, sharey=True), strict=True):
        for axes, run in zip(row, Comparison.read(folder).runs, strict=False):
            draw_map(axes, journal.read(folder / run.folder), settings=run.variant == "Case 2")
            axes.set_title(f"{folder.name}, {run.variant}", loc="left", fontweight="bold")
    add_legend(figure)
    save(figure, path)


def draw_map(axes, history: journal.History, *, settings: bool) -> None:
    """The true objective, both boundaries and the trials, for a study of two parameters."""
    study = history.study
    space, truth, optimizer = Space(study), Landscape.of(study), replay(history)
    safety, other = space.names
    unit = np.linspace(0, 1, study.search.grid)
    s, x = (axis.numbers(unit) for axis in space.axes)
    values = truth.objectives([{safety: a, other: b} for a in s for b in x]).reshape(len(s), -1)
    axes.contourf(
        x,
        s,
        values,
        np.quantile(values, np.linspace(0, 1, 10)),
        colors=SHADES(np.linspace(0, 1, 9)),
    )
    true_boundary = truth.boundary({}, other, list(x))
    axes.plot(x, true_boundary, "--", color=style.VERMILION, lw=1.8, label="true boundary")
    certified = space.axes[0].numbers(optimizer.cross_section(unit[:, None], np.empty(0))[0])
    axes.plot(x, certified, color=style.INK, lw=1.2, label="certified boundary")
    if settings:
        best = [truth.column_optimum({other: value})[1] for value in x]
        found = [row.params for row in optimizer.best_settings()]
        axes.plot(x, best, color="#f0e442", lw=3.5, label="true best $s$")
        across, heights = ([params[name] for params in found] for name in (other, safety))
        axes.plot(across, heights, ":", color="#7b2d8e", lw=1.8, label="best $s$ found")
    for safe, look in (
        (True, {"label": "trial", "s": 9, "color": style.INK, "linewidths": 0}),
        (False, {"label": "unsafe trial", "s": 45, "color": style.VERMILION, "marker": "X"}),
    ):
        trials = [t.params for t in history.ended if truth.keeps_limits(truth.outputs(t)) == safe]
        where = ([params[name] for params in trials] for name in (other, safety))
        axes.scatter(*where, zorder=3, clip_on=False, **look)
    axes.set(xlabel=other, ylabel=safety)


def add_legend(figure: Figure, order: list[str] | None = None, place: str = "upper") -> None:
    handles = {}
    for axes in figure.axes:
        found, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, found, strict=True))
    labels = order or list(handles)
    figure.legend(
        [handles[label] for label in labels],
        labels,
        loc=f"outside {place} center",
        ncols=len(labels),
        frameon=False,
        handlelength=3,
    )
