"""Where each rig may be standing, and so which settings `max_step` lets it be sent to."""

import math
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.study import Study
from msafeopt.study.space import SAME, Space
from msafeopt.trial import Trial

BESIDE = "beside"
"""In a trial's notes: the first trial that was still open on its rig when it was handed out."""


class Box(NamedTuple):
    low: Floats
    high: Floats

    def contains(self, points: Floats) -> Mask:
        return np.asarray(((points >= self.low - SAME) & (points <= self.high + SAME)).all(axis=-1))


class Rigs:
    """A rig stands at its last safe trial, or at any that it was sent since.

    One that failed or was interrupted may or may not have reached the rig, and after a violation
    it may have been put back. Trials that were open together may have run in any order. A trial
    that names no worker may have run on any rig.
    """

    def __init__(self, study: Study, space: Space) -> None:
        self._study, self._space = study, space
        self._steps = [study.parameters[name].max_step for name in space.names[: space.size]]
        if study.safety.simulator:
            self._steps = [None] * space.size
        self._sent: dict[int, tuple[Trial, Floats]] = {}
        self._completed: list[Trial] = []
        self._past: list[tuple[int, Floats]] = []
        self._moved: dict[str | None, tuple[int, list[Floats]]] = {}

    def see(self, trial: Trial, point: Floats) -> None:
        """Take note of a trial that is new, or whose state has changed."""
        if not any(self._steps):
            return
        if trial.basis == "warm-start":
            self._past.append((trial.id, point))
            return
        self._sent[trial.id] = trial, point
        if trial.safe:
            self._completed.append(trial)

    def moved(self, worker: str, point: Floats, after: int, *, surely: bool) -> None:
        """A rig was sent to a point outside any trial, after so many had been handed out."""
        since, places = self._moved.get(worker, (-1, []))
        if since != after:
            places = [p for t, p in self._stands(worker) if t.id < after]
        self._moved[worker] = self._moved[None] = after, [*([] if surely else places), point]

    def places(self, worker: str | None) -> list[Floats]:
        """Oldest first. Until a trial has completed, the last past experiment is one of them."""
        stands, (after, moved) = self._stands(worker), self._moved.get(worker, (0, []))
        if moved and not any(t.id >= after and t.state == "completed" for t, _ in stands):
            return [*moved, *(point for trial, point in stands if trial.id >= after)]
        places = [point for _, point in stands]
        if any(trial.state == "completed" for trial, _ in self._sent.values()):
            return places
        # One that was added after the study began says nothing of where its rigs are.
        first = min(self._sent, default=math.inf)
        return [*[point for id, point in self._past if id < first][-1:], *places]

    def notes(self, worker: str | None) -> dict[str, int]:
        """What a trial that is handed out now must remember."""
        beside = [t.id for t, _ in self._sent.values() if t.state == "running" and _on(t, worker)]
        return {BESIDE: min(beside)} if beside else {}

    @property
    def unused(self) -> bool:
        """Whether only past experiments say where a rig stands."""
        return bool(self._past) and not self._sent

    def open_to(self, worker: str | None, context: Floats) -> Box:
        """Where this rig may be sent: if possible, within a step of the other rigs too."""
        own = self.places(worker)
        newest = {trial.worker: (trial.id, point) for trial, point in self._by_id()}
        latest = sorted(newest.values(), key=lambda sent: sent[0])[-self._study.workers :]
        running = [point for trial, point in self._sent.values() if trial.state == "running"]
        every = [*own, *(point for _, point in latest), *running]
        # The last is for a study whose max_step has been lowered since.
        boxes = (self.box(places, context) for places in (every, own, own[-1:]))
        return next(box for box in boxes if (box.low <= box.high + SAME).all())

    def box(self, places: list[Floats], context: Floats) -> Box:
        """The box that is within `max_step` of every one of the places."""
        space = self._space
        low = np.concatenate([np.zeros(space.size), context])
        high = np.concatenate([np.ones(space.size), context])
        for index, (axis, step) in enumerate(zip(space.axes, self._steps, strict=False)):
            if step is None or not places:
                continue
            numbers = axis.numbers(np.array(places)[:, index])
            # A hair short on a continuous axis, so that rounding cannot take a trial past the step.
            step *= 1 + (1e-9 if axis.discrete else -1e-9 if axis.levels is None else 0)
            ends = np.clip([numbers.max() - step, numbers.min() + step], axis.low, axis.high)
            low[index], high[index] = axis.coordinates(ends[::-1] if axis.flipped else ends)
        return Box(low, high)

    def _stands(self, worker: str | None) -> list[tuple[Trial, Floats]]:
        last = next((trial for trial in reversed(self._completed) if _on(trial, worker)), None)
        first = last.notes.get(BESIDE, last.id) if last else 0
        return [(t, point) for t, point in self._by_id() if t.id >= first and _on(t, worker)]

    def _by_id(self) -> list[tuple[Trial, Floats]]:
        return [self._sent[id] for id in sorted(self._sent)]


def _on(trial: Trial, worker: str | None) -> bool:
    return worker is None or trial.worker in (worker, None)
