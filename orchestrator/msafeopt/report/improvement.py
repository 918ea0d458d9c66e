"""How the best trial compares with the setting that the user began from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt.report.measured import TrialsBySetting
from msafeopt.scoring.comparable import own_reading, plant_of
from msafeopt.study.schema import Study
from msafeopt.trial import Params, Trial


def start_of(results: TrialsBySetting, best: Trial) -> Trial | None:
    """The first safe, plain result at the start: in the context, scenario and plant of `best`.

    Failing that it is the best such result at a seed, so that no gain is claimed over a poor seed.
    """
    study, aim = results.study, results.study.objective

    def runs_at(seed: Params) -> list[Trial]:
        return results.at({name: seed[name] for name in study.parameters}, best.context)

    def first_at(seed: Params) -> Trial | None:
        plain = (t for t in runs_at(seed) if t.safe and t.twin_of is None and not t.verifies)
        here = (trial for trial in plain if trial.scenario == best.scenario)
        return next((t for t in here if plant_of(study, t) == plant_of(study, best)), None)

    def merit(trial: Trial) -> float:
        readings = (own_reading(study, run, aim.output) for run in runs_at(trial.params))
        return next((aim.sign * each for each in readings if each is not None), -np.inf)

    if study.start and (found := first_at(study.start)):
        return found
    return max(filter(None, map(first_at, study.safety.seeds)), key=merit, default=None)


def improvement(
    study: Study, start: Mapping[str, Any], best: Mapping[str, Any]
) -> dict[str, float | None] | None:
    """`amount` is positive for a gain. There is no `share` of 0, or across a change of sign."""
    if not (start["estimate"] and best["estimate"]):
        return None
    before, after = _values(study, start, best)
    amount = after - before if study.objective.maximize else before - after
    return {
        "amount": amount,
        "share": amount / abs(before) if before and before * after >= 0 else None,
    }


def in_words(study: Study, summary: Mapping[str, Any]) -> tuple[str, str] | None:
    """A verdict and the figures behind it, if the summary has an improvement."""
    if not summary.get("improvement"):
        return None
    name, gain = study.objective.output, summary["improvement"]
    if len(study.objectives) > 1:
        first, last = summary["start"]["outputs"], summary["best"]["outputs"]
        known = [aim for aim in study.objectives if aim.output in first and aim.output in last]
        aims = [(aim, first[aim.output], last[aim.output]) for aim in known]
        moves = "; ".join(f"{aim.output} went from {a:.5g} to {b:.5g}" for aim, a, b in aims)
        ahead = sum(aim.sign * (b - a) > 0 for aim, a, b in aims) == len(study.objectives)
        return "Better in every objective" if ahead else "Not better in every objective", moves
    before, after = _values(study, summary["start"], summary["best"])
    readings = [summary[role]["outputs"].get(name) for role in ("start", "best")]
    estimated = [before, after] != readings and not study.scenarios
    origin = f"{before:.5g} (trial {summary['start']['id']})"
    if study.scenarios:
        name, origin = f"the mean of {name} over the scenarios", f"{before:.5g}"
    if gain["amount"] <= 0:
        return "No better", f"{name} {'is estimated at' if estimated else 'read'} {origin}"
    size = f"{gain['amount']:.3g}"
    if gain["share"] is not None:
        percent = 100 * gain["share"]
        # Rounded, a fall of 99.7% would read as all of it.
        size = f"{percent:,.0f}%" if 1 <= percent < 99 or percent >= 100 else f"{percent:.4g}%"
    way = "rose" if study.objective.maximize else "fell"
    subject = f"the estimate of {name}" if estimated else name
    return f"{size} better", f"{subject} {way} from {origin} to {after:.5g}"


def _values(study: Study, *described: Mapping[str, Any]) -> list[float]:
    """The estimates, since the best reading is often a lucky one; unless the two all but agree."""
    readings = [float(each["outputs"].get(study.objective.output, np.nan)) for each in described]
    estimates = [float(each["estimate"]["mean"]) for each in described]
    agree = np.allclose(readings, estimates, rtol=0, atol=2e-3 * np.abs(readings).max())
    return readings if agree and not study.scenarios else estimates
