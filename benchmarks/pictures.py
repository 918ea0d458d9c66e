"""The pictures of the README and of the pages on the report and on safety. Needs Chromium.

python -m benchmarks.pictures [docs/images]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.paper_figures import SHADES, add_legend, save
from matplotlib.figure import Figure
from tests.browser import chromium, new_page

import msafeopt
from msafeopt import Optimizer, Study
from msafeopt.report.files import PAGE
from msafeopt.report.pages import style
from msafeopt.scoring.landscape import Landscape
from msafeopt.study.evaluator import evaluator_spec
from msafeopt.study.space import Space
from msafeopt_workers import Evaluator, Job
from msafeopt_workers.simulators import joint

CONFIGS = Path(__file__).parents[1] / "configs"
MOMENTS = (5, 15, 100)
STAR = {"marker": "*", "color": "#f0e442", "edgecolors": style.INK, "s": 150, "lw": 0.7}
LIMIT = {"color": style.VERMILION, "linestyle": "--", "lw": 1.2}


def draw_responses(axes, study: Study, summary: dict) -> None:
    looks = {"start": {"color": style.GREY, "linestyle": "-."}, "best": {"color": style.BLUE}}
    for name, look in looks.items():
        angles = np.array(joint.respond(summary[name]["params"]).angles)
        axes.plot(
            joint.DT * np.arange(len(angles)), 100 * angles / joint.TARGET, label=name, **look
        )
    axes.axhline(100, color=style.INK, lw=0.5)
    axes.axhline(100 + study.constraints["overshoot"].value, label="overshoot limit", **LIMIT)
    axes.axvline(joint.LOAD_TIME, color=style.GREY, lw=0.6, linestyle=":")
    axes.text(joint.LOAD_TIME, 45, " a load is added", color=style.GREY, size=8)
    axes.set(xlabel="seconds", ylabel="angle (% of the move)", xlim=(0, joint.SECONDS), ylim=0)
    axes.set_title("The joint's step response", loc="left", fontweight="bold")
    axes.legend(frameon=False, loc="lower right")


def draw_trials(errors, limits, study: Study, result) -> None:
    trials = [trial for trial in result.trials if trial.state == "completed"]
    ids, summary = [trial.id for trial in trials], result.summary
    errors.scatter(ids, [trial.outputs["error"] for trial in trials], s=9, color=style.BLUE)
    errors.scatter(result.best.id, result.best.outputs["error"], clip_on=False, **STAR)
    errors.set(ylabel="mean error (%)", ylim=(0, 1.1 * errors.get_ylim()[1]))
    errors.tick_params(labelbottom=False)
    share = summary["improvement"]["share"]
    errors.set_title(f"Error: {share:.0%} less than at the start", loc="left", fontweight="bold")
    looks = ({"color": style.GREEN, "marker": "^"}, {"color": style.INK, "marker": "o"})
    for (name, limit), look in zip(study.constraints.items(), looks, strict=True):
        used = [100 * trial.outputs[name] / limit.value for trial in trials]
        limits.scatter(ids, used, s=9, label=name, **look)
    limits.axhline(100, **LIMIT)
    limits.set(xlabel="trial", ylabel="% of the limit", ylim=(0, max(110, limits.get_ylim()[1])))
    title = f"Limits: broken in {summary['violations']} of {len(trials)} trials"
    limits.set_title(title, loc="left", fontweight="bold")
    limits.legend(frameon=False, loc="lower right", ncols=2, handletextpad=0, borderaxespad=0)


def tuning(study: Study, result, path: Path) -> None:
    """What the demo did for its robot, and how near the limits it went."""
    figure = Figure(figsize=(8.4, 3.5), layout="constrained")
    panels = figure.subplot_mosaic([["response", "errors"], ["response", "limits"]])
    panels["errors"].sharex(panels["limits"])
    draw_responses(panels["response"], study, result.summary)
    draw_trials(panels["errors"], panels["limits"], study, result)
    save(figure, path, dpi=170)


def report(folder: Path, path: Path) -> None:
    """The top of a report, down to the end of its progress."""
    with chromium() as browser:
        page = new_page(browser)
        page.goto((folder / PAGE).as_uri())
        box = page.locator("#objective").bounding_box()
        top = {"x": 0, "y": 0, "width": 1280, "height": box["y"] + box["height"] + 10}
        page.screenshot(path=path, clip=top, full_page=True)


def draw_safe_set(axes, optimizer: Optimizer) -> None:
    study = optimizer.study
    unit = np.linspace(0, 1, study.search.grid)
    angle = Space(study).axes[1].numbers(unit)
    boundary, reward = optimizer.cross_section(unit[:, None], unit)
    limit = np.array(Landscape.of(study).boundary({}, "angle", list(angle)))
    edges = (angle[0], angle[-1], 0, 1)
    reward[-1] = np.nan  # Or its edge would show above what covers it.
    axes.imshow(reward, cmap=SHADES, origin="lower", extent=edges, aspect="auto", vmin=-5, vmax=0)
    axes.fill_between(angle, boundary, 1.1, color="#f6f8fa", lw=0)
    unsafe = {"facecolor": "#fbe3d0", "edgecolor": style.VERMILION, "hatch": "///", "lw": 0}
    axes.fill_between(angle, limit, 1, label="too fast (unknown to the search)", **unsafe)
    axes.plot(angle, boundary, color=style.INK, lw=1.5, label="certified boundary")
    trials, best = [trial.params for trial in optimizer.trials], optimizer.best().params
    where = ([params[name] for params in trials] for name in ("angle", "torque"))
    dots = {"color": style.INK, "edgecolors": "white", "linewidths": 0.4, "s": 16}
    axes.scatter(*where, label="trial", zorder=3, clip_on=False, **dots)
    axes.scatter(best["angle"], best["torque"], label="best", zorder=4, clip_on=False, **STAR)
    axes.set(xlabel="starting angle (rad)", xlim=edges[:2], ylim=(0, 1))
    axes.set_title(f"After {len(trials)} trials", loc="left", fontweight="bold")


def safe_set(path: Path) -> None:
    """The safe set that a study with a cap certifies, as it grows."""
    study = Study.load(CONFIGS / "pendulum.yaml")
    optimizer, evaluator = Optimizer(study), Evaluator(evaluator_spec(study))
    figure = Figure(figsize=(8.4, 2.9), layout="constrained")
    panels = figure.subplots(1, len(MOMENTS), sharey=True)
    for axes, moment in zip(panels, MOMENTS, strict=True):
        while len(optimizer.trials) < moment:
            trial = optimizer.ask()
            optimizer.tell(trial.id, evaluator.run(Job(trial.id, trial.seed, trial.params)).outputs)
        draw_safe_set(axes, optimizer)
    panels[0].set_ylabel("torque (safety parameter)")
    add_legend(figure, place="lower")
    save(figure, path, dpi=170)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    demo = Study.load(CONFIGS / "joint.yaml", ["tracking.enabled=false"])
    with tempfile.TemporaryDirectory() as scratch:
        result = msafeopt.run(demo, scratch)
        report(result.folder, folder / "report.png")
    tuning(demo, result, folder / "tuning.png")
    safe_set(folder / "safe-set.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "docs/images"))
