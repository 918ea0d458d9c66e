"""Whether more trials are likely to help. A judgement, so it always gives its figures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from msafeopt.journal import History
from msafeopt.report.pages.render import show
from msafeopt.report.words import Judgement, count
from msafeopt.scoring.comparable import comparable

_TOO_FEW = 8
_SMALL = 0.03
"""A gain counts as small below this share of what the study has gained already."""


def outlook(history: History, summary: Mapping[str, Any]) -> Judgement:
    objective, stop = history.study.objective, history.stop
    if stop and stop.kind in ("safety", "failures"):
        return Judgement("Look first", "The study stopped itself. The top of the page says why.")
    note = summary["gain_note"]
    local = not (history.study.capped or history.study.safety.simulator)
    if stop and stop.kind in ("exhausted", "converged") and local:
        reason = "The search has no useful step left, but better settings may lie elsewhere."
        return Judgement("Not from here", f"{reason} {note or ''}".strip())
    if stop and stop.kind == "exhausted":
        return Judgement("No", "Nothing that is known to be safe is left to try.")
    believed = [t for t in history.ended if t.id not in summary.get("doubted", ())]
    scenarios: Sequence[str | None] = list(history.study.scenarios) or [None]
    readings = {name: comparable(history.study, believed, name) for name in scenarios}
    scenario = max(readings, key=lambda name: len(readings[name]))
    gains = [objective.sign * reading for reading in readings[scenario].values()]
    where = f" in {scenario}" if scenario else ""
    converged = stop is not None and stop.kind == "converged"
    if not summary["best"] or (len(gains) < _TOO_FEW and not converged):
        reason = f"Only {count(len(gains), 'trial')} kept the limits{where}."
        return Judgement("Too early to say", reason)

    if front := summary.get("front"):
        late = {trial.id for trial in history.ended[-max(len(history.ended) // 4, 1) :]}
        new = sum(each["id"] in late for each in front)
        reason = f"{new} of the {len(front)} on the front came from the last quarter of the trials."
        return Judgement("Likely" if new > len(front) / 2 else "Possibly", reason)

    recent = max(len(gains) // 4, 1)
    early = sorted(gains[: max(len(gains) // 2, 1)])
    gained_so_far = max(gains) - early[len(early) // 4]
    # Beside an error that fell from 100 to 0.2, a further 0.1 looks like nothing, and is not.
    small = _SMALL * (min(gained_so_far, -max(gains)) if max(gains) < 0 else gained_so_far)
    estimate = summary["best"]["predicted"].get(objective.output)
    # A gain within the model's own doubt about the best trial may be only a lucky reading.
    doubt = (estimate["upper"] - estimate["lower"]) / 2 if estimate else 0.0
    gained = max(gains) - max(gains[:-recent] or gains)
    bound = summary["gain_bound"]
    bounded = bound is not None and math.isfinite(bound)

    last = f"the last {count(recent, 'safe trial')}{where}"
    reason = f"The best reading improved by {show(gained)} in {last}."
    if gained == 0:
        reason = f"The best reading did not improve in {last}."
    if bounded:
        reason += f" The model puts what is left to gain at no more than {show(float(bound))}."
    elif note:
        reason += f" {note}"
    if converged or (bounded and bound <= small):
        return Judgement("Unlikely", reason)
    return Judgement("Likely" if gained > max(small, doubt) else "Possibly", reason)
