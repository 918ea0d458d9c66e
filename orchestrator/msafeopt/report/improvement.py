"""How the best trial compares with the setting that the user began from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msafeopt.study.schema import Study
from msafeopt.study.space import Space
from msafeopt.trial import Params, Trial


def start_of(study: Study, ended: Sequence[Trial], best: Trial) -> Trial | None:
    """The safe result at the start, in the context of `best`.

    Failing that it is the best such result at a seed, so that no gain is claimed over a poor seed.
    """
    if not study.seeds:
        return None
    space, objective = Space(study), study.objective
    safe = [trial for trial in ended if trial.safe]
    points = np.array([space.point(trial.params, trial.context) for trial in safe])
    reach = np.append(np.full(space.size, 1e-9), space.context_reach)

    def first_at(seed: Params) -> Trial | None:
        setting = space.point({name: seed[name] for name in study.parameters}, best.context)
        rows = np.flatnonzero((np.abs(points - setting) <= reach).all(axis=1))
        return safe[rows[0]] if len(rows) else None

    if study.start and (found := first_at(study.start)):
        return found
    seeds = filter(None, map(first_at, study.safety.seeds))
    return max(seeds, key=lambda t: objective.sign * t.outputs[objective.output], default=None)


def improvement(
    study: Study, start: Mapping[str, Any], best: Mapping[str, Any]
) -> dict[str, float | None]:
    """`amount` is positive for a gain. There is no `share` of 0, or across a change of sign."""
    before, after = _values(study, start, best)
    amount = after - before if study.objective.maximize else before - after
    return {
        "amount": amount,
        "share": amount / abs(before) if before and before * after >= 0 else None,
    }


def in_words(study: Study, summary: Mapping[str, Any]) -> tuple[str, str] | None:
    """A verdict and the figures behind it, if the summary has a start."""
    if not summary.get("start"):
        return None
    name, gain = study.objective.output, summary["improvement"]
    if len(study.objectives) > 1:
        first, last = summary["start"]["outputs"], summary["best"]["outputs"]
        aims = [(aim, first[aim.output], last[aim.output]) for aim in study.objectives]
        moves = "; ".join(f"{aim.output} went from {a:.5g} to {b:.5g}" for aim, a, b in aims)
        ahead = all(aim.sign * (b - a) > 0 for aim, a, b in aims)
        return "Better in every objective" if ahead else "Not better in every objective", moves
    before, after = _values(study, summary["start"], summary["best"])
    estimated = [before, after] != [summary[role]["outputs"][name] for role in ("start", "best")]
    origin = f"{before:.5g} (trial {summary['start']['id']})"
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
    readings = [float(each["outputs"][study.objective.output]) for each in described]
    estimates = [float(each["estimate"]["mean"]) for each in described]
    agree = np.allclose(readings, estimates, rtol=0, atol=2e-3 * np.abs(readings).max())
    return readings if agree else estimates
