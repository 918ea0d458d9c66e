"""A linear system's frequency response from one short record, by an ARX model of high order.

Each sample is predicted from the past of the output y and of the inputs x: A(z) y = B(z) x + e.
The response is B / A, and 1 / A colours the noise, so least squares gives each frequency its due
weight. A and B are sums of filters with fixed poles, an octave apart, so that some twenty terms
span all time scales. More poles are placed on the resonances that a first fit finds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from msafeopt.arrays import Floats
from msafeopt.signals.loops.response import Complex

_TAPS, _ROUNDS, _DAMPING, _RIDGE, _EARNED = 3, 3, 0.2, 1e-10, 30
_MOST_ROWS = 20_000
"""Of a longer record only so many samples are predicted, each from all of its past."""


@dataclass(frozen=True, eq=False)
class Predictor:
    filters: tuple[complex, ...]
    """The poles of the basis. One with an imaginary part stands for a pair."""
    signals: int
    """The output and the inputs."""
    weights: Floats
    """Of a constant, of the first input now, and then of each filter on each signal."""
    precision: Floats
    """The lower Cholesky factor of the inverse of their covariance."""
    errors: Floats
    cost: float

    def response(self, angles: Floats) -> tuple[Complex, Floats]:
        """From the first input, at these radians a sample; and the rms of its error."""
        z, each = np.exp(1j * angles), self.signals
        basis = np.array([*_basis(self.filters, np.ones_like(z), lambda pole, x: x / (z - pole))])
        a = 1 - self.weights[2::each] @ basis
        gain = (self.weights[1] + self.weights[3::each] @ basis) / a
        slopes = np.zeros((len(self.weights), len(z)), dtype=complex)
        slopes[1], slopes[2::each], slopes[3::each] = 1, gain * basis, basis
        spread = solve_triangular(self.precision, slopes.view(float), lower=True)
        return gain, np.linalg.norm(spread.T.reshape(len(z), -1), axis=1) / np.abs(a)

    @cached_property
    def poles(self) -> Complex:
        """The roots of A: the eigenvalues of the filters' states, with the prediction fed back."""
        count = len(self.weights[2 :: self.signals])
        states, rows = np.eye(count + 1, dtype=complex), list[Complex]()

        def lag(pole: complex, x: Complex) -> Complex:
            rows.append(pole * states[len(rows)] + x)
            return np.asarray(states[len(rows) - 1])

        predicted = self.weights[2 :: self.signals] @ [*_basis(self.filters, states[-1], lag)]
        steps = np.array(rows)
        return np.asarray(np.linalg.eigvals((steps + np.outer(steps[:, -1], predicted))[:, :-1]))


def fitted(signals: Floats) -> Predictor:
    """`signals` are (output and inputs, samples), each of unit size, and 0 before it begins."""
    samples = signals.shape[1]
    slowest = 2 * np.pi / samples
    speeds = np.geomspace(1, slowest, int(-np.log2(slowest)) + 1)
    real = (*[0.0] * _TAPS, *np.exp(-speeds))
    ladder = _filtered(real, signals)
    trust = np.ones(ladder.shape[-1])
    fit = _solve((), real, ladder, signals, trust)
    for _ in range(_ROUNDS):
        trust = _trust(fit.errors)
        pairs = _resonances(fit, trust, samples)
        fit = _solve((), real, ladder, signals, trust)
        if pairs:
            regressors = np.concatenate([_filtered(pairs, signals), ladder])
            sharper = _solve(pairs, real, regressors, signals, trust)
            fit = sharper if sharper.cost < fit.cost - _EARNED * len(pairs) else fit
    return fit


def _basis(
    poles: tuple[complex, ...], signal: Any, lag: Callable[[complex, Any], Any]
) -> Iterator[Any]:
    """The signal through each filter, where `lag` divides by z - pole. The real ones are chained
    by all-passes, which makes them orthonormal (a Takenaka-Malmquist basis)."""
    for pole in poles:
        scale, lagged = np.sqrt(1 - abs(pole) ** 2), lag(pole, signal)
        if pole.imag:
            mirrored = lag(pole.conjugate(), signal)
            yield scale * (lagged + mirrored) / 2
            yield scale * (lagged - mirrored) / 2j
        else:
            yield scale * lagged
            signal = scale**2 * lagged - pole * signal


def _filtered(poles: tuple[complex, ...], signals: Floats) -> Floats:
    """(filters, signals, rows)."""
    from scipy.signal import lfilter  # It is slow to load, and only a study with loops needs it.

    basis = _basis(poles, signals, lambda pole, x: lfilter([0, 1], [1, -pole], x))
    return np.array([_rows(each.real).copy() for each in basis])


def _rows(signals: Floats) -> Floats:
    return signals[:, :: -(-signals.shape[1] // _MOST_ROWS)]


def _solve(
    pairs: tuple[complex, ...],
    real: tuple[float, ...],
    past: Floats,
    signals: Floats,
    trust: Floats,
) -> Predictor:
    """Weighted least squares. The slowest filters are left out if they do not earn their place."""
    output, now = _rows(signals)[:2]
    rows, each = len(output), len(signals)
    regressors = np.vstack([np.ones(rows), now, *past])
    weighted = np.vstack([regressors, output]) * np.sqrt(trust)
    factor = np.linalg.cholesky(weighted @ weighted.T + _RIDGE * rows * np.eye(len(weighted)))
    left = np.cumsum(factor[-1, ::-1] ** 2)[::-1]
    counts = 2 + each * (2 * len(pairs) + np.arange(1, len(real) + 1))
    costs = rows * np.log(left[counts]) + 3 * counts
    kept = int(costs.argmin())
    count = counts[kept]
    weights = solve_triangular(factor[:count, :count].T, factor[-1, :count])
    precision = factor[:count, :count] * np.sqrt((rows - count) / left[count] / 2)
    errors = output - weights @ regressors[:count]
    return Predictor((*pairs, *real[: kept + 1]), each, weights, precision, errors, costs[kept])


def _trust(errors: Floats) -> Floats:
    """Each sample's weight. It is low where something else happened, such as a move or a knock."""
    squares = errors**2
    usual = 2.2 * np.median(squares) + 1e-20
    return np.asarray(5 / (4 + squares / usual))


def _resonances(fit: Predictor, trust: Floats, samples: int) -> tuple[complex, ...]:
    """The fit's lightly damped poles, and one where its errors have a peak that it has missed."""
    roots = np.log(fit.poles[fit.poles.imag > 1e-6])
    roots = roots[-roots.real < _DAMPING * np.abs(roots)]
    power = np.abs(np.fft.rfft(fit.errors * np.sqrt(trust))[1:-1]) ** 2
    if power.max() > 12 * power.mean() and len(trust) == samples:
        angle = 2 * np.pi * (power.argmax() + 1) / samples
        roots = np.append(roots, angle * (1j - 0.05))
    decay = np.maximum(np.abs(roots.real), 1 / samples)
    return tuple(np.exp(1j * roots.imag - decay).tolist())
