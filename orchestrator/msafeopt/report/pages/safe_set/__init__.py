"""The safe-set map, as `map.js` draws it: slices through the best trial, at several moments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt.journal import History
from msafeopt.optimizer import Optimizer
from msafeopt.report.pages import style
from msafeopt.report.pages.charts import Marked, reading
from msafeopt.report.pages.safe_set.scale import MapAxis
from msafeopt.report.pages.safe_set.scene import Scene
from msafeopt.report.pages.safe_set.slices import affordable, by_cell, by_column
from msafeopt.scoring.comparable import comparable


def safe_set(
    history: History, final: Optimizer, marked: Marked, importance: Mapping[str, float]
) -> dict[str, Any] | None:
    """`final` has every result, of which one at least is complete. None if nothing can vary."""
    study, ended = history.study, history.ended
    first = next(trial for trial in ended if trial.state == "completed")
    scene = Scene(history, final, marked.get("best", first))
    scales = [MapAxis(scene.space, i) for i, a in enumerate(scene.space.axes) if a.low < a.high]
    if not scales:
        return None
    scales.sort(key=lambda s: (s.name != study.safety_parameter, -importance.get(s.name, 0)))
    if study.capped and len(scales) > 1:
        moments = scene.moments(len(scales) - 1)
        slices = by_column(scene, scales, moments)
    else:
        # Early on, the search was nowhere near a slice through its best trial.
        moments = scene.moments(1) if len(scales) <= 2 else [len(ended)]
        scales = scales[: affordable(scene)]
        slices = by_cell(scene, scales, moments)
    return {
        "moments": moments,
        "objective": style.label(study.objective.output, 24),
        "maximize": study.objective.maximize is not None,
        "markers": style.markers(study),
        "legend": {
            "outside": "expected past a limit" if study.safety.simulator else "not certified",
            "edge": "expected boundary" if study.safety.simulator else "certified boundary",
        },
        "marked": {name: trial.id for name, trial in marked.items()},
        "axes": [_axis(scene, scale) for scale in scales],
        "trials": {
            "id": [trial.id for trial in ended],
            "kind": [style.kind(study, trial) for trial in ended],
            "reading": [reading(trial, study.objective.output) for trial in ended],
            "distance": np.linalg.norm(scene.points - scene.middle, axis=1).round(3).tolist(),
        },
        "path": [] if study.capped else _path(scene, marked),
        "slices": slices,
    }


def _axis(scene: Scene, scale: MapAxis) -> dict[str, Any]:
    return {
        "name": scale.name,
        "layout": scale.layout,
        "steps": scale.stepped,
        "trials": scale.places([(t.params | t.context)[scale.name] for t in scene.ended]),
        "offsets": (scene.points - scene.middle)[:, scale.index].round(3).tolist(),
    }


def _path(scene: Scene, marked: Marked) -> list[int]:
    """The study's own trials that beat all before them, by their place in order of completion."""
    study, path, record = scene.study, [], -np.inf
    readings = comparable(study, scene.ended, scene.centre.scenario)
    for place, trial in enumerate(scene.ended):
        earlier = trial.basis == "warm-start" and trial not in marked.values()
        if earlier or trial.id not in readings:
            continue
        if (merit := study.objective.sign * readings[trial.id]) > record:
            path.append(place)
            record = merit
    return path
