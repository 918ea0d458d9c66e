"""Replacing or withdrawing a result that has been recorded."""

from dataclasses import replace
from typing import Any

from msafeopt.errors import InputError
from msafeopt.optimizer.judge import judge
from msafeopt.study import Study
from msafeopt.trial import Trial
from msafeopt_workers.outputs import named


def corrected(study: Study, old: Trial, outputs: Any, reason: str | None, aborted: bool) -> Trial:
    """The trial with these outputs in place of its own; with None, with no result at all.

    Outputs that are not named keep their values. An abort stands unless all are given anew.
    """
    if old.state not in ("completed", "failed") and not old.corrections:
        raise InputError(f"trial {old.id} is {old.state}, and has no result to correct; use tell")
    reason = str(reason or "").strip()
    if outputs is None:
        why = f"its result was withdrawn{': ' * bool(reason)}{reason}"
        new = replace(old, state="interrupted", outputs={}, reason=why, aborted=False, safe=None)
    elif not hasattr(outputs := named(outputs), "keys"):
        raise InputError(
            f"expected a dict of outputs, or None to withdraw them; got {outputs!r:.80}"
        )
    else:
        aborted = aborted or (old.aborted and not outputs.keys() >= set(study.reported))
        new = judge(study, old, {**old.outputs, **outputs}, aborted=aborted)
        if new.state == "failed" and new.safe is None:
            raise InputError(f"trial {old.id} was not corrected: {new.reason}")
    if (new.state, new.outputs, new.safe) == (old.state, old.outputs, old.safe):
        return old
    if old.safe is False and new.safe is not False and not reason:
        raise InputError(f"trial {old.id} is a violation, so changing that needs a reason")
    before = {"state": old.state, "outputs": old.outputs, "safe": old.safe, "reason": reason}
    return replace(new, corrections=[*old.corrections, before])
