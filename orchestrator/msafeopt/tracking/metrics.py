"""What is logged of a study: its settings, and the metrics of each trial."""

import json
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from msafeopt.redact import redact
from msafeopt.report.names import Names
from msafeopt.scoring.comparable import is_borrowed
from msafeopt.scoring.scorer import SCORES
from msafeopt.study import Study
from msafeopt.study.ranges import Range
from msafeopt.trial import Trial

_OURS = ("trial_id", "safe_fraction", "gain_bound", *SCORES)
MAX_EXTRA_OUTPUTS = 100
_MAX_KEY = 200
# Servers older than MLflow 2.8 take no more than this.
_MAX_VALUE = 500


def legal_key(name: str) -> str:
    """A key that every MLflow store takes. No slashes: keys must also be well-formed paths."""
    key = re.sub(r"[^\w.\- ]", "_", name)[:_MAX_KEY].strip()
    return key if key and not key.startswith(".") else f"_{key}"


def flatten(settings: Mapping[str, Any]) -> dict[str, str]:
    """Nested settings as run parameters, under dotted keys as in `--set`."""
    names = Names(clean=legal_key)
    flat: dict[str, str] = {}

    def visit(key: str, value: Any) -> None:
        if isinstance(value, Mapping):
            for name, item in value.items():
                visit(f"{key}.{name}" if key else name, item)
        elif value not in (None, []):
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            flat[names.of("setting", key)] = redact(text)[:_MAX_VALUE]

    visit("", settings)
    return flat


def settings(study: Study) -> dict[str, str]:
    nested = study.model_dump(mode="json", exclude={"tracking"})
    for section in ("parameters", "contexts"):
        for name, keys in nested[section].items():
            kept = (key for key, value in keys.items() if value is not False or key == "start")
            nested[section][name] = {key: keys[key] for key in kept}
    return flatten(nested)


class Metrics:
    """Turns what ended trials hold into metrics. Give them in order of completion."""

    def __init__(self, study: Study) -> None:
        self._study = study
        ours = (*_OURS, *["hypervolume"] * (len(study.objectives) > 1))
        self._names = Names(ours, clean=legal_key)
        outputs = [*study.reported, *study.measures, *study.loop_outputs]
        self._outputs = set(outputs)
        self._ranges = study.contexts | study.varied
        self._most_outputs = len(self._outputs) + MAX_EXTRA_OUTPUTS
        # What the study declares is named first, so that no extra output can take its name.
        for kind, names in (
            ("parameter", study.parameters),
            ("context", self._ranges),
            ("output", outputs),
            ("limit", [f"margin.{name}" for name in study.constraints | study.sides]),
        ):
            for name in names:
                self._names.of(kind, name)

    @property
    def renamed(self) -> dict[str, str]:
        """The user's name behind each metric that could not keep it."""
        return {key: name for (_, name), key in self._names.given.items() if key != name}

    def of(self, trial: Trial) -> dict[str, float]:
        study, key = self._study, self._names.of
        row: dict[str, Any] = {
            "trial_id": trial.id,
            "safe_fraction": trial.safe_fraction,
            "gain_bound": trial.gain_bound,
        }
        if trial.repeat_of is not None:
            row[key("trial", "repeat_of")] = trial.repeat_of
        if study.loops:
            row[key("trial", "excited")] = trial.excited
        if trial.scenario in study.scenarios:
            row[key("trial", "scenario")] = list(study.scenarios).index(trial.scenario)
        for name, value in trial.params.items():
            row[key("parameter", name)] = _position(study.parameters[name], value)
        for name in trial.context.keys() & self._ranges.keys():
            row[key("context", name)] = _position(self._ranges[name], trial.context[name])
        own = {n: value for n, value in trial.outputs.items() if not is_borrowed(study, trial, n)}
        return _numbers(row | self._of_outputs(own, trial.scenario))

    def of_best(self, trial: Trial, best: Mapping[str, Any]) -> dict[str, float]:
        """`best` is the summary's, and `trial` the one that it names."""
        row = self.of(
            replace(trial, safe_fraction=None, gain_bound=None, scenario=None, outputs={})
        )
        for scenario, there in best.get("scenarios", {}).items():
            row |= self._of_outputs(there["outputs"], scenario)
        row |= self._of_outputs(best["outputs"], None)
        objective = best["outputs"].get(self._study.objective.output)
        if self._study.scenarios and best["estimate"]:
            objective = best["estimate"]["mean"]
        return _numbers(row | {"objective": objective, "best_objective": objective})

    def _of_outputs(self, outputs: Mapping[str, Any], scenario: str | None) -> dict[str, float]:
        """A scenario's readings have metrics of their own, so that no chart mixes two."""
        key, limits, row = self._names.of, self._study.constraints, {}
        prefix = f"{scenario}." if scenario else ""
        for name, reading in _numbers(outputs).items():
            if self._admit(name):
                row[key("output", prefix + name)] = reading
                if limit := limits.get(name):
                    row[key("limit", f"{prefix}margin.{name}")] = limit.margin(reading)
                    for side in limit.sides(name):
                        row[key("limit", f"{prefix}margin.{side.name}")] = side.margin(reading)
        return row

    def _admit(self, output: str) -> bool:
        if len(self._outputs) < self._most_outputs:
            self._outputs.add(output)
        return output in self._outputs


def _position(allowed: Range, value: Any) -> Any:
    """A metric is a number, so a word is logged as its place in the list."""
    if allowed.values and value in allowed.values and any(type(v) is str for v in allowed.values):
        return allowed.values.index(value)
    return value


def _numbers(row: Mapping[str, Any]) -> dict[str, float]:
    """Those that are finite. An integer may be too large for a float."""
    numbers = {name: value for name, value in row.items() if isinstance(value, int | float)}
    return {name: float(n) for name, n in numbers.items() if abs(n) <= sys.float_info.max}
