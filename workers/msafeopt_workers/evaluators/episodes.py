"""The `gymnasium` evaluator: episodes of any environment under the user's policy."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators.aborts import keeping
from msafeopt_workers.evaluators.conditions import filled, in_each_condition
from msafeopt_workers.evaluators.options import Must, check_options, is_mapping, is_text
from msafeopt_workers.evaluators.reference import Reference
from msafeopt_workers.outputs import numbers_in
from msafeopt_workers.simulators.catalog import MUJOCO_ADVICE

OWN_OUTPUTS = ("return", "steps", "terminated")
_BLOWN_UP = {
    "mjWARN_BADQPOS": "a position",
    "mjWARN_BADQVEL": "a velocity",
    "mjWARN_BADQACC": "an acceleration",
    "mjWARN_BADCTRL": "a control",
}


def _are_sources(peaks: Any) -> bool:
    def is_source(source: Any) -> bool:
        indices = source if isinstance(source, list | tuple) and source else [source]
        return isinstance(source, str) or all(type(index) is int for index in indices)

    return is_mapping(peaks) and all(map(is_source, peaks.values()))


def _whole_from(least: int) -> Must:
    return Must(f"a whole number from {least} up", lambda n: type(n) is int and n >= least)


_TEXT, _MAPPING = Must("text", is_text), Must("a mapping", is_mapping)
_SOURCES = Must("a mapping to an index of the observation, a list of them, or a key", _are_sources)
_NEW_NAMES = Must(f"free of the names {', '.join(OWN_OUTPUTS)}", set(OWN_OUTPUTS).isdisjoint)


@dataclass(frozen=True)
class EpisodeOptions:
    """As `docs/evaluators.md` describes them."""

    env: Annotated[str, _TEXT]
    policy: Annotated[str, _TEXT]
    peaks: Annotated[Mapping[str, Any], _SOURCES, _NEW_NAMES] = field(default_factory=dict)
    measure: Annotated[str | None, _TEXT] = None
    episodes: Annotated[int, _whole_from(1)] = 1
    steps: Annotated[int | None, _whole_from(1)] = None
    seed: Annotated[int | None, _whole_from(0)] = None
    env_options: Annotated[Mapping[str, Any], _MAPPING] = field(default_factory=dict)
    reset_options: Annotated[Mapping[str, Any] | None, _MAPPING] = None

    @property
    def env_is_reference(self) -> bool:
        """Gymnasium has a `module:Id-v0` form of its own, so only files are taken for ours."""
        return ".py:" in self.env


def _read(spec: EvaluatorSpec, context: Mapping[str, Any]) -> EpisodeOptions:
    options = filled(spec, spec.options, context)
    if any(options.get(name) != spec.options.get(name) for name in ("policy", "measure")):
        raise EvaluatorError("all trials have the same `policy` and `measure`")
    check_options("gymnasium", EpisodeOptions, options)
    return EpisodeOptions(**options)


def _checked(spec: EvaluatorSpec) -> EpisodeOptions:
    """Checks them in every condition, and gives those of the first."""
    if spec.added:
        raise EvaluatorError(
            f"the gymnasium evaluator cannot excite the loop {next(iter(spec.added))}. Run the"
            " episode in a Python evaluator, and add `trial.excitation` to the action there"
        )
    return in_each_condition(spec, lambda context: _read(spec, context))[0]


class Episodes:
    """Returns the mean `return`, and each watched value's worst over all episodes."""

    def __init__(self, spec: EvaluatorSpec) -> None:
        self._spec, self._folder = spec, spec.root
        self._options = options = _checked(spec)
        self._policy = Reference(options.policy, spec.root).load()
        self._measure = Reference(options.measure, spec.root).load() if options.measure else None
        self._env = _make(options, spec.root)

    @staticmethod
    def locate(spec: EvaluatorSpec) -> str:
        options, folder = _checked(spec), spec.root
        env = Reference(options.env, folder).locate() if options.env_is_reference else options.env
        if options.measure:
            Reference(options.measure, folder).locate()
        return f"Gymnasium episodes of {env}, under {Reference(options.policy, folder).locate()}"

    def __call__(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        if (options := _read(self._spec, trial.context)) != self._options:
            former, self._env, self._options = self._env, _make(options, self._folder), options
            former.close()
        worst: dict[str, float] = {}
        courses: dict[str, list[float]] = {}
        with keeping(worst):
            means = self._means(params, trial, worst, courses)
        return means | worst | ({} if self._spec.judged is None else courses)

    def _means(
        self,
        params: Mapping[str, Any],
        trial: Job,
        worst: dict[str, float],
        courses: dict[str, list[float]],
    ) -> dict[str, float]:
        import numpy as np

        options = self._options
        seed = trial.seed if options.seed is None else options.seed
        values = {**trial.context, **params}
        totals = dict.fromkeys(OWN_OUTPUTS, 0.0)
        for episode in range(options.episodes):
            act = self._start_policy(values)
            observation, _ = self._env.reset(seed=seed + episode, options=options.reset_options)
            for step in itertools.count(1):
                action = act(observation)
                observation, reward, terminated, truncated, info = self._env.step(action)
                if cause := self._divergence(action, observation):
                    raise EvaluatorError(f"the simulation diverged at step {step}: {cause}")
                totals["return"] += float(reward)
                for name, value in self._watch(observation, action, info).items():
                    # Unlike `max`, these keep a NaN, so that a broken episode never looks safe.
                    worst[name] = float(np.maximum(np.max(value), worst.get(name, -np.inf)))
                    if episode == 0:
                        courses.setdefault(f"{name}(t)", []).append(float(np.max(value)))
                if terminated or truncated or step == options.steps:
                    break
            totals["steps"] += step
            totals["terminated"] += bool(terminated)
        return {name: total / options.episodes for name, total in totals.items()}

    def close(self) -> None:
        self._env.close()

    def _divergence(self, action: Any, observation: Any) -> str | None:
        """MuJoCo only warns, and goes on with no force or from rest: the episode reads calm."""
        if not all(map(math.isfinite, numbers_in(action))):
            return "the policy's action is not a finite number"
        if getattr(observation, "dtype", None) in ("float32", "float64") and math.isnan(
            observation.min()
        ):
            return "the observation holds NaN"
        data: Any = getattr(getattr(self._env, "unwrapped", None), "data", None)
        if type(data).__name__ == "MjData":
            import mujoco

            for kind, what in _BLOWN_UP.items():
                if data.warning[getattr(mujoco.mjtWarning, kind)].number:
                    return f"MuJoCo found {what} that is NaN or huge"
        return None

    def _start_policy(self, values: dict[str, Any]) -> Any:
        if isinstance(self._policy, type):
            return self._policy(values)
        return lambda observation: self._policy(observation, values)

    def _watch(self, observation: Any, action: Any, info: Mapping[str, Any]) -> dict[str, Any]:
        import numpy as np

        watched = {}
        for name, source in self._options.peaks.items():
            try:
                if not isinstance(source, str):
                    value = np.take(np.asarray(observation, dtype=float), source)
                elif isinstance(observation, Mapping) and source in observation:
                    value = observation[source]
                else:
                    value = info[source]
            except (LookupError, TypeError):
                raise EvaluatorError(
                    f"peaks.{name}: neither the observation nor the step's info has {source!r}"
                ) from None
            watched[name] = np.abs(value)
        if self._measure:
            watched.update(self._measure(observation, action, info))
        return watched


def _make(options: EpisodeOptions, folder: Path) -> Any:
    import gymnasium

    try:
        if options.env_is_reference:
            return Reference(options.env, folder).load()(**options.env_options)
        keys: dict[str, Any] = {"max_episode_steps": options.steps, **options.env_options}
        return gymnasium.make(options.env, **keys)
    except gymnasium.error.Error as error:
        advice = f"it needs MuJoCo; {MUJOCO_ADVICE}" if "mujoco" in str(error).lower() else error
        raise EvaluatorError(f"the environment {options.env} cannot be made: {advice}") from None
