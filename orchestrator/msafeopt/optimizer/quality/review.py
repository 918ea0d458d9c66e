"""After each result: which readings are in doubt, what drifts, and what to tell the user.

A review needs the models, which a replay does not build. So each change in it is written into the
notes of the trial that brought it about, and a replay takes it from there.
"""

from typing import Any

import numpy as np

from msafeopt.model.evidence import Drift, Evidence, Review
from msafeopt.model.surrogate import Surrogate
from msafeopt.optimizer.quality.creep import creep_of, seems_to_creep
from msafeopt.optimizer.quality.drift import drift_of, witnesses
from msafeopt.optimizer.quality.glitches import DOUBT_SDS, doubts
from msafeopt.study import Study
from msafeopt.study.parts import Side
from msafeopt.trial import Trial

NOTE = "review"
GLARING_SDS = 40.0
"""A reading that is this far off is named at once, before a repeat has refuted it."""


class Reviewer:
    def __init__(self, study: Study, evidence: Evidence, surrogate: Surrogate) -> None:
        self._study, self._evidence, self._surrogate = study, evidence, surrogate
        self._note: dict[str, Any] = {"serial": 0, "told": []}

    def recall(self, trial: Trial) -> None:
        """Take up the review in an ended trial's notes, unless a later one is known."""
        note = trial.notes.get(NOTE)
        if note and note["serial"] > self._note["serial"]:
            self._note = note
            drifts = {name: Drift(*drift) for name, drift in note["drifts"].items()}
            review = Review({int(id): names for id, names in note["doubts"].items()}, drifts)
            self._evidence.suspected = [Drift(*drift) for drift in note["suspected"]]
            if review != self._evidence.review:
                self._evidence.revise(review)

    def forget(self) -> None:
        """What was concluded may have rested on a result that has been corrected."""
        self._evidence.revise(Review())
        self._note = {"serial": self._note["serial"], "told": []}

    def review(self, *, thorough: bool, last: bool) -> tuple[dict[str, Any] | None, list[str]]:
        """A note if anything has changed, and any warnings. `last`: no trial will follow."""
        evidence, strengths = self._evidence, dict[int, float]()
        before, suspected = evidence.review, evidence.suspected
        # A simulator neither glitches nor drifts, and its cliffs would be taken for both.
        if self._study.model.kind == "plain" or self._study.safety.simulator:
            return None, []
        if evidence.safe.any():
            urgent = thorough or last or evidence.trials[-1].repeat_of is not None
            strengths = self._look_for_glitches(urgent, thorough)
            if urgent or evidence.past_bound[-1] or evidence.now % (3 + evidence.now // 100) == 0:
                self._look_for_drift()
        told = list(self._note["told"])
        warnings = {**self._of_doubts(strengths, last), **self._of_creep(), **self._of_drifts()}
        warnings = {key: text for key, text in warnings.items() if key not in told}
        same = evidence.review is before and evidence.suspected == suspected
        if same and not warnings and not thorough:
            return None, []
        self._note = {
            "serial": self._note["serial"] + 1,
            "told": [*told, *warnings],
            "doubts": {str(id): names for id, names in evidence.review.doubts.items()},
            "suspected": [list(drift) for drift in evidence.suspected],
            "drifts": {name: list(drift) for name, drift in evidence.review.drifts.items()},
        }
        return self._note, list(warnings.values())

    def _look_for_glitches(self, urgent: bool, thorough: bool) -> dict[int, float]:
        """Old results are looked at again only when it is urgent, or after a refit."""
        evidence = self._evidence
        for _ in range(4 if thorough else 1):
            posterior = self._surrogate.posterior()
            every = urgent or self._surrogate.schedule.current().count == len(evidence)
            found, strengths = doubts(
                self._study, evidence, posterior, all_rows=every, in_bulk=thorough
            )
            if found == evidence.review.doubts:
                break
            evidence.revise(Review(found, evidence.review.drifts))
        return strengths

    def _look_for_drift(self) -> None:
        evidence, posterior = self._evidence, self._surrogate.posterior()
        drifts: dict[str, Drift] = {}
        evidence.suspected = []
        for index, name in enumerate(evidence.outputs):
            if evidence.limited[index] or name not in evidence.sides:
                believed, suspected = drift_of(evidence, posterior, index)
                drifts |= {name: believed} if believed else {}
                evidence.suspected += [suspected] if suspected else []
        if drifts != evidence.review.drifts:
            evidence.revise(Review(evidence.review.doubts, drifts))

    def _of_doubts(self, strengths: dict[int, float], last: bool) -> dict[str, str]:
        trials, warnings = self._evidence.trials, {}
        glaring = GLARING_SDS if self._study.search.repeats else DOUBT_SDS
        columns = dict(zip(self._evidence.outputs, self._evidence.columns, strict=True))
        for id, keys in (doubted := self._evidence.review.doubts).items():
            if id not in self._evidence.rows:
                continue
            trial, names = trials[self._evidence.rows[id]], [columns[key].output for key in keys]
            twins = (t for t in trials if t.repeat_of == id or t.id == trial.repeat_of)
            again = next((t for t in twins if t.state == "completed" and t.id not in doubted), None)
            strength = strengths.get(id, 0)
            if again and (strength > DOUBT_SDS or last):
                why = f"Trial {again.id}, at the same setting, read {_readings(again, names)}."
            elif not again and (last or strength > glaring):
                why = "The results around it read far worse."
            else:
                continue
            warnings[f"trial {id}"] = (
                f"Trial {id} looks too good to be true: it read {_readings(trial, names)}. {why}"
                " It certifies nothing and is not recommended, unless later results bear it out."
                " If it was recorded wrongly, use `msafeopt correct`."
            )
        return warnings

    def _of_creep(self) -> dict[str, str]:
        evidence, warnings = self._evidence, {}
        if not len(evidence) or evidence.trials[-1].repeat_of is None:
            return {}
        for index, column in enumerate(evidence.columns):
            output, limited = column.output, evidence.limited[index]
            named = f"drift of {output}" in self._note["told"]
            if named or evidence.outputs[index] in evidence.review.drifts:
                continue
            if creep := creep_of(evidence, index):
                first, later = (evidence.trials[row] for row in witnesses(evidence, index, creep))
                way = "rising" if creep.size > 0 else "falling"
                warnings[f"creep of {output}"] = (
                    f"Drift: {output} has been {way} steadily,"
                    f" by about {abs(creep.size):.3g} so far in a reading"
                    f" {'near its limit' if limited else 'of its usual size'}. At one setting it"
                    f" read {first.outputs[output]:.6g} in trial {first.id}, and"
                    f" {later.outputs[output]:.6g} in trial {later.id}. Earlier results are not"
                    " corrected for so small a change. Find its cause: what is safe now may not"
                    " stay so."
                )
            elif f"creep of {output}" not in self._note["told"] and self._seems_to_creep(index):
                warnings[f"likely creep of {output}"] = (
                    f"Drift is likely: the later a trial, the nearer {output} reads to its limit,"
                    " beyond what the settings explain. The repeats cannot yet confirm it, so"
                    " nothing is corrected. Look for a cause, such as a motor that is warming up:"
                    " what is safe now may not stay so."
                )
        return warnings

    def _seems_to_creep(self, index: int) -> bool:
        posterior, evidence = self._surrogate.posterior(), self._evidence
        limited = bool(evidence.limited[index])
        return limited and seems_to_creep(evidence, posterior.outputs[index], posterior.rows)

    def _of_drifts(self) -> dict[str, str]:
        evidence, warnings = self._evidence, {}
        for name, drift in evidence.review.drifts.items():
            index = evidence.outputs.index(name)
            limit, output = evidence.sides.get(name), evidence.columns[index].output
            key = f"drift of {output}"
            if key in self._note["told"] or (key in warnings and not _nearing(limit, drift)):
                continue
            first, later = (evidence.trials[row] for row in witnesses(evidence, index, drift))
            size = drift.size - float(drift.to_come(np.array(evidence.now)))
            warnings[key] = (
                f"Drift: {output} has {'risen' if size > 0 else 'fallen'} by about {abs(size):.3g}"
                f" during the study. At one setting it read {first.outputs[output]:.6g} in trial"
                f" {first.id}, and {later.outputs[output]:.6g} in trial {later.id}. "
            ) + (
                "Results from before the drift no longer certify. Find its cause: what is safe now"
                " may not stay so."
                if _nearing(limit, drift)
                else "Earlier results are corrected for it."
            )
        return warnings


def _nearing(limit: Side | None, drift: Drift) -> bool:
    return limit is not None and limit.sign * drift.size > 0


def _readings(trial: Trial, names: list[str]) -> str:
    return " and ".join(f"{name} = {trial.outputs[name]:.6g}" for name in dict.fromkeys(names))
