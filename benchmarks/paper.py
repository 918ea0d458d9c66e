"""The paper's experiments, as comparisons: the tables and figures of docs/paper.md.

    python -m benchmarks.paper [--seeds 5] [--out runs/paper] [--images docs/images]

The same command continues where an earlier one stopped.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from benchmarks import paper_figures

from msafeopt import Study, journal
from msafeopt.compare import compare
from msafeopt.report.comparison import Comparison, Spread, outcome
from msafeopt.scoring.landscape import Landscape

CONFIGS = Path(__file__).parents[1] / "configs"
WRONG_BY = (0.1, 0.5, 2, 5)
WRONG_ON = (("clinical", "Case 1"), ("clinical", "Case 2"), ("branin", "Case 1"))
GOALS = {"Case 1": "global", "Case 2": "every-x"}


@dataclass(frozen=True)
class Problem:
    objective_slope: float
    limit_slope: float
    prior_variance: float = 1.0
    noise_variance: float = 1e-5
    every_x: bool = True


PROBLEMS = {
    "clinical": Problem(0.436, 0.0355),
    # The authors' L_f. The steepest slope on their grid is about 31.
    "branin": Problem(10.166, 0.86, prior_variance=9),
    "hartmann3": Problem(1.79, 1.0, every_x=False),
    # The speed ripples slightly with the torque, so no slope above 0 is a valid L'_g.
    "pendulum": Problem(9.05, 0.0, noise_variance=0.05),
}


def study(name: str, rule: str, goal: str, budget: int, wrong_by: float = 1) -> Study:
    problem, base = PROBLEMS[name], Study.load(CONFIGS / f"{name}.yaml")
    return base.replace(
        budget=budget,
        search={
            "rule": rule,
            "goal": goal,
            "grid": base.search.grid,
            "objective_slope": problem.objective_slope * wrong_by,
            "limit_slope": problem.limit_slope / wrong_by,
        },
        safety={"beta": 3},
        model={
            "kind": "plain",
            "variance": problem.prior_variance,
            "noise": dict.fromkeys(base.outputs, problem.noise_variance**0.5),
        },
        tracking={"experiment": "paper"},
    )


def experiments(budget: int) -> dict[str, dict[str, Study]]:
    found = {}
    for name, problem in PROBLEMS.items():
        variants = {"Case 1": study(name, "m-safeopt", "global", budget)}
        if problem.every_x:
            variants["Case 2"] = study(name, "m-safeopt", "every-x", budget)
        # The baselines choose alike under either goal; `every-x` only has their tables scored.
        goal = "every-x" if problem.every_x else "global"
        variants["SafeOpt-MC"] = study(name, "safeopt-mc", goal, budget)
        variants["PredVar"] = study(name, "predvar", goal, budget)
        found[name] = variants
    for name, case in WRONG_ON:
        found[f"{name}-{GOALS[case]}-wrong-slopes"] = {
            f"c = {c}": study(name, "m-safeopt", GOALS[case], budget, c) for c in WRONG_BY
        }
    # The paper gives no prior variance for the pendulum, and uses both 1 and 9 elsewhere.
    narrow = found["pendulum"]["Case 1"]
    wide = narrow.replace(model=narrow.model.model_dump() | {"variance": 9})
    found["pendulum-wide-prior"] = {"Case 1": wide}
    return found


def print_table(name: str, folder: Path) -> None:
    comparison = Comparison.read(folder)
    measures = {"R": "regret", "R'": "regret_at_x", "R^X": "regret_worst_x"}
    headings = [f"{symbol}{part}" for symbol in measures for part in ("/T", ", last quarter")]
    headings = [name, *headings, "simple", "unsafe, by run", "worst past the limit"]
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for variant, runs in comparison.curves(folder).items():
        final, cells = outcome(runs), [variant]
        for key in measures.values():
            late = [[row[key] for row in rows[-len(rows) // 4 :] if key in row] for rows in runs]
            cells.append(str(final.get(f"mean_{key}", "")))
            cells.append(str(Spread.of([np.mean(v) for v in late])) if all(late) else "")
        unsafe = ", ".join(f"{rows[-1]['true_violations']:.0f}" for rows in runs)
        members = [folder / run.folder for run in comparison.runs if run.variant == variant]
        worst = max(map(overshoot, members))
        cells += [str(final["simple_regret"]), unsafe, f"{worst:.3g}" if worst > 0 else ""]
        print(f"| {' | '.join(cells)} |")


def overshoot(folder: Path) -> float:
    history = journal.read(folder)
    truth = Landscape.of(history.study)
    ((name, limit),) = history.study.constraints.items()
    return max(-limit.margin(truth.outputs(trial)[name]) for trial in history.ended)


def print_abandoned(out: Path) -> None:
    """The paper names ranges of x that Case 1 stops exploring."""
    print("\nShare of the second half's trials in the range that the paper says is eliminated:")
    for name, parameter, low in (("clinical", "dose_b", 1.0), ("branin", "x", 0.9)):
        shares = {}
        for run in Comparison.read(out / name).runs:
            ended = journal.read(out / name / run.folder).ended
            inside = [trial.params[parameter] >= low for trial in ended[len(ended) // 2 :]]
            shares.setdefault(run.variant, []).append(np.mean(inside))
        words = ", ".join(f"{variant} {np.mean(s):.0%}" for variant, s in shares.items())
        print(f"  {name}, {parameter} >= {low}: {words}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int, default=100)
    parser.add_argument("--parallel", type=int, help="runs at a time; one a core by default")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument("--images", type=Path, help="where the figures go; --out by default")
    options = parser.parse_args()
    planned = experiments(options.budget)
    for name, variants in planned.items():
        named = {label: study.replace(name=name) for label, study in variants.items()}
        result = compare(
            named,
            options.seeds,
            options.out / name,
            parallel=options.parallel,
            on_notice=lambda notice, name=name: print(f"{name}: {notice}", file=sys.stderr),
        )
        if result.status != "finished":
            sys.exit(f"{name}: {result.status}")
    for name in planned:
        print_table(name, options.out / name)
    print_abandoned(options.out)

    images = options.images or options.out
    images.mkdir(parents=True, exist_ok=True)
    paper_figures.regrets([options.out / name for name in PROBLEMS], images / "paper-regret.png")
    paper_figures.points(
        [options.out / "clinical", options.out / "branin"], images / "paper-points.png"
    )
    panels = [
        (options.out / name, case, options.out / f"{name}-{GOALS[case]}-wrong-slopes")
        for name, case in WRONG_ON
    ]
    paper_figures.wrong_slopes(panels, images / "paper-slopes.png")


if __name__ == "__main__":
    main()
