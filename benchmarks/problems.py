"""Random problems whose limited output is monotone in the safety parameter.

Nothing about one can be guessed from its study: units, offsets, directions and shapes all vary.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from msafeopt import Study
from msafeopt.trial import Params

Floats = NDArray[np.float64]
SHAPES = ("linear", "square", "root", "exponential", "sigmoid", "quartic", "mixed")
NOISE = 0.02
"""Of each output's range over the safe points."""
STEEP_SPREAD = 1.2


def _shape(name: str, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    rate, steep, middle = rng.uniform(2, 6), rng.uniform(6, 16), rng.uniform(0.3, 0.7)
    raw: Callable[[Floats], Floats] = {
        "linear": lambda s: s,
        "square": lambda s: s**2,
        "root": np.sqrt,
        "exponential": lambda s: np.exp(rate * s),
        "sigmoid": lambda s: 1 / (1 + np.exp(-steep * (s - middle))),
        "quartic": lambda s: s**4,
        "mixed": lambda s: np.sqrt(s) + rate * s**3,
    }[name]
    low, high = raw(np.array([0.0, 1.0]))
    return lambda s: (raw(s) - low) / (high - low)


def _waves(size: int, length: float, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    """A smooth random function with a standard deviation of about 1."""
    rates, phases = rng.normal(size=(size, 24)) / length, rng.uniform(0, 2 * np.pi, 24)
    weights = rng.normal(size=24) / np.sqrt(12)
    return lambda z: np.cos(z @ rates + phases) @ weights


class Problem:
    """In the unit cube, maximise `f` with `g <= 1`; the study disguises both."""

    def __init__(
        self, seed: int, size: int, *, noisy: bool | None = None, steep: bool = False
    ) -> None:
        """Two columns differ in slope by up to 6 times; if `steep`, by up to 36 times."""
        self._rng = rng = np.random.default_rng([seed, size])
        self.seed, self.size = seed, size
        self.shape = SHAPES[seed % len(SHAPES)]
        self.noisy = bool(seed // len(SHAPES) % 2) if noisy is None else noisy
        self._rise = _shape(self.shape, rng)
        stretch = np.sqrt(size / 2)
        self._base = _waves(size - 1, rng.uniform(0.2, 0.5) * stretch, rng)
        self._gain = _waves(size - 1, rng.uniform(0.2, 0.5) * stretch, rng)
        self._waves = _waves(size, rng.uniform(0.2, 0.4) * stretch, rng)
        self._base_height = rng.choice([0, rng.uniform(0.1, 0.7)], p=[0.2, 0.8])
        self._gain_spread, self._trend = rng.uniform(0.1, 0.6), rng.uniform(0, 3)
        self._gain_spread = STEEP_SPREAD if steep else self._gain_spread
        self._crossing = float(self._rise(np.array(rng.uniform(0.35, 0.85))))

        self._sample = sample = rng.random((20_000, size))
        self._safe = sample[self.g(sample) <= 1]
        self._noise = NOISE * self.noisy * np.ptp([self.f(self._safe), self.g(self._safe)], axis=1)
        self._lows = rng.uniform(-10, 10, size) * 10 ** rng.uniform(-2, 2, size)
        self._spans = 10 ** rng.uniform(-2, 3, size)
        self._units = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-4, 4, 2)
        self._offsets = self._units * rng.uniform(-50, 50, 2)
        self._flipped = bool(rng.integers(2))
        self.names = ["s", *(f"x{index}" for index in range(1, size))]

    def f(self, points: Floats) -> Floats:
        return self._waves(points) + self._trend * points[:, 0]

    def g(self, points: Floats) -> Floats:
        x = points[:, 1:]
        base = self._base_height * (1 + np.tanh(self._base(x))) / 2
        gain = np.exp(self._gain_spread * np.tanh(self._gain(x) / 1.5) * 1.5)
        room = 1 - self._base_height / 2
        return base + room * gain * self._rise(points[:, 0]) / self._crossing

    @cached_property
    def optimum(self) -> float:
        """The best safe `f`: the best of a random sample, polished."""
        values = self.f(self._safe)
        best = float(values.max())
        for start in self._safe[np.argsort(-values)[[0, 3, 10, 30]]]:
            found = minimize(
                lambda z: -self.f(z[None])[0],
                start,
                method="SLSQP",
                bounds=[(0, 1)] * self.size,
                constraints={"type": "ineq", "fun": lambda z: 1 - self.g(z[None])[0]},
            )
            if self.g(found.x[None])[0] <= 1 + 1e-6:
                best = max(best, -float(found.fun))
        return best

    @property
    def roughness(self) -> float:
        """How much `g` can rise in a sideways move of 0.25, from the upper half of the safe set."""
        points = self._safe[:4000][self.g(self._safe[:4000]) > 0.5]
        if not len(points):
            return 0.0
        moves = np.random.default_rng(0).normal(size=points.shape)
        moves[:, 0] = 0
        moves *= 0.25 / np.linalg.norm(moves, axis=1, keepdims=True)
        return float(np.quantile(self.g(np.clip(points + moves, 0, 1)) - self.g(points), 0.98))

    def regret(self, points: Floats) -> Floats:
        """0 at the optimum, and 1 for the average safe point."""
        return (self.optimum - self.f(points)) / (self.optimum - self.f(self._safe).mean())

    @property
    def unit_of_regret(self) -> float:
        """A regret of 1, in the units of the study's objective."""
        return float(abs(self._units[0]) * (self.optimum - self.f(self._safe).mean()))

    def margin(self, points: Floats) -> Floats:
        """To the limit, in the study's units."""
        return abs(self._units[1]) * (1 - self.g(points))

    @property
    def ranges(self) -> tuple[float, float]:
        """Of each output over the safe points, in the study's units."""
        f, g = np.abs(self._units) * np.ptp([self.f(self._safe), self.g(self._safe)], axis=1)
        return float(f), float(g)

    def study(self, **settings: object) -> Study:
        parameters: dict[str, dict[str, object]] = {
            name: {"low": float(low), "high": float(low + span)}
            for name, low, span in zip(self.names, self._lows, self._spans, strict=True)
        }
        parameters["s"]["safe_end"] = "high" if self._flipped else "low"
        limit = float(self._offsets[1] + self._units[1])
        required = {
            "name": "random",
            "parameters": parameters,
            "objective": {"maximize" if self._units[0] > 0 else "minimize": "f"},
            "constraints": {"g": {"max" if self._units[1] > 0 else "min": limit}},
            "seed": self.seed,
        }
        return Study(**{**required, **settings})

    def point(self, params: Params) -> Floats:
        point = (np.array([params[name] for name in self.names]) - self._lows) / self._spans
        point[0] = 1 - point[0] if self._flipped else point[0]
        return np.clip(point, 0, 1)

    def evaluate(self, params: Params) -> dict[str, float]:
        point = self.point(params)[None]
        values = np.array([self.f(point)[0], self.g(point)[0]])
        values += self._noise * self._rng.normal(size=2)
        f, g = self._offsets + self._units * values
        return {"f": float(f), "g": float(g)}
