"""What a verification's results say of its setting."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median, stdev
from typing import Any

from scipy.special import stdtrit

from msafeopt.diagnostics.readback import MISSED
from msafeopt.journal.verification import Conclusion, Verification
from msafeopt.journal.verification.rounds import PairedRound, RoundsSoFar
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.stopping import describe_violation
from msafeopt.safety.known import CLEARLY
from msafeopt.signals.loops.limit import most_sensitivity
from msafeopt.study.parts import Objective
from msafeopt.study.space import Space
from msafeopt.trial import Params, Trial

CONFIDENCE = 0.95
_SPARE_ROUNDS, _SPARE_SHARE = 2, 0.2
"""So many rounds may be lost to failed trials and made up for, or this share if that is more."""
_RINGING_SCATTER = 0.05
"""The search tunes right up to the most ringing, so its best reads a little to either side."""
_CLEARLY_SENSITIVE = 1.25
"""One peak so many times its limit is no noise, and a loop that near to shaking is not run on."""

Ruling = tuple[Conclusion, str]
Stored = dict[str, Any]


def judged(
    optimizer: Optimizer, verification: Verification, trials: Sequence[Trial]
) -> Verification:
    """With the verdict that its own `trials` call for."""
    results = _Results(optimizer, verification, trials)
    checks, gains = list(results.checks()), list(results.improvements())
    outcome = results.violation() or results.other_values()
    outcome = outcome or _past_a_margin(checks) or results.lost_rounds()
    if outcome is None and results.complete:
        outcome = _worse(gains) or ("passed", "")
    if outcome is None:
        checks, gains = [], []
    verdict, reason = outcome or ("unfinished", "")
    return replace(verification, verdict=verdict, reason=reason, checks=checks, improvements=gains)


class _Results:
    def __init__(
        self, optimizer: Optimizer, verification: Verification, trials: Sequence[Trial]
    ) -> None:
        self._optimizer, self._study, self._trials = optimizer, optimizer.study, trials
        self._params, self._start = verification.params, verification.start
        self._runs, self._compared = verification.runs, len(verification.settings) > 1
        self._rounds = RoundsSoFar(self._study, verification, trials)
        self.complete = not (self._rounds.scenarios_left or self._rounds.running)

    def violation(self) -> Ruling | None:
        broken = [trial for trial in self._trials if trial.safe is False]
        for trial in broken:
            if trial.params == self._params:
                return "failed", describe_violation(self._study, trial) + _in(trial.scenario)
        for trial in broken:
            where = "at the start" if trial.params == self._start else "on the way to a setting"
            what = describe_violation(self._study, trial) + _in(trial.scenario)
            return "inconclusive", f"{what}, {where}"
        return None

    def other_values(self) -> Ruling | None:
        """With `readback`: a rig that no longer takes the setting as it did is not running it."""
        study, space = self._study, Space(self._study)
        ran = [t for t in self._optimizer.trials if t.params == self._params and t.safe]
        for trial in (each for each in self._trials if each.params == self._params and each.safe):
            now, before = study.used(trial), study.used(ran[0])
            for name in study.readbacks:
                axis = space.axes[space.names.index(name)]
                if abs(axis.encode(now[name]) - axis.encode(before[name])) > MISSED:
                    fact = f"in trial {trial.id} the rig used {name} = {now[name]:.6g}"
                    return "inconclusive", f"{fact}, and in trial {ran[0].id} {before[name]:.6g}"
        return None

    def lost_rounds(self) -> Ruling | None:
        """A failed trial shows no limit to have held, and may be what instability looks like."""
        rounds = self._rounds
        lost = [each for each in rounds.all if rounds.is_lost(each)]
        own = [each for each in lost if self._only_the_setting_failed(each)]
        failures = [trial for each in lost for trial in each.trials if trial.state == "failed"]
        last = f". Trial {failures[-1].id}: {failures[-1].reason}" if failures else ""
        too_many = len(lost) > max(_SPARE_ROUNDS, _SPARE_SHARE * self._runs * len(rounds.scenarios))
        if too_many and self._compared and own == lost:
            if any(each.following for each in own):
                return None  # The start may yet fail too.
            return "failed", f"it gave no result in {len(own)} rounds, where the start did{last}"
        if too_many or (self.complete and len(own) > len(lost) - len(own) + 1):
            return "inconclusive", f"{len(lost)} of {len(rounds.all)} rounds gave no result{last}"
        return None

    def _only_the_setting_failed(self, round: PairedRound) -> bool:
        """An excited trial also fails where its signal is too weak, so that is not counted."""
        failed = [(t.params, t.excited) for t in round.trials if t.state == "failed"]
        return failed == [(self._params, False)]

    def checks(self) -> Iterator[Stored]:
        """A limit of the study's holds in every trial. The two default ones hold for the median,
        since to pass them is no violation and their readings are noisy."""
        study = self._study
        for scenario in self._rounds.scenarios:
            ours, starts = (self._at(each, scenario) for each in (self._params, self._start))
            for name, bound in study.constraints.items():
                worst, at_start = (
                    min(_readings(each, name), key=bound.margin, default=None)
                    for each in (ours, starts)
                )
                held = None if worst is None else bound.margin(worst) >= 0
                yield _check(name, scenario, bound.describe(), "worst", worst, at_start, held)
            for loop in study.loops:
                if f"{loop}.sensitivity" not in study.constraints:
                    yield self._sensitivity(loop, scenario, ours, starts)
            if ringing := self._ringing(ours):
                excess, held = self._typical(ringing, _RINGING_SCATTER, CLEARLY)
                before, limit = self._ringing(starts), f"at most {_RINGING_SCATTER}"
                yield _check("ringing", scenario, limit, "median", excess, _median(before), held)

    def _sensitivity(
        self, loop: str, scenario: str | None, ours: list[Trial], starts: list[Trial]
    ) -> Stored:
        """The search's limit. But a rig whose start now reads higher is not the setting's fault."""
        name = f"{loop}.sensitivity"
        anew = _readings(starts, name)
        most = most_sensitivity(self._study, loop, self._optimizer.trials, scenario)
        most = max(most, _median(anew) or 0)
        peak, held = self._typical(_readings(ours, name), most, _CLEARLY_SENSITIVE * most)
        return _check(name, scenario, f"at most {most:.3g}", "median", peak, _median(anew), held)

    def _typical(
        self, readings: list[float], most: float, clearly: float
    ) -> tuple[float | None, bool | None]:
        """The reading that counts, and whether it is within `most`: None until that is known."""
        if not readings:
            return None, None
        if max(readings) > clearly:
            return max(readings), False
        if self.complete:
            return median(readings), median(readings) <= most
        return median(readings), None

    def _ringing(self, trials: list[Trial]) -> list[float]:
        plain = (trial for trial in trials if trial.state == "completed" and trial.twin_of is None)
        return [each for each in map(self._optimizer.ringing, plain) if each is not None]

    def _at(self, params: Params | None, scenario: str | None) -> list[Trial]:
        there = (t for t in self._trials if (t.params, t.scenario) == (params, scenario))
        return [trial for trial in there if trial.safe is not None]

    def improvements(self) -> Iterator[Stored]:
        if self.complete and self._compared:
            yield from map(self._improvement, self._study.objectives)

    def _improvement(self, aim: Objective) -> Stored:
        """Student's interval for paired readings, each the mean of one round from each scenario."""
        assert self._start is not None
        runs = list(zip(*map(self._rounds.whole, self._rounds.scenarios), strict=True))
        after, before = (
            [fmean(each.reading(params, aim.output) or 0 for each in run) for run in runs]
            for params in (self._params, self._start)
        )
        gains = [aim.sign * (new - old) for new, old in zip(after, before, strict=True)]
        gain, count, start, now = fmean(gains), len(gains), fmean(before), fmean(after)
        lower = upper = None
        if count > 1:
            half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * stdev(gains) / count**0.5
            lower, upper = gain - half, gain + half
        return {
            "output": aim.output,
            "start": start,
            "recommended": now,
            "amount": gain,
            "lower": lower,
            "upper": upper,
            "confidence": CONFIDENCE,
            "share": gain / abs(start) if start and start * now >= 0 else None,
        }


def _check(
    name: str,
    scenario: str | None,
    limit: str,
    reading: str,
    recommended: float | None,
    start: float | None,
    held: bool | None,
) -> Stored:
    values = {"reading": reading, "recommended": recommended, "start": start, "held": held}
    return {"name": name, "scenario": scenario, "limit": limit} | values


def _readings(trials: list[Trial], name: str) -> list[float]:
    readings = (trial.outputs.get(name) for trial in trials)
    return [each for each in readings if isinstance(each, int | float)]


def _median(readings: list[float]) -> float | None:
    return median(readings) if readings else None


def _past_a_margin(checks: list[Stored]) -> Ruling | None:
    for check in checks:
        if check["held"] is False:
            what = f"{check['name']} was {check['recommended']:.3g}, and must be {check['limit']}"
            if (check["name"], check["reading"]) == ("ringing", "median"):
                what = "it rings"
            return "failed", what + _in(check["scenario"])
    return None


def _worse(improvements: list[Stored]) -> Ruling | None:
    """A setting that read worse does not pass. It is given up only if noise cannot explain that."""
    outcome: Ruling | None = None
    for gain in (each for each in improvements if each["amount"] < 0):
        fact = f"{gain['output']} was {-gain['amount']:.3g} worse than at the start"
        if gain["upper"] is not None and gain["upper"] < 0:
            return "failed", fact
        outcome = "inconclusive", f"{fact}, which may be noise. More runs would tell"
    return outcome


def _in(scenario: str | None) -> str:
    return f" in the scenario {scenario}" if scenario else ""
