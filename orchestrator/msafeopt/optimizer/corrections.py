"""Replacing or withdrawing a result that has been recorded."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from msafeopt.errors import InputError
from msafeopt.optimizer.judge import Verdict, carried, judge
from msafeopt.optimizer.responses import Responses
from msafeopt.signals.taking import take_measures
from msafeopt.study import Study
from msafeopt.study.measures import needed_for
from msafeopt.trial import Trial
from msafeopt_workers.outputs import named


def corrected(
    study: Study, old: Trial, outputs: Any, reason: str | None, aborted: bool, responses: Responses
) -> Verdict:
    """The trial with these outputs in place of its own; with None, with no result at all.

    Outputs that are not named keep their values. An abort stands unless all are given anew.
    """
    if old.state not in ("completed", "failed") and not old.corrections:
        raise InputError(f"trial {old.id} is {old.state}, and has no result to correct; use tell")
    reason = str(reason or "").strip()
    if outputs is None:
        why = f"its result was withdrawn{': ' * bool(reason)}{reason}"
        new = replace(old, state="interrupted", outputs={}, reason=why, aborted=False, safe=None)
        verdict = Verdict(replace(new, from_series=False, loops={}))
    elif not hasattr(outputs := named(outputs), "keys"):
        raise InputError(
            f"expected a dict of outputs, or None to withdraw them; got {outputs!r:.80}"
        )
    else:
        verdict = _replaced(study, old, outputs, aborted, responses)
    new = verdict.trial
    if (new.state, new.outputs, new.safe) == (old.state, old.outputs, old.safe):
        return Verdict(old)
    if old.safe is False and new.safe is not False and not (reason or study.safety.simulator):
        raise InputError(f"trial {old.id} is a violation, so changing that needs a reason")
    if verdict.baseline:
        responses.keep_baseline(old.id, verdict.baseline)
    return replace(verdict, trial=_in_place_of(old, new, reason))


def failed_after_all(study: Study, old: Trial, flaws: Mapping[str, str]) -> Trial:
    """A trial that passed for safe, without the measures that have proved flawed."""
    lost = [name for name in study.measures if flaws.keys() & needed_for([name], study.measures)]
    outputs = {name: value for name, value in old.outputs.items() if name not in lost}
    why = "; ".join(dict.fromkeys(flaws.values()))
    new = replace(old, state="failed", outputs=outputs, reason=why, safe=None, from_series=False)
    return _in_place_of(old, new, "later responses showed that it was cut short")


def carried_anew(study: Study, plain: Trial, ended: Iterable[Trial]) -> list[Trial]:
    """The twins of a corrected trial whose objective that changes, as they are now."""
    found = []
    for twin in (each for each in ended if each.twin_of == plain.id and plain.state == "completed"):
        new = replace(twin, outputs=carried(study, twin.outputs, plain.outputs))
        if twin.state == "completed" and new.outputs != twin.outputs:
            found.append(_in_place_of(twin, new, f"trial {plain.id} was corrected"))
    return found


def _in_place_of(old: Trial, new: Trial, reason: str) -> Trial:
    before = {"state": old.state, "outputs": old.outputs, "safe": old.safe, "reason": reason}
    return replace(new, corrections=[*old.corrections, before])


def _replaced(
    study: Study, old: Trial, outputs: Any, aborted: bool, responses: Responses
) -> Verdict:
    alone = take_measures(study, outputs, scenario=old.scenario)
    whole = all(name in alone.outputs or study.margins_behind(name) for name in study.reported)
    aborted = aborted or (old.aborted and not whole)
    verdict = judge(
        study, old, outputs, responses.before(old), aborted=aborted, standing=old.outputs
    )
    new = verdict.trial
    if new.state == "failed" and new.safe is None:
        raise InputError(f"trial {old.id} was not corrected: {new.reason}")
    if alone.series or new.state != "completed":
        return verdict
    # The old responses stand as long as the numbers that came from them do.
    given = {name for name in study.measures if name in outputs}
    if any(new.outputs.get(name) != old.outputs.get(name) for name in given):
        return verdict
    return Verdict(replace(new, from_series=old.from_series), responses.of(old.id))
