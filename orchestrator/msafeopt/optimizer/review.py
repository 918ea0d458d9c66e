"""After each result: asks for the diagnoses, applies them to the evidence, and warns of each once.

A diagnosis needs the models, which a replay does not build. So each change is written into the
notes of the trial that brought it about, and a replay takes it from there.
"""

from typing import Any

from msafeopt.diagnostics import glitches, monotonicity, readback, ringing
from msafeopt.diagnostics.drift import LEAD, Trend
from msafeopt.diagnostics.thresholds import FEWEST, MANY, SURE_SDS
from msafeopt.model.evidence import Drift, Evidence, Review
from msafeopt.model.surrogate import Surrogate
from msafeopt.search.planner import Planner
from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Trial

NOTE = "review"
GLARING_SDS = 40.0
"""A reading that is this far off is named at once, before a repeat has refuted it."""


class Reviewer:
    def __init__(
        self, study: Study, space: Space, evidence: Evidence, surrogate: Surrogate, planner: Planner
    ) -> None:
        self._study, self._space, self._evidence = study, space, evidence
        self._surrogate, self._planner = surrogate, planner
        self._serial, self._told = 0, list[str]()
        self._mismatched: set[str] = set()
        self._contradictions = 0

    def see(self, trial: Trial) -> list[str]:
        """For each trial that is recorded, on a replay too. Returns any warnings."""
        note = trial.notes.get(NOTE)
        if note and note["serial"] > self._serial:
            self._serial, self._told = note["serial"], note["told"]
            self._evidence.suspected = [Drift(*drift) for drift in note["suspected"]]
            doubts = {int(id): names for id, names in note["doubts"].items()}
            self._apply(doubts, {name: Drift(*drift) for name, drift in note["drifts"].items()})
        if trial.id not in self._evidence.rows or not trial.uses_budget:
            return []
        found = readback.mismatches(self._study, self._space, self._evidence)
        warnings = [text for name, text in found.items() if name not in self._mismatched]
        self._mismatched.update(found)
        return warnings

    def forget(self) -> None:
        """What was concluded may have rested on a result that has been corrected."""
        self._evidence.revise(Review())
        self._told = []

    def review(
        self, trial: Trial, *, thorough: bool, last: bool
    ) -> tuple[dict[str, Any], list[str]]:
        """Notes for the trial that has just ended, and any warnings. `last`: none will follow."""
        evidence, notes, warnings = self._evidence, dict[str, Any](), list[str]()
        # A simulator neither glitches nor drifts, and its cliffs would be taken for both.
        if self._study.safety.simulator:
            return notes, warnings
        if self._study.model.kind != "plain":
            before, suspected = evidence.review, evidence.suspected
            found = self._glitches_and_drift(thorough, last)
            new = {key: text for key, text in found.items() if key not in self._told}
            if new or thorough or evidence.review is not before or evidence.suspected != suspected:
                self._serial, self._told = self._serial + 1, [*self._told, *new]
                notes[NOTE], warnings = self._note(), list(new.values())
        if rings := ringing.finding(self._planner.safe_set().known, trial):
            notes[ringing.NOTE] = rings
            if not any(ringing.NOTE in each.notes for each in evidence.trials):
                warnings.append(ringing.warning(trial, *rings))
        if self._study.capped and not thorough and self._contradictions < FEWEST:
            for limit in self._planner.safe_set().monotone:
                if warning := monotonicity.contradiction(self._study, evidence, limit):
                    self._contradictions += 1
                    warnings.append(warning)
        return notes, warnings

    def _note(self) -> dict[str, Any]:
        review = self._evidence.review
        return {
            "serial": self._serial,
            "told": self._told,
            "doubts": {str(id): names for id, names in review.doubts.items()},
            "suspected": [list(drift) for drift in self._evidence.suspected],
            "drifts": {name: list(drift) for name, drift in review.drifts.items()},
        }

    def _apply(self, doubts: dict[int, list[str]], drifts: dict[str, Drift]) -> bool:
        """Whether that changes anything. If so, the models are fitted anew."""
        if changed := (review := Review(doubts, drifts)) != self._evidence.review:
            self._evidence.revise(review)
        return changed

    def _glitches_and_drift(self, thorough: bool, last: bool) -> dict[str, str]:
        """Warnings, each under the key by which the notes remember it."""
        evidence = self._evidence
        if not (evidence.safe.any() or evidence.review.doubts):
            return {}
        repeated = evidence.trials[-1].repeat_of is not None
        urgent = thorough or last or repeated
        warnings = self._of_doubts(self._look_for_glitches(urgent, thorough), last)
        # A look for drift takes time, and more in a long study.
        due = evidence.now % (LEAD // 2 + evidence.now // MANY) == 0
        if evidence.safe.any() and (urgent or due or evidence.past_bound[-1]):
            self._look_for_drift()
            warnings |= self._of_drifts(repeated)
        return warnings

    def _look_for_glitches(self, urgent: bool, thorough: bool) -> dict[int, glitches.Doubt]:
        """Old results are looked at again only when it is urgent, or after a refit."""
        evidence, surrogate = self._evidence, self._surrogate
        for _ in range(1 + FEWEST * thorough):  # One glitch may have hidden another.
            posterior = surrogate.posterior()
            every = urgent or surrogate.schedule.current().count == len(evidence)
            found = glitches.doubts(
                self._study, evidence, posterior, all_rows=every, in_bulk=thorough
            )
            doubts = {id: doubt.outputs for id, doubt in found.items()}
            if not self._apply(doubts, evidence.review.drifts):
                break
        return found

    def _look_for_drift(self) -> None:
        evidence, posterior = self._evidence, self._surrogate.posterior()
        drifts, evidence.suspected = {}, []
        for index, name in enumerate(evidence.outputs):
            if evidence.limited[index] or name not in evidence.sides:
                believed, suspected = Trend(evidence, posterior, index).believed_and_suspected()
                if believed:
                    drifts[name] = believed
                if suspected:
                    evidence.suspected.append(suspected)
        self._apply(evidence.review.doubts, drifts)

    def _of_doubts(self, doubts: dict[int, glitches.Doubt], last: bool) -> dict[str, str]:
        """A doubt may yet lift, so it is named once a repeat has refuted it, or none will."""
        evidence, warnings = self._evidence, {}
        glaring = GLARING_SDS if self._study.search.repeats else SURE_SDS
        for id, doubt in doubts.items():
            first = evidence.trials[evidence.rows[id]].repeat_of
            twins = (t for t in evidence.trials if t.repeat_of == id or t.id == first)
            again = next((t for t in twins if t.state == "completed" and t.id not in doubts), None)
            if last or doubt.sds > (SURE_SDS if again else glaring):
                warnings[f"trial {id}"] = glitches.warning(evidence, id, doubt, again)
        return warnings

    def _of_drifts(self, repeated: bool) -> dict[str, str]:
        """For each output, only what is more certain than what has been said of it."""
        evidence, posterior, warnings = self._evidence, self._surrogate.posterior(), {}
        for index, column in enumerate(evidence.columns):
            believed, steady = f"drift of {column.output}", f"creep of {column.output}"
            if believed in self._told:
                continue
            trend = Trend(evidence, posterior, index)
            if drift := evidence.review.drifts.get(evidence.outputs[index]):
                # Of a band's two sides, the one that is being neared.
                if believed not in warnings or trend.nears_its_limit(drift):
                    warnings[believed] = trend.of_believed(drift)
            elif repeated and steady not in self._told:
                if drift := trend.steady():
                    warnings[steady] = trend.of_steady(drift)
                elif trend.is_likely():
                    warnings[f"likely {steady}"] = trend.of_likely()
        return warnings
