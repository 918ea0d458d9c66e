"""Candidates on a grid: every combination of levels."""

import math

import numpy as np
from scipy.ndimage import binary_erosion

from msafeopt.arrays import Floats, Mask
from msafeopt.search.columns import Columns
from msafeopt.search.field import Field
from msafeopt.search.situation import Situation
from msafeopt.study import Study
from msafeopt.study.space import Space, points_at

_LARGEST_IMPLIED_GRID = 50_000


class Grid:
    """It keeps its fields from one choice to the next."""

    def __init__(self, space: Space) -> None:
        heights, *others = [np.asarray(axis.levels) for axis in space.axes[: space.size]]
        mesh = np.meshgrid(*others, indexing="ij")
        self.x: Floats = (
            np.stack(mesh, axis=-1).reshape(-1, len(mesh)) if mesh else np.empty((1, 0))
        )
        self.s = np.broadcast_to(heights, (len(self.x), len(heights)))
        self.alive: Mask = np.ones(len(self.x), dtype=bool)
        self._shape = [len(levels) for levels in (*others, heights) if len(levels) > 1] or [1]
        self._context: Floats | None = None
        self._fields: list[Field] = []

    @staticmethod
    def suits(study: Study, space: Space) -> bool:
        """A study asks for a grid, or is a small one by having no continuous parameter."""
        counts = [math.inf if a.levels is None else len(a.levels) for a in space.axes[: space.size]]
        return study.search.grid is not None or math.prod(counts) <= _LARGEST_IMPLIED_GRID

    def columns(self, now: Situation) -> Columns:
        context = now.permits.low[now.space.size :]
        x = np.hstack([self.x, np.tile(context, (len(self.x), 1))])
        if self._context is None or not np.array_equal(context, self._context):
            self._context, self._fields = context, [Field(o, x, self.s) for o in now.outputs]
        for field, output in zip(self._fields, now.outputs, strict=True):
            field.update(output)
        safe, edge = self.s <= now.permits.high[0] + 1e-12, None
        if now.study.capped:
            safe = self._under_boundary(now, x, safe)
            inside = np.logical_or.accumulate(safe[:, ::-1], axis=1)[:, ::-1]
        else:
            rows, levels = np.nonzero(safe)
            safe[rows, levels] = now.safe_set.passes(points_at(self.s[rows, levels], x[rows]))
            inner = binary_erosion(safe.reshape(self._shape), border_value=1)
            inside, edge = safe, safe & ~inner.reshape(safe.shape)
        allowed = now.permits.allowed(x, self.s, inside)
        return now.columns(x, self.s, safe, allowed, edge, self._fields, self.alive)

    def _under_boundary(self, now: Situation, x: Floats, cells: Mask) -> Mask:
        """The paper's S_t is cheap to find on the fields, and shows where to look for the rest."""
        likely = cells
        if not now.study.safety.lipschitz:
            for field in self._fields[1:]:
                likely = field.under(likely, field.output.limit)
        hints = np.where(likely, self.s, 0).max(axis=1)
        boundary = now.safe_set.boundary(x, hints)[:, None]
        if now.study.model.kind == "plain":
            cells = cells & (likely | (self.s == 0) | (self.s == boundary))
        return cells & (self.s <= boundary)
