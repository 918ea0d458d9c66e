"""Candidates on a grid: every combination of levels."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.search.columns.field import Field, GridField
from msafeopt.search.columns.table import Columns
from msafeopt.search.columns.view import View
from msafeopt.search.lattice import Lattice
from msafeopt.search.situation import Situation
from msafeopt.study.space import points_at


class Grid:
    """It keeps its fields from one choice to the next."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self.s = np.broadcast_to(lattice.heights, (len(lattice.x), len(lattice.heights)))
        self.alive: Mask = np.ones(len(lattice.x), dtype=bool)
        self._context: Floats | None = None
        self._fields: list[Field] = []

    def columns(self, view: View) -> Columns:
        now, context = view.now, view.now.permits.low[view.now.space.size :]
        x = self._lattice.columns(context)
        if self._context is None or not np.array_equal(context, self._context):
            self._context = context
            self._fields = [GridField(output, x, self.s) for output in view.outputs]
        for field, output in zip(self._fields, view.outputs, strict=True):
            field.update(output)
        safe = np.tile(self._lattice.heights <= now.permits.high[0] + 1e-12, (len(x), 1))
        edge = None
        if view.cap:
            safe = self._under_boundary(now, x, safe)
        else:
            from scipy.ndimage import binary_erosion  # It is slow to load, and seldom needed.

            rows, levels = np.nonzero(safe)
            safe[rows, levels] = now.safe_set.passes(points_at(self.s[rows, levels], x[rows]))
            inner = binary_erosion(safe.reshape(self._lattice.shape), border_value=1)
            edge = safe & ~inner.reshape(safe.shape)
        return Columns(view, x, self.s, safe, edge, self._fields, self.alive)

    def _under_boundary(self, now: Situation, x: Floats, cells: Mask) -> Mask:
        """The cells up to each column's boundary; with the plain model, the paper's S_t."""
        if now.study.model.kind != "plain":
            return cells & (self.s <= now.safe_set.boundary(x, self._highest_anchors(now))[:, None])
        likely = cells
        if not now.study.safety.lipschitz:
            for field in self._fields[1:]:
                likely = field.under(likely, field.output.limit)
        boundary = now.safe_set.boundary(x, np.where(likely, self.s, 0).max(axis=1))[:, None]
        cells = cells & (likely | (self.s == 0) | (self.s == boundary))
        return np.asarray(cells & (self.s <= boundary))

    def _highest_anchors(self, now: Situation) -> Floats:
        """By column. The lattice runs through the levels of its last axis first."""
        heights, anchors = np.zeros(len(self.s)), now.known.anchors
        columns = np.zeros(len(anchors), dtype=np.intp)
        for index, axis in enumerate(now.space.axes[1 : now.space.size], 1):
            assert axis.levels is not None
            columns = columns * len(axis.levels) + axis.nearest(anchors[:, index])
        np.maximum.at(heights, columns, anchors[:, 0])
        return heights
