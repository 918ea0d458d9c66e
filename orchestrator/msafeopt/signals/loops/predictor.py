"""A linear system's frequency response from one short record, by an ARX model of high order.

Each sample is predicted from the past of the output y and of the inputs x: A(z) y = B(z) x + e.
The response is B / A, and 1 / A colours the noise, so least squares gives each frequency its due
weight. A and B are sums of filters whose poles are an octave apart, so that some twenty terms span
all time scales. More poles are placed on the resonances that a first fit finds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.loops.response import Complex

_TAPS = 3
"""Filters that only delay, for the highest frequencies."""
_RESONANT, _FIRST_GUESS = 0.2, 0.05
"""Dampings: under which a pole gets a filter of its own, and of one that has only left a peak."""
_PEAK, _EARNED = 10, 20
"""A peak in the errors' spectrum is so many times its mean. A new pole must lower the cost by so
much, or it fits noise."""
_UPDATES, _POOLED = 8, 0.5
_NEARBY, _UNUSUAL, _OUTLIER = 20, 1.5, 6
"""Trust falls where the mean square of so many errors is unusual, or one alone is far more so."""
_CHOICE = 1.3
"""The variance is widened by this, for the weights and ridges having been chosen from the data."""
_RIDGE = 1e-10
"""The least, as if each signal had so much noise. A simulator's may have none."""
_MOST_ROWS = 20_000
"""Of a longer record only so many samples are predicted, each from all of its past."""


@dataclass(frozen=True, eq=False)
class Predictor:
    filters: tuple[complex, ...]
    """The poles of the basis. One with an imaginary part stands for a pair."""
    signals: int
    """How many: the output and the inputs."""
    weights: Floats
    """Of a constant, of the first input now, and then of each filter on each signal."""
    spread: Floats
    """Their covariance is noise * spread.T @ spread."""
    regressors: Floats
    trust: Floats
    errors: Floats
    noise: float
    """The variance of the errors that are trusted."""
    cost: float
    """-2 log of the evidence for it."""

    def gain(self, angles: Floats) -> Complex:
        """The response to the first input, at these radians a sample."""
        return self._gain(self._basis_at(angles))

    def sd(self, angles: Floats) -> Floats:
        """The rms of the error in the `gain`."""
        basis, each = self._basis_at(angles), self.signals
        slopes = np.zeros((len(self.weights), len(angles)), dtype=complex)
        slopes[1], slopes[2::each], slopes[3::each] = 1, self._gain(basis) * basis, basis
        spread = self.noise**0.5 * np.linalg.norm(self.spread @ slopes, axis=0)
        return np.asarray(spread / np.abs(1 - self._feedback @ basis))

    def share_of(self, signal: Floats) -> tuple[float, float]:
        """How much of this signal acts as the first input does, and the deviation of that."""
        effect = self.weights[3 :: self.signals] @ _filtered(self.filters, signal[None])[:, 0]
        weighted = self.trust * effect
        explained = self.spread @ (self.regressors @ weighted)
        fresh = max(float(weighted @ effect - explained @ explained), _RIDGE)
        return float(weighted @ self.errors / fresh), float((self.noise / fresh) ** 0.5)

    @cached_property
    def poles(self) -> Complex:
        """The logarithms of the roots of A, one of each pair: growth + 1j * angle, by the sample.

        They are the eigenvalues of the filters' states, with the prediction fed back to them.
        """
        states, rows = np.eye(len(self._feedback) + 1, dtype=complex), list[Complex]()

        def lag(pole: complex, x: Complex) -> Complex:
            rows.append(pole * states[len(rows)] + x)
            return np.asarray(states[len(rows) - 1])

        predicted = self._feedback @ np.array([*_basis(self.filters, states[-1], lag)])
        steps = np.array(rows)
        roots = np.linalg.eigvals((steps + np.outer(steps[:, -1], predicted))[:, :-1])
        roots = roots[(roots.imag > -1e-9) & (roots != 0)]
        return np.asarray(np.log(roots.real + 1j * np.abs(roots.imag)))

    @property
    def _feedback(self) -> Floats:
        return self.weights[2 :: self.signals]

    def _gain(self, basis: Complex) -> Complex:
        b = self.weights[1] + self.weights[3 :: self.signals] @ basis
        return np.asarray(b / (1 - self._feedback @ basis))

    def _basis_at(self, angles: Floats) -> Complex:
        z = np.exp(1j * angles)
        return np.array([*_basis(self.filters, np.ones_like(z), lambda pole, x: x / (z - pole))])


def fitted(signals: Floats, rounds: int = 3) -> Predictor:
    """`signals` are (output and inputs, samples), each of unit size, and 0 before it begins."""
    samples = signals.shape[1]
    slowest = 2 * np.pi / samples
    speeds = np.geomspace(1, slowest, int(-np.log2(slowest)) + 1)
    real = (*[0.0] * _TAPS, *np.exp(-speeds))
    ladder, now = _filtered(real, signals), _rows(signals)
    fit = _solve(real, ladder, now, np.ones(now.shape[1]))
    for _ in range(rounds):
        trust = _trust(fit.errors)
        pairs = _resonances(fit, trust, samples)
        fit = _solve(real, ladder, now, trust)
        if pairs:
            past = np.concatenate([_filtered(pairs, signals), ladder])
            sharper = _solve((*pairs, *real), past, now, trust)
            fit = sharper if sharper.cost < fit.cost - _EARNED * len(pairs) else fit
    return fit


def _basis(
    poles: tuple[complex, ...], signal: Any, lag: Callable[[complex, Any], Any]
) -> Iterator[Any]:
    """The signal through each filter, where `lag` divides by z - pole. The real ones are chained
    by all-passes, which makes them orthonormal (a Takenaka-Malmquist basis)."""
    for pole in poles:
        scale, lagged = (1 - abs(pole) ** 2) ** 0.5, lag(pole, signal)
        if pole.imag:
            mirrored = lag(pole.conjugate(), signal)
            yield scale * (lagged + mirrored) / 2
            yield scale * (lagged - mirrored) / 2j
        else:
            yield scale * lagged
            signal = scale**2 * lagged - pole * signal


def _filtered(poles: tuple[complex, ...], signals: Floats) -> Floats:
    """(filters, signals, rows)."""
    return np.array([_rows(each.real).copy() for each in _basis(poles, signals, _lagged)])


def _lagged(pole: complex, signals: Any) -> Any:
    """y[n] - pole y[n-1] = x[n-1], as a banded system: scipy.signal is too slow to import."""
    from scipy.linalg import get_lapack_funcs  # The report reads this module, and needs no SciPy.

    band = np.repeat([[1], [-pole]], signals.shape[1], axis=1)
    delayed = np.pad(signals, ((0, 0), (1, 0)))[:, :-1]
    return get_lapack_funcs("tbtrs", (band, delayed))(band, delayed.T, uplo="L", diag="U")[0].T


def _rows(signals: Floats) -> Floats:
    return signals[:, :: -(-signals.shape[1] // _MOST_ROWS)]


def _solve(filters: tuple[complex, ...], past: Floats, now: Floats, trust: Floats) -> Predictor:
    """Weighted ridge regression, in which the data choose each weight's ridge (MacKay's updates).

    Neighbouring filters share in that, so that one is not ruled out by chance.
    """
    each, rows = now.shape
    regressors, output = np.vstack([np.ones(rows), now[1], *past]), now[0]
    weighted = regressors * trust
    gram, moment = weighted @ regressors.T, weighted @ output
    neighbours = np.eye(len(gram), k=each)
    neighbours[:2] = 0
    neighbours[1, 3] = 1
    pool = np.eye(len(gram)) + _POOLED * (neighbours + neighbours.T)
    following = np.full(len(gram), _RIDGE * rows)
    for _ in range(_UPDATES):
        ridge = following
        inverse = np.linalg.inv(gram + np.diag(ridge))
        weights, settled = inverse @ moment, 1 - ridge * np.diag(inverse)
        errors = output - weights @ regressors
        noise = trust @ errors**2 / (rows - settled.sum()) + _RIDGE / 100
        following = noise * (pool @ settled) / (pool @ weights**2 + 1e-30)
        following = following.clip(_RIDGE * rows, rows / _RIDGE)
    spread = np.linalg.inv(np.linalg.cholesky(gram + np.diag(ridge)))
    cost = rows * np.log(noise) - np.log(np.diag(spread) ** 2 * ridge).sum()
    return Predictor(
        filters, each, weights, spread, regressors, trust, errors, _CHOICE * noise, cost
    )


def _trust(errors: Floats) -> Floats:
    """Each sample's weight. It is low where something else happened, such as a move or a knock."""
    squares = errors**2
    nearby = np.convolve(squares, np.ones(_NEARBY) / _NEARBY, "same")
    usual = _UNUSUAL * np.median(nearby) + 1e-20
    return np.asarray(usual / np.maximum(usual, np.maximum(nearby, squares / _OUTLIER)))


def _resonances(fit: Predictor, trust: Floats, samples: int) -> tuple[complex, ...]:
    """The fit's lightly damped poles, and one where its errors have a peak that it has missed."""
    poles = fit.poles[np.sin(fit.poles.imag) > 1e-6]
    poles = poles[np.abs(poles.real) < _RESONANT * poles.imag]
    power = np.abs(np.fft.rfft(fit.errors * np.sqrt(trust))[1:-1]) ** 2
    if power.max() > _PEAK * power.mean() and len(trust) == samples:
        angle = 2 * np.pi * (power.argmax() + 1) / samples
        poles = np.append(poles, angle * (1j - _FIRST_GUESS))
    decay = np.maximum(np.abs(poles.real), 1 / samples)
    return tuple(np.exp(1j * poles.imag - decay).tolist())
