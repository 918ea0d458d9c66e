"""Slices of a study with a cap: the cap against each other axis, with a boundary in each column."""

from collections.abc import Sequence

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.report.pages.safe_set.scale import FEW_VALUES, MapAxis
from msafeopt.report.pages.safe_set.scene import Scene, Slice, shading

_MOST_CELLS = 40_000


def slices(scene: Scene, scales: Sequence[MapAxis], moments: Sequence[int]) -> list[Slice]:
    """The first of `scales` is the cap's."""
    cap, *others = scales
    cells = min(_MOST_CELLS, scene.cells) / len(others)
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
