"""Slices of the map: under a cap with a boundary in each column, and otherwise cell by cell."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.report.pages.safe_set.scale import FEW_VALUES, MapAxis
from msafeopt.report.pages.safe_set.scene import Scene, Slice, shading

_MOST_CELLS = 80_000
_SIDES = (15, 71)
"""The fewest and the most cells along each side of a slice."""
_AXES = (5, 20)
"""Likewise, how many axes are offered. The slices grow as the square of that."""
_ALONG_ONE_AXIS = 301
_MOST_CELLS_UNDER_A_CAP = 40_000


def affordable(scene: Scene) -> int:
    """How many axes can have a slice for each pair of them."""
    return int(np.clip(math.sqrt(2 * scene.cells) / _SIDES[0], *_AXES))


def by_cell(scene: Scene, scales: Sequence[MapAxis], moments: Sequence[int]) -> list[Slice]:
    """Each pair of axes, around the trials. A single axis gets one slice, of one row."""
    pairs = list(combinations(range(len(scales)), 2))
    side = _ALONG_ONE_AXIS
    if pairs:
        side = int(np.clip(math.sqrt(min(_MOST_CELLS, scene.cells) / len(pairs)), *_SIDES))
    marks = [s.around(scene.points[:, s.index], scene.middle[s.index], side) for s in scales]
    groups: Sequence[tuple[int, ...]] = pairs or [(0,)]
    grids = [_grid(scene, {scales[n].index: marks[n] for n in group}) for group in groups]
    earlier = [
        [optimizer.survey(grid)[0] for grid in grids] for optimizer in scene.before_the_end(moments)
    ]
    found = []
    for number, group in enumerate(groups):
        up, across = group[0], group[-1]
        width = len(marks[across])
        certified, means = scene.final.survey(grids[number])
        certified, means = certified.reshape(-1, width), means.reshape(-1, width)
        frames = [*(frame[number].reshape(-1, width) for frame in earlier), certified]
        places = {scales[n].name: scales[n].places_at(marks[n]) for n in group}
        piece: Slice = {
            "up": up if pairs else None,
            "across": across,
            "x": places[scales[across].name],
            "y": places[scales[up].name] if pairs else None,
            # Among many axes too little of a slice is certified to set the shades by.
            **shading(means, certified | (len(scales) > 2)),
            "certified": [_rows(frame) for frame in frames],
        }
        if pairs and (truth := scene.truth(scales[up], scales[across])):
            piece["truth"] = _rows(truth.safe_cells(scene.centre.params, places))
        if pairs and scene.study.search.goal == "every-x" and up == 0:
            best = scene.best_cells(scales[up], marks[up], means, certified)
            piece["settings"] = {"x": piece["x"], "y": best}
        found.append(piece)
    return found


def _grid(scene: Scene, marks: dict[int, Floats]) -> Floats:
    """Points (cells, axes), row by row, with every other axis as at the centre."""
    mesh = np.meshgrid(*marks.values(), indexing="ij")
    points = np.tile(scene.middle, (mesh[0].size, 1))
    points[:, list(marks)] = np.column_stack([each.ravel() for each in mesh])
    return points


def _rows(mask: Mask) -> list[str]:
    """Each row as ones and zeros, which keeps the page small."""
    return ["".join(row) for row in np.where(mask, "1", "0")]


def by_column(scene: Scene, scales: Sequence[MapAxis], moments: Sequence[int]) -> list[Slice]:
    """The cap, which is first in `scales`, against each other axis."""
    cap, *others = scales
    cells = min(_MOST_CELLS_UNDER_A_CAP, scene.cells) / len(others)
    count = int(np.clip((2 * cells) ** 0.5, FEW_VALUES + 1, 101))
    heights = cap.spread(int(np.clip(cells / count, 9, 51)))
    columns = [_columns(scene, scale, count) for scale in others]
    cuts = np.cumsum([len(each) for each in columns])[:-1]
    earlier = [
        np.split(optimizer.cross_section(np.vstack(columns), np.empty(0))[0], cuts)
        for optimizer in scene.before_the_end(moments)
    ]
    found = []
    for number, scale in enumerate(others):
        boundary, means = scene.final.cross_section(columns[number], heights)
        certified = heights[:, None] <= boundary
        frames = [*(frame[number] for frame in earlier), boundary]
        x = scale.places_at(columns[number][:, scale.index - 1])
        piece = {
            "up": 0,
            "across": number + 1,
            "x": x,
            "y": cap.places_at(heights),
            # The model only guesses at what is not certified.
            **shading(means, certified),
            "ends": cap.places_at(np.array([0.0, 1.0])),
            "boundaries": [cap.places_at(frame) for frame in frames],
        }
        if truth := scene.truth(scale):
            piece["truth"] = truth.boundary(scene.centre.params, scale.name, x)
        if scene.study.search.goal == "every-x":
            # Where the optimiser's table has no row in this slice, its own best cells stand in.
            best = {"x": x, "y": scene.best_cells(cap, heights, means, certified)}
            piece["settings"] = _table(scene, cap, scale) or best
        found.append(piece)
    return found


def _columns(scene: Scene, scale: MapAxis, count: int) -> Floats:
    # The centre's own column too: with many parameters, little else may be certified.
    across = np.unique(np.append(scale.spread(count), scene.middle[scale.index]).round(12))
    columns = np.tile(scene.middle[1:], (len(across), 1))
    columns[:, scale.index - 1] = across
    return columns


def _table(scene: Scene, cap: MapAxis, across: MapAxis) -> Slice | None:
    if set(scene.study.parameters) != {cap.name, across.name}:
        return None
    rows = [row.params for row in scene.final.best_settings(scene.centre.context or None)]
    return {
        key: scale.places([params[scale.name] for params in rows])
        for key, scale in (("x", across), ("y", cap))
    }
