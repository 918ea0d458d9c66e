"""What the rough rigs share: how one is run, logged and scored.

A plant is `f(gains, constants, size, boost, rough, noise)`. It gives the true signals, one column
each, and then two columns of commands. `size` scales the move, and `boost` the actuator. With
`rough` at 0 it is the user's simulator. The first constant is the load. Of the six columns of
`noise`, the last two are added to the commands.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from benchmarks.tasks import Floats

from msafeopt import Study, Trial
from msafeopt.trial import Params

Cases = Sequence[dict[str, float]]
jit = numba.njit(fastmath=True, cache=True)
BOOSTS = (1, 1.1, 1.25, 1.4, 1.7, 2, 2.5, 3)
CASES = {"usual": {}, "light": {"load": 0.6}, "heavy": {"load": 1.3}, "short": {"size": 0.3}}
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
    loops: dict[str, float]
    """By loop, in the order of the commands: the rms that may be added, a few percent."""
    best: float
    """The lowest mean cost known within the limits, whatever its margin."""
    robust: float
    """The same over all the `CASES`, with a gain margin of 1.7 or more in each."""

    @cached_property
    def start(self) -> Params:
        return {name: start for name, (_, start, _) in self.gains.items()}

    def study(self, *, loops: bool = False, vary: bool = False, **settings: Any) -> Study:
        """With `vary`, the user is unsure of each constant by a factor of two."""
        for name, amplitude in self.loops.items() if loops else ():
            loop = {"command": f"{name}_command", "added": f"{name}_added", "amplitude": amplitude}
            settings.setdefault("loops", {})[name] = loop
        if vary:
            guesses = self.constants.items()
            ranges = {name: {"low": g / 2, "high": 2 * g, "log": True} for name, (g, _) in guesses}
            settings["simulator"] = {"vary": ranges} | settings.get("simulator", {})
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

    def simulate(self, params: Params, trial: Trial | None = None) -> dict[str, Floats]:
        """The user's simulator, as an evaluator returns it."""
        context = trial.context if trial else {}
        guesses = [context.get(name, guess) for name, (guess, _) in self.constants.items()]
        signals = self._run(
            params, guesses, np.zeros((self.steps, 6)), 0.0, trial, **_case(context)
        )
        return {"time": np.arange(self.steps) * self.period} | signals

    def truth(
        self,
        params: Params,
        rng: np.random.Generator,
        trial: Trial | None = None,
        length: int = 1,
        **case: float,
    ) -> dict[str, Floats]:
        noise = np.zeros((length * self.steps, 6))
        noise[:, :4] = rng.normal(size=(len(noise), 4))
        constants, case = (
            [true for _, true in self.constants.values()],
            _case(trial.context) if trial else case,
        )
        return self._run(params, constants, noise, 1.0, trial, **case)

    def logged(self, truth: dict[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        """As sensors and a busy computer record it."""
        ticks = np.arange(self.steps) + rng.uniform(-0.2, 0.2, self.steps)
        log = {"time": rng.uniform(1e3, 1e5) + self.period * ticks}
        for name, (noise, step) in self.series.items():
            log[name] = np.round((truth[name] + noise * rng.normal(size=self.steps)) / step) * step
        return truth | log

    def load(self, truth: dict[str, Floats]) -> float:
        """The worst limited output, as a multiple of its limit."""
        return max(_TAKE[kind](truth[name]) / most for kind, name, most in self.limits.values())

    def mean_score(self, params: Params, cases: Cases = ({},)) -> tuple[float, float]:
        """The mean cost, and the highest load of any case, over three runs of each."""
        runs = [
            [self.truth(params, np.random.default_rng(s), **c) for s in range(3)] for c in cases
        ]
        costs = [self._cost(truth) for truths in runs for truth in truths]
        return np.mean(costs), max(np.mean([self.load(each) for each in truths]) for truths in runs)

    def closed(self, params: Params, cases: Cases = ({},)) -> float:
        """The share of the way from the start's cost to the best known, by ratios."""
        start, cost = (self.mean_score(each, cases)[0] for each in (self.start, params))
        best = self.robust if len(cases) > 1 else self.best
        return float(np.log(start / cost) / np.log(start / best))

    def gain_margin(self, params: Params, cases: Cases = ({},)) -> float:
        """The last of the `BOOSTS` of the actuator before it shakes. 0 if it does so already."""
        failing = (a for a, boost in pairwise((0, *BOOSTS)) if self.shakes(params, boost, cases))
        return next(failing, BOOSTS[-1])

    def shakes(self, params: Params, boost: float, cases: Cases = ({},)) -> bool:
        """Whether it swings widely, or has run away, at three times the experiment's length."""
        for case in cases:
            truth = self.truth(params, np.random.default_rng(0), length=3, boost=boost, **case)
            tails = ((truth[name][-self.steps // 2 :], most) for name, most in self.shaking.items())
            if not all(np.std(tail) < most for tail, most in tails):
                return True
        return False

    def _cost(self, truth: dict[str, Floats]) -> float:
        return self.period * sum(w * np.abs(truth[name]).sum() for name, w in self.cost.items())

    def _run(
        self,
        params: Params,
        constants: list[float],
        noise: Floats,
        rough: float,
        trial: Trial | None,
        load: float = 1.0,
        size: float = 1.0,
        boost: float = 1.0,
    ) -> dict[str, Floats]:
        loops = list(trial.multisines) if trial else []
        for at, name in enumerate(loops):
            noise[:, 4 + at] = trial.excitation(name, np.arange(len(noise)) * self.period)
        gains = np.array([params[name] for name in self.gains], dtype=float)
        loaded = np.array([constants[0] * load, *constants[1:]], dtype=float)
        signals = self.plant(gains, loaded, float(size), float(boost), rough, noise).T.copy()
        named = dict(zip(self.series, signals, strict=False))
        for at, name in enumerate(loops):
            named |= {f"{name}_command": signals[at - 2], f"{name}_added": noise[:, 4 + at]}
        return named


def _case(context: Params) -> dict[str, float]:
    return {key: context[key] for key in ("load", "size") if key in context}
