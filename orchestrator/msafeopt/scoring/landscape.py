"""What a simulator's truth says of a study's own space and limits."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.signals.kinds import measure_all
from msafeopt.signals.taking import take_measures
from msafeopt.study.region import Region
from msafeopt.study.schema import Study
from msafeopt.study.space import Axis, Space
from msafeopt.trial import Params, Trial, Value
from msafeopt_workers import EvaluatorSpec, Job
from msafeopt_workers.simulators import Truth, truth

_Peak = tuple[float, dict[str, float]]
"""A value, and the setting that has it."""

_SCAN = 100_000
_COLUMN_SCAN = 1_000
_MAX_GRID = 5_000_000
_CHUNK = 20_000
_STARTS = 4
_ZOOMS = 12
_ZOOM_POINTS = 17


class Landscape:
    def __init__(self, study: Study, simulator: Truth) -> None:
        self._study = study
        self._truth = simulator
        self._columns: dict[tuple[Value, ...], tuple[float, float] | None] = {}
        options = study.evaluator.options if study.evaluator else {}
        self._region = Region(study, Space(study))
        self._noisy = bool(simulator.simulator.noise or options.get("noise"))

    @classmethod
    def of(cls, study: Study) -> "Landscape | None":
        """None unless the study is about a built-in simulator, in that simulator's own terms.

        Scenarios and varied constants make several problems of it, with no one truth.
        """
        found = truth(EvaluatorSpec(builtin=study.evaluator.builtin)) if study.evaluator else None
        if (
            found is None
            or study.scenarios
            or study.varied
            or not set(found.simulator.parameters) <= set(study.parameters)
            or not {*study.returned} - {*study.readbacks.values()} <= set(found.simulator.outputs)
            or (study.require and study.contexts)
            or any(type(v) is str for p in study.parameters.values() for v in p.values or ())
        ):
            return None
        return cls(study, found)

    @property
    def searchable(self) -> bool:
        """Whether the simulator is quick enough for its optimum to be found by looking.

        Its quick form gives no series.
        """
        needs_series = any(each.series for each in self._study.needed_measures.values())
        return self._truth.cheap and not needs_series

    def outputs(self, trial: Trial) -> Mapping[str, float]:
        """What a completed trial would have read without noise."""
        if self.searchable:
            return {name: float(v) for name, v in self._table(self._study.used(trial)).items()}
        if not self._noisy:
            return trial.outputs
        outputs = {**trial.outputs, **self._without_noise(trial.params, trial.job)}
        if trial.twin_of is not None:
            plain = self._without_noise(trial.params, None)
            aims = {aim.output for aim in self._study.objectives} & plain.keys()
            outputs |= {name: plain[name] for name in aims}
        return outputs

    def _without_noise(self, params: Params, trial: Job | None) -> Mapping[str, float]:
        numbers, series = self._truth.respond(params, trial)
        # The simulator's own number may have a measure's name, and another meaning.
        numbers = {name: n for name, n in numbers.items() if name not in self._study.measures}
        taken = take_measures(self._study, numbers | series).outputs
        # A loop is measured against its plain trial, so the trial's own margins stand.
        return {name: each for name, each in taken.items() if name not in self._study.loop_outputs}

    def keeps_limits(self, outputs: Mapping[str, Any]) -> Any:
        """A plain trial has no reading for a limit on a loop."""
        limits = [(name, each) for name, each in self._study.constraints.items() if name in outputs]
        return np.all([limit.margin(outputs[name]) >= 0 for name, limit in limits], axis=0)

    @cached_property
    def optimum(self) -> float | None:
        """The best safe objective: on the study's grid if it has one. None if nothing is safe."""
        found = self._search({}, _SCAN) if self.searchable else None
        return found[0] if found else None

    def column_optimum(self, params: Params) -> tuple[float, float] | None:
        """The best safe objective with only the safety parameter free, and that parameter.

        None if nothing there is safe, or if the study has no safety parameter.
        """
        safety = self._study.safety_parameter
        if safety is None:
            return None
        fixed = {k: v for k, v in params.items() if k != safety}
        key = tuple(fixed[name] for name in sorted(fixed))
        if key not in self._columns:
            found = self._search(fixed, _COLUMN_SCAN)
            self._columns[key] = found and (found[0], found[1][safety])
        return self._columns[key]

    def objectives(self, settings: Sequence[Params]) -> Floats:
        columns = {name: [params[name] for params in settings] for name in self._study.parameters}
        return self._table(columns)[self._study.objective.output]

    def boundary(self, params: Params, name: str, values: Sequence[Value]) -> list[float | None]:
        """The furthest safe value of the safety parameter, as `name` takes each of `values`."""
        safety = self._study.safety_parameter
        if safety is None:
            return [None] * len(values)
        parameter = self._study.parameters[safety]
        ladder = np.sort(np.array(Axis(parameter).grid(250), dtype=float))
        ladder = ladder if parameter.safe_end == "low" else ladder[::-1]
        safe = self.safe_cells(params, {name: values, safety: ladder.tolist()})
        return [float(ladder[row][-1]) if row.any() else None for row in safe]

    def safe_cells(self, params: Params, axes: Mapping[str, Sequence[Value]]) -> Mask:
        """Which settings keep every limit, with a dimension for each of `axes`."""
        mesh = np.meshgrid(*(np.array(v, dtype=float) for v in axes.values()), indexing="ij")
        safe = self.keeps_limits(self._table({**params, **dict(zip(axes, mesh, strict=True))}))
        return np.broadcast_to(safe, mesh[0].shape)

    def _table(self, columns: Mapping[str, Any]) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            table, formulas = self._truth.table(columns), self._study.needed_measures
            numbers = {name: column for name, column in table.items() if name not in formulas}
            return measure_all(formulas, {}, numbers)

    def _search(self, fixed: Params, points: int) -> _Peak | None:
        """Scan the free parameters, then zoom in on the best places unless a grid binds them."""
        study = self._study
        free = [name for name in self._truth.simulator.parameters if name not in fixed]
        grid = study.search.grid
        on_grid = grid is not None and grid ** len(free) <= _MAX_GRID
        size = grid if grid and on_grid else round(points ** (1 / len(free)))
        axes = {
            name: np.sort(np.array(Axis(study.parameters[name]).grid(size), dtype=float))
            for name in free
        }
        gains, peaks = self._gains(fixed, axes), []
        for _ in range(1 if on_grid or fixed else _STARTS):
            index = np.unravel_index(gains.argmax(), gains.shape)
            if gains[index] == -math.inf:
                break
            peaks.append((float(gains[index]), _point(axes, index)))
            if not on_grid:
                peaks.append(self._zoom(fixed, axes, index))
            # The next start must be another hill, and not this point's neighbour.
            gains[tuple(slice(max(i - size // 10, 0), i + size // 10 + 1) for i in index)] = -np.inf
        best = max(peaks, key=lambda peak: peak[0], default=None)
        return best and (study.objective.sign * best[0], best[1])

    def _zoom(self, fixed: Params, axes: dict[str, Floats], index: tuple[Any, ...]) -> _Peak:
        best = -math.inf, _point(axes, index)
        reach = {
            name: 4 * float(np.ptp(axis[max(i - 1, 0) : i + 2]))
            for (name, axis), i in zip(axes.items(), index, strict=True)
        }
        for level in range(_ZOOMS):
            window = {}
            for name, axis in axes.items():
                parameter = self._study.parameters[name]
                offsets = np.linspace(-1, 1, _ZOOM_POINTS) * reach[name] / 2**level
                near = np.clip(best[1][name] + offsets * (not parameter.values), axis[0], axis[-1])
                step = float(parameter.step or 0)
                window[name] = np.unique((near / step).round() * step if step else near)
            gains = self._gains(fixed, window)
            index = np.unravel_index(gains.argmax(), gains.shape)
            best = float(gains[index]), _point(window, index)
        return best

    def _gains(self, fixed: Params, axes: dict[str, Floats]) -> Floats:
        """The objective as something to maximise, one dimension an axis; -inf where unsafe."""
        shape = tuple(len(axis) for axis in axes.values())
        gains = np.empty(math.prod(shape))
        for cells in np.array_split(np.arange(gains.size), gains.size // _CHUNK + 1):
            indices = np.unravel_index(cells, shape)
            columns = {name: axes[name][i] for name, i in zip(axes, indices, strict=True)}
            outputs = self._table({**fixed, **columns})
            gain = self._study.objective.sign * outputs[self._study.objective.output]
            allowed = self.keeps_limits(outputs) & self._region.met_by({**fixed, **columns})
            gains[cells] = np.where(allowed & ~np.isnan(gain), gain, -np.inf)
        return gains.reshape(shape)


def _point(axes: dict[str, Floats], index: tuple[Any, ...]) -> dict[str, float]:
    return {name: float(axis[i]) for (name, axis), i in zip(axes.items(), index, strict=True)}
