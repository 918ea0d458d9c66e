"""In a simulator, a setting is tried in several *cases*: each a scenario in one of the plants.

A setting's runs are its *sweep*. Most settings are soon seen to be no good, so a sweep goes by
stages, and ends at the first run that breaks a limit:

1. the first scenario, in the nominal plant, which has the middle of each range in `vary`;
2. the other scenarios there, if no setting that held is better, or it lies on the rig's way;
3. if it is still the best: the case that last broke a setting;
4. those that did so before, and a few more of the rest.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from msafeopt.optimizer.twins import merged
from msafeopt.safety.known import CLOSE
from msafeopt.search.bold.search import WAY
from msafeopt.study import Study
from msafeopt.study.loops import MOST_SENSITIVITY
from msafeopt.study.parts import Limit
from msafeopt.study.space import Axis
from msafeopt.trial import Params, Trial

NOTE = "sweep"
"""In a run's notes: the id of its sweep's first run, and the number of its plant."""
CASES, RUNS_FOR_EACH = 16, 25
"""Beside the nominal plant's. A small budget gets fewer: one for so many runs."""
HARD, OTHERS = 4, 2
"""The cases that are tried on each new best setting: those that last broke one, and others."""
DEAF = 5
"""After so many excited runs, none of which measured its loops, the simulator gets no more."""


class Case(NamedTuple):
    scenario: str | None
    plant: int = 0


@dataclass(eq=False)
class Sweep:
    id: int
    first: Trial
    wanted: list[Case]
    runs: dict[tuple[Case, bool], Trial] = field(default_factory=dict)
    """By case, and whether it was excited."""
    results: dict[Case, Trial] = field(default_factory=dict)
    """Each plain run, with its twin's loops."""
    stage: int = 1
    ended: bool = False

    @property
    def holds(self) -> bool:
        return all(result.safe for result in self.results.values())


def is_swept(study: Study) -> bool:
    return study.safety.simulator and bool(study.scenarios or study.loops or study.varied)


def limits_of(study: Study) -> dict[str, Limit]:
    """With the usual one on each loop's sensitivity."""
    usual = {f"{loop}.sensitivity": Limit(max=MOST_SENSITIVITY) for loop in study.loops}
    return study.constraints | {n: each for n, each in usual.items() if n not in study.constraints}


class Sweeps:
    """It follows from the runs alone, in their order of completion."""

    def __init__(self, study: Study) -> None:
        self._study, self._limits, self.plants = study, limits_of(study), _plants(study)
        names: list[Any] = [*study.scenarios] or [None]
        self.nominal = [Case(name) for name in names]
        self.varied = [Case(name, at) for at in range(1, len(self.plants)) for name in names]
        """Each plant in each scenario, since the worst of the one may need the worst of the other.
        Less those in which the start breaks a limit: the rig is not like those."""
        self.by_id: dict[int, Sweep] = {}
        self.open: dict[int, Sweep] = {}
        """Those that want runs, or wait for them."""
        self.held: list[Sweep] = []
        """Those that passed the last stage."""
        self._hard: list[Case] = []
        self._start: Sweep | None = None
        self._tried = self._unmeasured = 0
        self.measured = False

    def see(self, run: Trial) -> Trial | None:
        """Returns a sweep as one trial, if that has begun or ended, or no longer holds."""
        id, plant = run.notes.get(NOTE, (run.id, 0))
        case = Case(run.scenario, plant)
        if id not in self.by_id:
            self.by_id[id] = self.open[id] = Sweep(id, run, [case])
            if run.params == self._study.start and run.basis != "warm-start" and not self._start:
                self._start = self.by_id[id]
        sweep, key = self.by_id[id], (case, run.excited)
        # One that was interrupted has been handed out again, and either may end first.
        if (known := sweep.runs.get(key, run)).id != run.id and known.state != "running":
            return run if run.state == "interrupted" and key == (sweep.wanted[0], False) else None
        sweep.runs[key] = run
        if run.state == "interrupted":
            del sweep.runs[key]
        if run.state in ("running", "interrupted"):
            return run if key == (sweep.wanted[0], False) else None
        if (result := self._result(sweep, case, run)) is None:
            return None
        if not result.safe and case.plant and sweep is self._start:
            self.varied = [each for each in self.varied if each != case]
            sweep.wanted = [each for each in sweep.wanted if each != case]
        else:
            held, sweep.results[case] = sweep.holds, result
            if not result.safe and case.plant:
                self._hard = list(dict.fromkeys([case, *self._hard]))[:HARD]
            if sweep.ended and held and not result.safe:
                self.open.pop(id, None)
                return replace(self._as_one(sweep), id=run.id)
        return self._go_on(sweep)

    def of(self, run: Trial) -> Sweep:
        return self.by_id[run.notes.get(NOTE, [run.id])[0]]

    def owed(self, sweep: Sweep) -> Iterable[tuple[Case, Trial | None]]:
        """Its runs that are not yet handed out. A twin comes with its plain run."""
        for case in (each for each in sweep.wanted if each not in sweep.results):
            if (plain := sweep.runs.get((case, False))) is None:
                yield case, None
            elif plain.state == "completed" and (case, True) not in sweep.runs:
                yield case, plain

    def complete(self, sweep: Sweep) -> bool:
        """Ask for all of its cases that have not been run. False if there were none."""
        sweep.wanted = list(
            dict.fromkeys([*sweep.wanted, *self.nominal, *self._hard, *self.varied])
        )
        if lacks := bool({*sweep.wanted} - sweep.results.keys()):
            self.open[sweep.id] = sweep
        return lacks

    def best(self) -> Sweep | None:
        """Of those that have held in every case, or else in the last stage. Never the start."""
        every = {*self.nominal, *self.varied}
        holding = [each for each in self.by_id.values() if each.holds and each is not self._start]
        whole = [each for each in holding if each.results.keys() >= every]
        found = whole or [each for each in holding if each in self.held]
        return max(found, key=lambda each: self._merits(each)[0], default=None)

    def _result(self, sweep: Sweep, case: Case, run: Trial) -> Trial | None:
        """Once a case has all of its runs."""
        excites = self._study.excites and (self.measured or self._unmeasured < DEAF)
        if run.excited:
            self.measured |= bool(run.loops)
            self._unmeasured += not run.loops
            if (plain := sweep.runs.get((case, False))) is None:
                return None
            run = merged(plain, run) if run.state == "completed" else plain
        elif excites and run.safe and run.basis != "warm-start":
            return None
        readings = self._readings(run, case, sweep)
        kept = all(self._limits[n].margin(readings[n]) >= 0 for n in self._limits if n in readings)
        # A loop that cannot be measured, where the start's can, is as a rule unstable.
        known = self._start.results.get(case) if self._start else None
        lost = not run.loops and (
            known.loops if known else self.measured and sweep is not self._start
        )
        return replace(run, safe=False) if run.safe and (lost or not kept) else run

    def _readings(self, result: Trial, case: Case, sweep: Sweep) -> dict[str, float]:
        """A sensitivity is scaled so that the usual limit stands for what this case is allowed:
        the start's, if that is more, and in a varied plant whatever is not `CLOSE`."""
        names = [*self._limits, *(each.output for each in self._study.objectives)]
        found = {n: v for n in names if isinstance(v := result.outputs.get(n), int | float)}
        start = result if sweep is self._start else self._start and self._start.results.get(case)
        for name in (self._limits.keys() - self._study.constraints.keys()) & found.keys():
            most = 1 / CLOSE if case.plant else MOST_SENSITIVITY
            most = max(most, start.outputs.get(name, 0) if start else 0)
            found[name] = found[name] / most * MOST_SENSITIVITY
        return found

    def _go_on(self, sweep: Sweep) -> Trial | None:
        while sweep.holds and sweep.results.keys() >= {*sweep.wanted} and not sweep.ended:
            if sweep.first.basis == "warm-start":
                break
            best = sweep is self._start or self._is_unbeaten(sweep)
            if sweep.stage == 1 and (best or WAY in sweep.first.notes):
                sweep.wanted = [*self.nominal]
            elif sweep.stage == 2 and best:
                sweep.wanted = [*self.nominal, *self._hard[:1]]
            elif sweep.stage == 3:
                sweep.wanted = list(dict.fromkeys([*sweep.wanted, *self._others(sweep)]))
            else:
                self.held += [sweep] * (sweep.stage == 4)
                break
            sweep.stage += 1
        if sweep.holds and not sweep.results.keys() >= {*sweep.wanted}:
            return None
        self.open.pop(sweep.id, None)
        was, sweep.ended = sweep.ended, True
        return None if was else self._as_one(sweep)

    def _others(self, sweep: Sweep) -> list[Case]:
        if sweep is self._start:
            return self.varied
        self._tried += OTHERS
        return [*self._hard, *islice(cycle(self.varied), self._tried - OTHERS, self._tried)]

    def _is_unbeaten(self, sweep: Sweep) -> bool:
        own, context = self._merits(sweep), sweep.first.context
        rivals = (each for each in self.held if each.holds and each.first.context == context)
        return not any((self._merits(each) >= own).all() for each in rivals)

    def _merits(self, sweep: Sweep) -> Any:
        outputs = self._summary(sweep)
        return np.array([o.sign * outputs.get(o.output, np.nan) for o in self._study.objectives])

    def _as_one(self, sweep: Sweep) -> Trial:
        first, summary = sweep.results[sweep.wanted[0]], self._summary(sweep)
        safe = first.safe if first.state == "failed" else sweep.holds
        if first.state == "completed":
            # A loop that was not measured reads as if it were at its limit.
            summary = {name: limit.value for name, limit in self._limits.items()} | summary
        return replace(first, outputs=first.outputs | summary, safe=safe)

    def _summary(self, sweep: Sweep) -> dict[str, float]:
        """Over all cases. Those that it has not run are taken to differ as the best's did."""
        cases, own = list(sweep.results), self._over(sweep, sweep.results)
        best = next((each for each in reversed(self.held) if each.holds), None)
        if best is None or sweep.stage == 4 or not best.results.keys() >= {*cases}:
            return own
        whole, part = self._over(best, best.results), self._over(best, cases)
        for name in own.keys() & whole.keys() & part.keys():
            if name not in self._limits and whole[name] * part[name] > 0:
                own[name] *= whole[name] / part[name]
            else:
                own[name] += whole[name] - part[name]
        return own

    def _over(self, sweep: Sweep, cases: Iterable[Case]) -> dict[str, float]:
        """The objectives' means in the nominal plant, and each limit's worst reading in any."""
        readings = {case: self._readings(sweep.results[case], case, sweep) for case in cases}
        found = {}
        for name in (each.output for each in self._study.objectives):
            if values := [r[name] for case, r in readings.items() if name in r and not case.plant]:
                found[name] = float(np.mean(values))
        for name, limit in self._limits.items():
            if values := [each[name] for each in readings.values() if name in each]:
                found[name] = min(values, key=limit.margin)
        return found


def _plants(study: Study) -> list[Params]:
    """The nominal one, and a Latin hypercube that is pushed towards the ends of the ranges."""
    cases = min(CASES, study.budget // RUNS_FOR_EACH)
    count = max(cases // (len(study.scenarios) or 1), 2) * bool(study.varied)
    rng, plants = np.random.default_rng(study.seed), [dict[str, Any]() for _ in range(count + 1)]
    for name, spec in study.varied.items():
        shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        axis = Axis(spec)
        for plant, share in zip(
            plants, axis.snap(np.append(0.5, rng.permutation(shares))), strict=True
        ):
            plant[name] = axis.decode(float(share))
    return plants
