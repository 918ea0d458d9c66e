"""Why the search has no point to offer."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.explain import SAMPLE
from msafeopt.safety.known import Known
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.study.problems import quoted
from msafeopt.study.region import Region
from msafeopt.trial import Stop

_SHORT = 0.002
"""In the metric: how far from the anchors a cause is looked for."""


def nothing_left(safe_set: SafeSet, permits: Permits) -> Stop:
    known = safe_set.known
    study, evidence = known.study, known.evidence
    if study.safety.simulator:
        rules = " that meets the rules in `require`" * bool(study.require)
        return Stop("exhausted", f"Nothing is left to try: no new setting{rules} was found.")
    if not evidence.safe.any() and evidence.violated.any():
        return Stop(
            "safety", "No setting is known to be safe. Give one as `start`, or under safety.seeds."
        )
    if not evidence.safe.any() and evidence.trials:
        last = evidence.trials[-1]
        return Stop("failures", f"Every safe start failed. Trial {last.id}: {last.reason}")
    if known.space.continuous and len(known.anchors):
        near = _neighbours(known, permits)
        cause = _rules(known, permits, near) or _no_slack(known) or _other(safe_set, permits, near)
        return Stop("exhausted", f"The search is stuck: {cause}")
    held = any(parameter.max_step for parameter in study.parameters.values())
    return Stop(
        "exhausted",
        "Nothing is left to try: every setting that can be certified safe"
        f"{' and meets the rules in `require`' if study.require else ''}"
        f"{', within max_step of the last trial,' if held else ''} has been evaluated."
        " If readings are noisy, set model.noise to allow repeats.",
    )


def _neighbours(known: Known, permits: Permits) -> Floats:
    """Points a very short way from the anchors, in every direction."""
    rng, size = np.random.default_rng(0), known.space.size
    origins = np.resize(known.anchors, (SAMPLE, len(known.space.axes)))
    origins[:, size:] = permits.low[size:]
    steps = np.zeros_like(origins)
    steps[:, :size] = _SHORT * rng.normal(size=(SAMPLE, size))
    return known.space.snap(known.metric.moved(origins, steps))


def _rules(known: Known, permits: Permits, points: Floats) -> str | None:
    points = points[~known.are_anchors(points)]
    if not known.study.require or permits.region.holds(points).any():
        return None
    tight = [
        quoted(rule)
        for rule in known.study.require
        if not Region(known.study, known.space, (rule,)).holds(points).all()
    ]
    return (
        f"the rules in `require` leave no setting beside those tried: {' and '.join(tight)}. Loosen"
        " them. If one parameter follows from another, leave it out of the study, and work it out"
        " in the evaluator."
    )


def _no_slack(known: Known) -> str | None:
    for trace in known.traces:
        limit, at = trace.limit, int(trace.means.argmin())
        if trace.means[at] + known.margin(limit) >= limit.limit:
            side, trial = known.evidence.sides[limit.name], known.evidence.trials[known.rows[at]]
            why = "its drift" if limit.name in known.evidence.review.drifts else "its noise"
            reading = trial.outputs[side.output]
            return (
                f"{side.output} must be {side.describe()}, and at its safest, in trial {trial.id},"
                f" it read {reading:.6g}. That leaves no slack"
                f"{'' if reading == side.value else f' beyond {why}'}. Give a start with more slack"
                " to this limit, or add one under safety.seeds."
            )
    return None


def _other(safe_set: SafeSet, permits: Permits, points: Floats) -> str:
    known = safe_set.known
    if known.are_anchors(points).all():
        return "the ranges are too wide to compute with, beside the values tried. Narrow them."
    if safe_set.ruled_out(points).all():
        return "every setting near the safe ones lies beside a violation. Give another start."
    if ((points < permits.low) | (points > permits.high)).any(axis=1).all():
        return "no safe setting is within max_step of where the rig stands. Raise max_step."
    if known.study.safety.lipschitz:
        return "the bounds in safety.lipschitz prove no new setting safe. Tighten them, if you can."
    return (
        "no new setting can be certified from those tried, which says nothing of how good they"
        " are. Give another start, or add one under safety.seeds."
    )
