"""What the rough rigs share: how one is run, logged and scored.

A plant is `f(gains, constants, size, boost, rough, noise)`. It gives the true signals, one column
each, and then two columns of commands. `size` scales the move, and `boost` the actuator. With
`rough` at 0 it is the user's simulator. The first constant is the load. Of the six columns of
`noise`, the last two are added to the commands.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from benchmarks.tasks import Floats

from msafeopt import Study
from msafeopt.trial import Params

jit = numba.njit(fastmath=True, cache=True)
BOOSTS = (1, 1.1, 1.25, 1.4, 1.7, 2, 2.5, 3)
_TAKE = {"peak": lambda y: np.abs(y).max(), "max": np.max, "rms": lambda y: np.mean(y**2) ** 0.5}


@jit
def clip(value, most):
    return min(max(value, -most), most)


@jit
def smooth_step(t):
    t = min(max(t, 0.0), 1.0)
    return t**3 * (10 - 15 * t + 6 * t * t)


@jit
def late(line, k, samples):
    """What was put into `line` so many samples ago, which need not be whole."""
    whole = int(samples)
    newer = line[k - whole] if k >= whole else 0.0
    older = line[k - whole - 1] if k > whole else 0.0
    return newer + (samples - whole) * (older - newer)


@jit
def counted(value, step, rough):
    """As an encoder reads it."""
    return round(value / step) * step if rough else value


@dataclass(frozen=True)
class Rig:
    plant: Callable[..., Floats]
    steps: int
    period: float
    gains: dict[str, tuple[float, float, float]]
    """Low, start and high."""
    constants: dict[str, tuple[float, float]]
    """The user's guess, and the rig's."""
    series: dict[str, tuple[float, float]]
    """The deviation of the sensor's noise, and its resolution."""
    cost: dict[str, float]
    """By series: the weight of its integrated size."""
    limits: dict[str, tuple[str, str, float]]
    """The kind of measure, its series, and the limit."""
    shaking: dict[str, float]
    """By series: the deviation, long after the move, from which the loop counts as shaking."""
    best: float
    """The lowest mean cost known within the limits, whatever its margin."""

    @cached_property
    def start(self) -> Params:
        return {name: start for name, (_, start, _) in self.gains.items()}

    def study(self, **settings: Any) -> Study:
        measures = {f"iae_{name}": {"iae": name} for name in self.cost}
        measures |= {name: {kind: series} for name, (kind, series, _) in self.limits.items()}
        measures["cost"] = {"formula": " + ".join(f"{w} * iae_{n}" for n, w in self.cost.items())}
        return Study(
            parameters={
                name: {"low": low, "high": high, "start": start, "log": True}
                for name, (low, start, high) in self.gains.items()
            },
            measures=measures,
            objective={"minimize": "cost"},
            constraints={name: {"max": most} for name, (_, _, most) in self.limits.items()},
            **settings,
        )

    def simulate(self, params: Params) -> dict[str, Floats]:
        """The user's simulator, as an evaluator returns it."""
        guesses = np.array([guess for guess, _ in self.constants.values()])
        signals = self.plant(
            self._vector(params), guesses, 1.0, 1.0, 0.0, np.zeros((self.steps, 6))
        )
        return {"time": np.arange(self.steps) * self.period} | self._named(signals)

    def truth(
        self, params: Params, rng: np.random.Generator, boost: float = 1.0, length: int = 1
    ) -> dict[str, Floats]:
        noise = np.zeros((length * self.steps, 6))
        noise[:, :4] = rng.normal(size=(len(noise), 4))
        constants = np.array([true for _, true in self.constants.values()])
        return self._named(
            self.plant(self._vector(params), constants, 1.0, float(boost), 1.0, noise)
        )

    def logged(self, truth: dict[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        """As sensors and a busy computer record it."""
        ticks = np.arange(self.steps) + rng.uniform(-0.2, 0.2, self.steps)
        log = {"time": rng.uniform(1e3, 1e5) + self.period * ticks}
        for name, (noise, step) in self.series.items():
            log[name] = np.round((truth[name] + noise * rng.normal(size=self.steps)) / step) * step
        return log

    def load(self, truth: dict[str, Floats]) -> float:
        """The worst limited output, as a multiple of its limit."""
        return max(_TAKE[kind](truth[name]) / most for kind, name, most in self.limits.values())

    def mean_score(self, params: Params) -> tuple[float, float]:
        """The cost and the load, over three runs."""
        truths = [self.truth(params, np.random.default_rng(seed)) for seed in range(3)]
        costs = [sum(w * np.abs(t[name]).sum() for name, w in self.cost.items()) for t in truths]
        return self.period * np.mean(costs), np.mean([self.load(truth) for truth in truths])

    def closed(self, params: Params) -> float:
        """The share of the way from the start's cost to the best known, by ratios."""
        start = self.mean_score(self.start)[0]
        return float(np.log(start / self.mean_score(params)[0]) / np.log(start / self.best))

    def gain_margin(self, params: Params) -> float:
        """The last of the `BOOSTS` of the actuator before it shakes. 0 if it does so already."""
        pairs = pairwise((0, *BOOSTS))
        return next((before for before, boost in pairs if self.shakes(params, boost)), BOOSTS[-1])

    def shakes(self, params: Params, boost: float) -> bool:
        """Whether it swings widely, or has run away, at three times the experiment's length."""
        truth, tail = self.truth(params, np.random.default_rng(0), boost, 3), -self.steps // 2
        return not all(np.std(truth[name][tail:]) < most for name, most in self.shaking.items())

    def _vector(self, params: Params) -> Floats:
        return np.array([params[name] for name in self.gains], dtype=float)

    def _named(self, signals: Floats) -> dict[str, Floats]:
        return dict(zip(self.series, signals.T.copy(), strict=False))
