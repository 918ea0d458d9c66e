"""The covariance between results that all samples of a signal share: linear, plus Matérn 5/2.

    K(x, y) = 1 + x.y + (1 + r + r^2 / 3) exp(-r),    r = sqrt(5) |x - y| / length

Inputs are (count, features), in factors of e from a centre, and each feature has a weight.
"""

import numpy as np

from msafeopt.arrays import Floats

LEAST_WEIGHT = 0.3
"""A parameter that has had no effect so far still counts for this share of the strongest."""


class CurveKernel:
    """On some results, with its eigenvalues and their basis. It remembers what it was last asked,
    since many signals may share it, and a mean is mostly followed by its band."""

    def __init__(self, inputs: Floats, weights: Floats, length: float) -> None:
        self._weights, self._rate = weights, np.sqrt(5) / length
        self._scaled = inputs * weights
        self._squares = np.einsum("ij,ij->i", self._scaled, self._scaled)
        self._asked, self._rotated = inputs.tobytes(), np.empty(0)
        self._answer = self._between(inputs)
        eigenvalues, self.basis = np.linalg.eigh(self._answer)
        self.eigenvalues: Floats = np.maximum(eigenvalues, 0)

    def to_results(self, inputs: Floats) -> Floats:
        """(count, results)."""
        if (asked := inputs.tobytes()) != self._asked:
            self._asked, self._answer, self._rotated = asked, self._between(inputs), np.empty(0)
        return self._answer

    def squares_in_basis(self, inputs: Floats) -> Floats:
        """The same along each eigenvector, squared."""
        kernel = self.to_results(inputs)
        if not self._rotated.size:
            self._rotated = (kernel @ self.basis) ** 2
        return self._rotated.reshape(kernel.shape)

    def variance(self, inputs: Floats) -> Floats:
        return np.asarray(2 + inputs**2 @ self._weights**2)

    def _between(self, inputs: Floats) -> Floats:
        scaled = inputs * self._weights
        products = scaled @ self._scaled.T
        squares = np.einsum("ij,ij->i", scaled, scaled)[:, None] + self._squares - 2 * products
        r = self._rate * np.sqrt(np.abs(squares))
        return np.asarray(1 + products + (1 + r + r * r / 3) * np.exp(-r))


def weights_for(inputs: Floats, values: Floats) -> Floats:
    """By feature: how much the curves move with it, by a straight line, as a share of the most."""
    count, width = inputs.shape
    centred = inputs - inputs.mean(axis=0)
    gram = centred.T @ centred
    if count <= width + 2 or not gram.trace():
        return np.ones(width)
    ridge = 0.01 * gram.trace() / width * np.eye(width)
    norms = np.linalg.norm(np.linalg.solve(gram + ridge, centred.T) @ values, axis=1)
    return np.asarray(np.maximum(np.sqrt(norms / (norms.max() + 1e-300)), LEAST_WEIGHT))
