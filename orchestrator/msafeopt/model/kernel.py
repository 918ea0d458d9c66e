"""The covariance function."""

import math
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats

_ROOT_OFFSET = 0.002
"""It keeps the slope of the root finite at the safe end."""


class Matern52:
    """The Matérn 5/2 correlation, on bent and sheared inputs.

    Outputs often change fastest just off the safe end. So the first input counts as
    `s + bend * sqrt(s)`, which adds detail there and takes none away elsewhere. A `shear`, applied
    to the inputs in length scales, lets the kernel follow a ridge that no axis runs along.

    A step spends most of its time here. One matrix product and work in place give the same
    numbers several times sooner than scikit-learn's pairwise distances and temporary arrays.
    """

    def __init__(
        self, length_scale: Floats, bend: float = 0.0, shear: Floats | None = None
    ) -> None:
        self.length_scale, self.bend, self.shear = length_scale, bend, shear

    def terms(self, inputs: Floats) -> Floats:
        """Rows [1, |z|², z], where z is sqrt(5) times the input in length scales."""
        # Laid out by column, since NumPy is slow along a short last axis.
        parts = np.empty((inputs.shape[1] + 2, len(inputs)))
        parts[0], parts[1], parts[2:] = 1, root(inputs[:, 0]), inputs.T
        terms = self._mapping @ parts
        terms[1] = np.add.reduce(np.square(terms[2:], out=parts[2:]))
        return terms.T

    @cached_property
    def _mapping(self) -> Floats:
        """From [1, root, input] to [1, 0, z]. The middle of the unit cube goes near 0."""
        rates = math.sqrt(5) / self.length_scale
        matrix = np.zeros((len(rates) + 2,) * 2)
        matrix[2:, 2:] = (np.eye(len(rates)) if self.shear is None else self.shear.T) * rates
        matrix[0, 0], matrix[2:, 0], matrix[2:, 1] = 1, rates / -2, self.bend * matrix[2:, 2]
        return matrix

    def between(self, a: Floats, b: Floats) -> Floats:
        """The correlations, (len(a), len(b))."""
        return correlations(self.terms(a), partners(self.terms(b)))


def root(s: Floats) -> Floats:
    return np.sqrt(s + _ROOT_OFFSET)


def partners(terms: Floats) -> Floats:
    """Columns [|z|², 1, -2z], whose product with other terms is the squared distance."""
    columns = -2 * terms.T
    columns[0], columns[1] = terms[:, 1], 1
    return columns


def distances(terms: Floats, others: Floats) -> Floats:
    squares = terms @ others
    return np.asarray(np.sqrt(np.abs(squares, out=squares), out=squares))


def correlations(terms: Floats, others: Floats) -> Floats:
    r = distances(terms, others)
    # (1 + r + r²/3) exp(-r), in the fewest passes over the table.
    values = r + 1.5
    values *= values
    values += 0.75
    values *= np.exp(np.subtract(-math.log(3), r, out=r), out=r)
    return values
