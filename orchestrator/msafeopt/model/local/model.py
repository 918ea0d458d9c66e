"""What a setting would give, by the results around it.

    curve  = trust * the simulator's curve + a process
    output = the measure of the curves + trust * the simulator's remainder + a process

The *remainder* is what the curves leave unexplained of a reading: all of it, where there are none.
So a number is a curve of one sample, and a simulator is a prior mean. `trust` is fitted to the
changes that the rig has shown, so a simulator that explains none of them counts for nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.local.bands import follows_from, interval
from msafeopt.model.local.curves import BySeries
from msafeopt.model.local.loop import LoopForecast, LoopModel
from msafeopt.model.local.process import LEFT_OVER, SIMULATOR_ERROR, Process, Slope, stretches
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Trial

OF_CURVES = Slope(median=0.1, spread=2.0)
"""Before any result, a gain e times as high changes a curve by about a third of its swing."""
OF_NUMBERS = Slope(median=0.1, spread=3.0)
"""Nothing says what a number's scale is, so this is vaguer."""
OF_RINGING = Slope(median=0.1, spread=1.0)
"""And this is firmer: a loop that has been calm so far can still begin to ring."""
KINK = 1.5
"""The bound of a number is at least this multiple of the worst error that its model has made."""
TRUSTED, MOST_TRUST = 0.35, 1.5
"""A simulator is set aside while the rig shows less than this share of the changes it predicts."""
TELLING = 0.01
"""`trust` is 1 until the simulator has predicted changes of about this share of a scale."""


@dataclass(frozen=True, eq=False)
class Results:
    """Inputs are (count, features), in factors of e. Only the first few results may have curves."""

    inputs: Floats
    readings: Floats
    """(count, outputs), in the user's units. NaN where there is none."""
    curves: Sequence[BySeries] = ()
    ringing: Sequence[BySeries] = ()
    loops: Sequence[tuple[Floats, Trial]] = ()
    """The inputs and the results at which the loops were measured. They may lie farther off."""


class Forecast(NamedTuple):
    """(count, outputs), in the user's units. Bounds are on the change since a point's origin."""

    mean: Floats
    lower: Floats
    upper: Floats
    curves: BySeries
    """Each as a share of its swing: (count, samples, columns)."""


class LocalModel:
    def __init__(
        self,
        study: Study,
        outputs: Sequence[str],
        clocks: BySeries,
        results: Results,
        scales: Floats,
        simulator: "LocalModel | None" = None,
    ) -> None:
        """`scales` are the sizes of changes in the outputs that would matter."""
        self._study, self._outputs, self._results = study, outputs, results
        self.clocks, self.simulator = clocks if results.curves else {}, simulator
        self._scales = scales
        self._of_worst: Process | None = None
        sources = {*study.loop_outputs} if results.loops else set()
        sources |= {name for name, each in study.measures.items() if each.reads and self.clocks}
        self.on_curves = [follows_from(name, study.measures, sources) for name in outputs]
        """By output."""

    @cached_property
    def _stacks(self) -> BySeries:
        """(results, samples, columns). A column stays in one piece, where NumPy is quick."""
        curves = self._results.curves
        return {name: np.array([each[name].T for each in curves]).mT for name in self.clocks}

    @cached_property
    def swings(self) -> BySeries:
        """(columns,): how far each series moves in a response. A fixed target is left out."""
        measured, swings = {each.series for each in self._study.measures.values()}, {}
        for name, stack in self._stacks.items():
            if name in measured or (stack != stack[0]).any():
                swing = np.median(np.ptp(stack, axis=1), axis=0)
                swings[name] = np.where(swing > 0, swing, np.abs(stack).max(axis=(0, 1)) + 1e-150)
        return swings

    @cached_property
    def trust(self) -> float:
        """The rig's changes as a multiple of the simulator's, by least squares. 0 without one."""
        if (simulator := self.simulator) is None:
            return 0.0
        inputs, readings = self._results.inputs, self._results.readings
        pairs = [(readings / self._scales, simulator.mean(inputs) / self._scales)]
        if simulator.clocks and self.clocks:
            theirs = simulator.curves(inputs[: len(self._results.curves)])
            pairs = [(self._stacks[n] / s, theirs[n] / s) for n, s in self.swings.items()]
        shared = own = TELLING**2
        for pair in pairs:
            ours, simulated = (np.nan_to_num(each - each[:1]) for each in pair)
            ours, simulated = ours - ours.mean(axis=0), simulated - simulated.mean(axis=0)
            shared += len(ours) * np.mean(ours * simulated) / len(pairs)
            own += len(ours) * np.mean(simulated**2) / len(pairs)
        return float(np.clip(shared / own, 0, MOST_TRUST))

    @property
    def guided(self) -> bool:
        return self.trust >= TRUSTED

    def curves(self, inputs: Floats) -> BySeries:
        """(count, samples, columns). A fixed target lacks the count."""
        found = {name: stack[0] for name, stack in self._stacks.items()}
        simulated = self._simulated_curves(inputs)
        for name, process in self._of_curves.items():
            found[name] = self._shaped(name, process.mean(inputs)) + simulated.get(name, 0)
        return found

    def curves_and_sds(self, inputs: Floats, origins: Floats) -> tuple[BySeries, BySeries]:
        """Those, and the standard deviation of each sample's change."""
        means, sds = {name: stack[0] for name, stack in self._stacks.items()}, {}
        ends, starts = self._simulated_curves(inputs), self._simulated_curves(origins)
        for name, process in self._of_curves.items():
            means[name], sds[name] = (
                self._shaped(name, a) for a in process.predict(inputs, origins)
            )
            if name in ends:
                means[name] = means[name] + ends[name]
                sds[name] = np.hypot(sds[name], SIMULATOR_ERROR * (ends[name] - starts[name]))
        return means, sds

    def noise_of(self, series: str) -> Floats:
        """(samples, columns): how much a curve varies at one setting."""
        return np.asarray(self._shaped(series, self._of_curves[series].noise[None])[0])

    @cached_property
    def noise(self) -> Floats:
        """By output: the standard deviation of a reading."""
        return np.concatenate([process.noise for process in self._of_remainders])

    def mean(self, inputs: Floats) -> Floats:
        """(count, outputs)."""
        return np.asarray(self._measured(inputs, self.curves(inputs))[0] + self.remainders(inputs))

    def remainders(self, inputs: Floats) -> Floats:
        own = np.hstack([process.mean(inputs) for process in self._of_remainders])
        return np.asarray(own + self._simulated_remainders(inputs))

    def forecast(self, inputs: Floats, origins: Floats, beta: float) -> Forecast:
        """Its bounds are `beta` standard deviations wide."""
        curves, sds = self.curves_and_sds(inputs, origins)
        bands = {name: beta * sd for name, sd in sds.items()}
        value, least, most = self._measured(inputs, curves, bands, beta)
        pairs = [process.predict(inputs, origins) for process in self._of_remainders]
        own, sd = (np.hstack(each) for each in zip(*pairs, strict=True))
        ends, starts = self._simulated_remainders(inputs), self._simulated_remainders(origins)
        # A number has kinks, as where overshoot begins. One that was met may well be met again.
        errors = [KINK * process.worst_error for process in self._of_remainders]
        betas = np.where(self.on_curves, beta, np.maximum(beta, errors))
        mean, width = value + own + ends, betas * np.hypot(sd, SIMULATOR_ERROR * (ends - starts))
        below, above = np.hypot(value - least, width), np.hypot(most - value, width)
        shares = {name: curves[name] / swing for name, swing in self.swings.items()}
        return Forecast(mean, mean - below, mean + above, shares)

    def ringing(self, inputs: Floats, origins: Floats) -> tuple[Floats, Floats]:
        """(count, bands of all series): decay ratios, and the deviation of their change."""
        none = np.empty((len(inputs), 0))
        pairs = [(none, none), *(each.predict(inputs, origins) for each in self._of_ringing)]
        means, sds = zip(*pairs, strict=True)
        return np.hstack(means), np.hstack(sds)

    def worst_ringing(self, inputs: Floats, most: Floats) -> Floats:
        """(count,): what the worst band will read, as a share of its `most`, which never changes.

        A result is judged by that, and the worst of many noisy readings lies well over every mean.
        """
        if not len(most):
            return np.zeros(len(inputs))
        if self._of_worst is None:
            ringing = [np.concatenate([*each.values()], None) for each in self._results.ringing]
            worst = (ringing / most).max(axis=1, keepdims=True)
            at = self._results.inputs[: len(worst)]
            self._of_worst = Process(at, worst, 1 / most.min(), np.arange(2), OF_RINGING)
        return self._of_worst.mean(inputs)[:, 0]

    @cached_property
    def allowances(self) -> dict[str, float]:
        """By loop: its reported sensitivity, which allows for error, over the model's."""
        found = {}
        for name, loop in self._loops.items():
            reported = [trial.outputs[f"{name}.sensitivity"] for _, trial in self._results.loops]
            found[name] = float(np.median((reported * np.abs(1 + loop.gains).min(axis=1))[:3]))
        return found

    def loop_forecasts(self, inputs: Floats, beta: float) -> dict[str, LoopForecast]:
        return {name: loop.forecast(inputs, beta) for name, loop in self._loops.items()}

    @cached_property
    def _loops(self) -> dict[str, LoopModel]:
        measured, found = self._results.loops, {}
        simulated = self.simulator._loops if self.simulator and self.guided else {}
        for name in self._study.loops if measured else ():
            responses = [FrequencyResponse.of(trial.loops[name]) for _, trial in measured]
            inputs = np.array([each for each, _ in measured])
            found[name] = LoopModel(inputs, responses, simulated.get(name))
        return found

    @cached_property
    def _of_curves(self) -> dict[str, Process]:
        inputs, found = self._results.inputs[: len(self._results.curves)], {}
        simulated = self._simulated_curves(inputs)
        slope = OF_CURVES._replace(median=OF_CURVES.median * (LEFT_OVER if simulated else 1))
        for name, swing in self.swings.items():
            stack, samples = self._stacks[name] - simulated.get(name, 0), len(self.clocks[name])
            values = stack.transpose(0, 2, 1).reshape(len(stack), -1)
            edges = stretches(values.shape[1], len(swing))
            found[name] = Process(inputs, values, np.repeat(swing, samples), edges, slope)
        return found

    @cached_property
    def _of_remainders(self) -> list[Process]:
        inputs, found = self._results.inputs, []
        explained = self._measured(inputs, self.curves(inputs))[0]
        remainders = self._results.readings - explained - self._simulated_remainders(inputs)
        extent = np.linalg.norm(np.ptp(inputs, axis=0))
        columns = self._outputs, remainders.T, self._scales, self.on_curves
        for name, values, scale, on_curves in zip(*columns, strict=True):
            read = ~np.isnan(values)
            at, values = (inputs[read], values[read]) if read.any() else (inputs[:1], np.zeros(1))
            # What has been seen may be a tiny part of a steep slope, which no curve shows.
            scale = max(scale, np.ptp(values) / extent if extent and not on_curves else 0.0)
            noise = self._study.model.noise.get(name)
            found.append(Process(at, values[:, None], scale, np.arange(2), OF_NUMBERS, noise))
        return found

    @cached_property
    def _of_ringing(self) -> list[Process]:
        ringing, found = self._results.ringing, []
        for name in ringing[0] if ringing else ():
            values = np.array([each[name].ravel() for each in ringing])
            edges = np.arange(values.shape[1] + 1)
            found.append(
                Process(self._results.inputs[: len(values)], values, 1.0, edges, OF_RINGING)
            )
        return found

    def _measured(
        self, inputs: Floats, curves: BySeries, bands: BySeries | None = None, beta: float = 0.0
    ) -> Floats:
        """(3, count, outputs): see `interval`. 0 for an output that does not follow from curves."""
        responses = {name: Response(self.clocks[name], each) for name, each in curves.items()}
        measures, margins = self._study.measures, self._margins(inputs, beta)
        table = np.zeros((3, len(inputs), len(self._outputs)))
        for at in np.flatnonzero(self.on_curves).tolist():
            table[..., at] = interval(self._outputs[at], measures, responses, bands, margins)
        return table

    def _margins(self, inputs: Floats, beta: float) -> BySeries:
        """The `interval` of each loop's outputs, if the study names any."""
        if not self._study.needed_loop_outputs:
            return {}
        found = {}
        for name, forecast in self.loop_forecasts(inputs, beta).items():
            worst = forecast.margins(forecast.worst)
            for kind, mean in forecast.margins(forecast.mean).items():
                width = np.abs(worst[kind] - mean)
                found[f"{name}.{kind}"] = np.array([mean, mean - width, mean + width])
        return found

    def _simulated_curves(self, inputs: Floats) -> BySeries:
        if self.simulator is None or not self.guided:
            return {}
        return {name: self.trust * each for name, each in self.simulator.curves(inputs).items()}

    def _simulated_remainders(self, inputs: Floats) -> Floats:
        if self.simulator is None or not self.guided:
            return np.zeros((len(inputs), len(self._outputs)))
        return self.trust * self.simulator.remainders(inputs)

    def _shaped(self, series: str, values: Floats) -> Floats:
        """From (count, columns * samples)."""
        return values.reshape(len(values), -1, len(self.clocks[series])).transpose(0, 2, 1)
