"""The `gymnasium` evaluator: episodes of any environment under the user's policy."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators.aborts import keeping
from msafeopt_workers.evaluators.conditions import filled, in_each_condition
from msafeopt_workers.evaluators.options import check_options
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


@dataclass(frozen=True)
class Settings:
    """The evaluator's options, as `docs/evaluators.md` describes them."""

    env: str
    policy: str
    peaks: Mapping[str, int | list[int] | str] = field(default_factory=dict)
    measure: str | None = None
    episodes: int = 1
    steps: int | None = None
    seed: int | None = None
    env_options: Mapping[str, Any] = field(default_factory=dict)
    reset_options: Mapping[str, Any] | None = None

    @classmethod
    def read(cls, spec: EvaluatorSpec) -> Self:
        """Checks them in every condition, and gives those of the first."""
        if spec.added:
            raise EvaluatorError(
                f"the gymnasium evaluator cannot excite the loop {next(iter(spec.added))}. Run the"
                " episode in a Python evaluator, and add `trial.excitation` to the action there"
            )
        return in_each_condition(spec, lambda context: cls.under(spec, context))[0]

    @classmethod
    def under(cls, spec: EvaluatorSpec, context: Mapping[str, Any]) -> Self:
        options = filled(spec, spec.options, context)
        if any(options.get(name) != spec.options.get(name) for name in ("policy", "measure")):
            raise EvaluatorError("all trials have the same `policy` and `measure`")
        check_options("gymnasium", cls, options, _unmet)
        return cls(**options)

    @property
    def env_is_reference(self) -> bool:
        """Gymnasium has a `module:Id-v0` form of its own, so only files are taken for ours."""
        return ".py:" in self.env

    def locate(self, folder: Path) -> str:
        env = Reference(self.env, folder).locate() if self.env_is_reference else self.env
        if self.measure:
            Reference(self.measure, folder).locate()
        return f"Gymnasium episodes of {env}, under {Reference(self.policy, folder).locate()}"


def _unmet(name: str, value: Any) -> str | None:
    """What the option must be, if it is not."""
    if name in ("env", "policy", "measure"):
        return None if isinstance(value, str) else "text"
    if name in ("episodes", "steps", "seed"):
        least = 0 if name == "seed" else 1
        return None if type(value) is int and value >= least else f"a whole number from {least} up"
    if not isinstance(value, Mapping):
        return "a mapping"
    if name == "peaks":
        for output, source in value.items():
            indices = source if isinstance(source, list | tuple) and source else [source]
            if not isinstance(source, str) and any(type(index) is not int for index in indices):
                return "a mapping to an index of the observation, a list of them, or a key"
            if output in OWN_OUTPUTS:
                return f"free of the names {', '.join(OWN_OUTPUTS)}"
    return None


class Episodes:
    """Returns the mean `return`, and each watched value's worst over all episodes."""

    def __init__(self, spec: EvaluatorSpec, folder: Path) -> None:
        self._spec, self._folder, self._series = spec, folder, spec.judged is not None
        self._settings = settings = Settings.read(spec)
        self._policy = Reference(settings.policy, folder).load()
        self._measure = Reference(settings.measure, folder).load() if settings.measure else None
        self._env = _make(settings, folder)

    def __call__(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        if (settings := Settings.under(self._spec, trial.context)) != self._settings:
            former, self._env, self._settings = self._env, _make(settings, self._folder), settings
            former.close()
        worst: dict[str, float] = {}
        courses: dict[str, list[float]] = {}
        with keeping(worst):
            means = self._means(params, trial, worst, courses)
        return means | worst | (courses if self._series else {})

    def _means(
        self,
        params: Mapping[str, Any],
        trial: Job,
        worst: dict[str, float],
        courses: dict[str, list[float]],
    ) -> dict[str, float]:
        import numpy as np

        settings = self._settings
        seed = trial.seed if settings.seed is None else settings.seed
        values = {**trial.context, **params}
        totals = dict.fromkeys(OWN_OUTPUTS, 0.0)
        for episode in range(settings.episodes):
            act = self._start_policy(values)
            observation, _ = self._env.reset(seed=seed + episode, options=settings.reset_options)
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
                if terminated or truncated or step == settings.steps:
                    break
            totals["steps"] += step
            totals["terminated"] += bool(terminated)
        return {name: total / settings.episodes for name, total in totals.items()}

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
        for name, source in self._settings.peaks.items():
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


def _make(settings: Settings, folder: Path) -> Any:
    import gymnasium

    try:
        if settings.env_is_reference:
            env = Reference(settings.env, folder).load()(**settings.env_options)
        else:
            options: dict[str, Any] = {"max_episode_steps": settings.steps, **settings.env_options}
            env = gymnasium.make(settings.env, **options)
    except gymnasium.error.Error as error:
        advice = f"it needs MuJoCo; {MUJOCO_ADVICE}" if "mujoco" in str(error).lower() else error
        raise EvaluatorError(f"the environment {settings.env} cannot be made: {advice}") from None
    return env
