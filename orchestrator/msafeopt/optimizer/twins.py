"""Which trials are excited, and how strongly.

As a rule the excitation distorts the objective. So a setting is run plain, and then, if its loops
need measuring, once more as an excited *twin*. The models learn from the pair as from one result.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.evidence import Evidence, has_loops, reading_of
from msafeopt.model.length import length_of
from msafeopt.model.metric import E_FOLDS
from msafeopt.optimizer.responses import Responses
from msafeopt.safety.loops import Stability, stability
from msafeopt.safety.rigs import Box
from msafeopt.search.planner import Planner
from msafeopt.signals.loops.taking import was_too_faint
from msafeopt.study import Study
from msafeopt.trial import Trial
from msafeopt_workers.excitation import scaled

AMPLITUDES = "amplitudes"
"""In an excited trial's notes: that which each loop was given. The study's may change later."""
WEAKEST = 0.4
"""Near a limit the excitation is turned down, as far as this. Under it, noise would drown it."""
TO_SPARE = 2.0
"""The slack must hold so many times what the excitation has added to a reading before."""
STRAINED = -0.4
"""A loop is measured anew where its certificate's excess is over this, before any move is made."""
AFAR = 0.6
"""Or at a better setting that may be past the limit, and is this far from any that was measured."""
OVERDUE = 2
"""Or after so many results for each parameter. A few measurements can blame the wrong gain, and the
search would then stall beside them, and never measure again."""
LAST_TRIALS = 4
"""In these, any setting that is better than those measured is measured too."""


class Twins:
    """Of one scenario."""

    def __init__(
        self, study: Study, evidence: Evidence, planner: Planner, responses: Responses
    ) -> None:
        self._study, self._evidence, self._planner = study, evidence, planner
        self._responses = responses
        self._amplitudes = {n: loop.amplitude for n, loop in study.loops.items() if loop.amplitude}
        self.excites = study.excites
        self.always = self.excites and (not study.distorted or bool(study.needed_loop_outputs))
        """Whether no result is learnt from until it has its loops."""
        self.single: dict[int, Trial] = {}
        """The safe plain trials that may yet get a twin. One whose twin was too faint may get one
        more, if the study cannot do without it."""
        self._paired: list[int] = []
        self._running: dict[int, int | None] = {}
        self._latest: Trial | None = None
        self._effects: deque[Floats] = deque(maxlen=4)
        self.measured = False
        """Whether the loops have been measured anywhere."""

    @property
    def must_measure(self) -> bool:
        """No move is made from a start until its loops are known. A cap may leave none to know."""
        return self.excites and not self.measured and (self.always or not self._study.capped)

    def see(self, trial: Trial) -> Trial | None:
        """Returns what the models can now learn from, if anything."""
        self._running.pop(trial.id, None)
        if trial.state == "running" and trial.excited:
            self._running[trial.id] = trial.repeat_of
        if trial.state in ("running", "interrupted"):
            return None
        if trial.twin_of is None or trial.twin_of in self.single:
            self.measured |= has_loops(self._study, trial)
        if trial.excited:
            return self._of_excited(trial)
        if lacks_margins(self._study, trial):
            return None
        if not self.excites or not trial.safe or trial.basis == "warm-start":
            return trial
        if self._share(trial) is None:
            return _unusable(trial) if self.always else trial
        self.single[trial.id] = trial
        return None if self.always else trial

    def _of_excited(self, trial: Trial) -> Trial | None:
        self._latest = trial
        if trial.repeat_of is None or (plain := self.single.get(trial.repeat_of)) is None:
            return trial if trial.twin_of is None else _violation(trial)
        if trial.safe is None and self.must_measure:
            return None
        again = trial.safe is None and plain.id not in self._paired and was_too_faint(trial)
        self._paired.append(plain.id)
        if again:
            return None
        del self.single[plain.id]
        if trial.twin_of is None:
            return replace(trial, repeat_of=None)
        if trial.safe is not None:
            self._learn_effect(plain, trial)
        if not trial.safe:
            return _violation(trial) or (_unusable(plain) if self.always else None)
        if (row := self._evidence.rows.get(plain.id)) is None:
            return merged(plain, trial)
        self._evidence.trials[row] = merged(self._evidence.trials[row], trial)
        self._planner.forget()
        return None

    def _learn_effect(self, plain: Trial, twin: Trial) -> None:
        evidence = self._evidence
        changes = [
            column.sign * (reading_of(twin, column) - reading_of(plain, column))
            for column in evidence.columns
        ]
        given = twin.notes.get(AMPLITUDES, {})
        share = min((given.get(n, now) / now for n, now in self._amplitudes.items()), default=1)
        self._effects.append(np.fmax(changes, 0) / share)
        evidence.excitation = WEAKEST * np.mean(self._effects, axis=0)

    def _share(self, plain: Trial) -> float | None:
        """Of the amplitude, what its slack has room for. None if that is too little to measure."""
        evidence, share = self._evidence, 1.0
        for column, side in enumerate(evidence.sides.values(), 1):
            if least := evidence.excitation[column]:
                share = min(
                    share, WEAKEST * side.margin(reading_of(plain, side)) / least / TO_SPARE
                )
        return None if share < WEAKEST / TO_SPARE else round(max(share, WEAKEST), 2)

    def dressed(self, trial: Trial) -> Trial:
        """A new trial, excited if one experiment can give both its objective and its loops."""
        if self.excites and not self._study.distorted and self._latest is not None:
            return self.excited(trial, None)
        return trial

    def excited(self, trial: Trial, plain: Trial | None) -> Trial:
        """A new trial, with the excitation. It is the twin of `plain`, where one is needed."""
        twinned = plain is not None and self._study.distorted
        share = (self._share(plain) or WEAKEST) if plain and twinned else 1.0
        return replace(
            trial,
            repeat_of=plain.id if plain else trial.repeat_of,
            twin_of=plain.id if plain and twinned else None,
            multisines=scaled(self._responses.multisines(trial.scenario, self._latest), share),
            notes=trial.notes | {AMPLITUDES: {n: share * a for n, a in self._amplitudes.items()}},
        )

    def at_hand(self, box: Box, worker: str | None) -> list[Trial]:
        """The single trials that a rig within this box can repeat, in a context like the
        box's. Its own come last."""
        space, found = self._planner.safe_set().known.space, []
        for plain in self.single.values():
            point = space.point(plain.params, plain.context)
            alike = space.in_context(point[None], context := box.low[space.size :])[0]
            point[space.size :] = context
            if box.contains(point) and alike and plain.id not in self._running.values():
                found.append(plain)
        return sorted(found, key=lambda plain: plain.worker == worker)

    def due(self, singles: list[Trial], left: int, *, exploring: bool = True) -> Trial | None:
        """Which of these is worth a twin now. Unless the search is `exploring`, only one that it
        could hardly go on from without."""
        if self.always or self.must_measure or not singles:
            return singles[-1] if singles and (self.always or not self._running) else None
        evidence, known = self._evidence, self._planner.safe_set().known
        singles = [plain for plain in singles if plain.id not in self._paired]
        calm = set(known.rows[known.calm & known.current].tolist())
        rows = {row: t for t in singles if (row := evidence.rows.get(t.id, -1)) in calm}
        merits = self._study.objective.sign * evidence.readings[:, 0]
        fit = (known.rings <= 0) & ~known.sensitive
        held = max((merits[r] for r in calm if fit[r] and known.local.measured[r]), default=-np.inf)
        better = [row for row in rows if fit[row] and merits[row] > held]
        if len(self._study.objectives) > 1 or self._study.contexts:
            better = list(rows)
        for row in sorted(better, key=lambda row: -merits[row]) if exploring else ():
            found = self._stability(row)
            if found.slack[0] >= 0 or row == len(evidence) - 1:
                since = len(evidence) - 1 - evidence.rows_of(self._paired).max(initial=0)
                overdue = since >= OVERDUE * evidence.size
                doubtful = found.least_slack[0] < 0 and (overdue or self._apart(row) > AFAR)
                if doubtful or left <= LAST_TRIALS or not self.measured:
                    return rows[row]
                break
        last = len(evidence) - 1
        if last not in rows or left <= LAST_TRIALS or self._apart(last, failed=True) < AFAR / 2:
            return None
        return rows[last] if self._stability(last).excess[0] > STRAINED else None

    def _apart(self, row: int, *, failed: bool = False) -> float:
        """From the nearest setting that has had a twin, or one that `failed`."""
        local, rows = self._planner.safe_set().known.local, self._evidence.rows_of(self._paired)
        rows = rows[~local.measured[rows]] if failed else rows
        steps = (local.inputs[rows] - local.inputs[row]) / E_FOLDS
        return float(length_of(steps).min(initial=np.inf))

    def _stability(self, row: int) -> Stability:
        known = (safe_set := self._planner.safe_set()).known
        [(model, _)] = known.local.of(np.array([row]))
        inputs = E_FOLDS * known.metric(self._evidence.points[[row]])
        return stability(known, model, inputs, safe_set.certificate.beta)


def merged(plain: Trial, twin: Trial) -> Trial:
    """The plain trial, with what only its twin measured."""
    return replace(plain, outputs=twin.outputs | plain.outputs, loops=twin.loops)


def lacks_margins(study: Study, trial: Trial) -> bool:
    """Whether it is a past result that is not known to keep a limit, or has no objective."""
    past = trial.basis == "warm-start" and bool(trial.safe)
    return past and any(name not in trial.outputs for name in study.needed_loop_outputs)


def _unusable(trial: Trial) -> Trial:
    return replace(trial, state="failed", safe=None)


def _violation(twin: Trial) -> Trial | None:
    """Only the readings that are past a limit count, since the rest are distorted."""
    return replace(twin, state="failed") if twin.safe is False else None
