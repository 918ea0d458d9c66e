"""A generator of the `gest-api` standard, for libEnsemble, Optimas and Xopt. It needs `gest`."""

from typing import Any

from gest_api import vocs as standard
from gest_api.generator import Generator

from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.warm_start import load_optimizer


class SafeGenerator(Generator):  # type: ignore[misc]
    """Each variable's `default_value` is its start. `optimizer` has what it found.

    `keys` are further keys of a study, such as `budget`; those under `parameters` add to the
    variables. Or give a whole `study`, which must agree with the VOCS.
    """

    returns_id = True

    def __init__(self, vocs: standard.VOCS, study: Study | None = None, **keys: Any) -> None:
        self.vocs, described = vocs, _described(vocs)
        for name, more in keys.pop("parameters", {}).items():
            described["parameters"][name] = described["parameters"].get(name, {}) | more
        self.optimizer = load_optimizer(
            study.replace(**keys) if study else Study(**described, **keys)
        )
        super().__init__(vocs)

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        study, described = self.optimizer.study, _described(vocs)
        limits = {name: c.model_dump(exclude_none=True) for name, c in study.constraints.items()}
        agree = (
            limits == described["constraints"] and study.parameters.keys() == vocs.variables.keys()
        )
        if study.contexts or not agree:
            raise InputError(
                "the study must have the VOCS's variables and constraints, and no contexts"
            )

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Fewer than asked, or none, while results must come in. ValueError once it has ended."""
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        points: list[dict[str, Any]] = []
        while len(points) < (1 if num_points is None else num_points) and (
            t := self.optimizer.ask()
        ):
            points.append({**t.params, **constants, "_id": t.id})
        if not points and (stop := self.optimizer.stop):
            raise InputError(f"the study has ended: {stop.message}")
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A result with no `_id`, at another setting, or for the second time, is an extra one."""
        study, trials = self.optimizer.study, {trial.id: trial for trial in self.optimizer.trials}
        if unknown := [
            r["_id"] for r in results if r.get("_id", 0) == r.get("_id") and r["_id"] not in trials
        ]:
            raise InputError(f"no point was suggested with the _id {unknown[0]}")
        for result in results:
            outputs = {
                name: result[name] for name in (*study.reported, "aborted") if name in result
            }
            params, trial = (
                {n: result[n] for n in study.parameters if n in result},
                trials.pop(result.get("_id", -1), None),
            )
            if result.get("xopt_error") is True:
                outputs.pop(study.objective.output, None)
            if trial and trial.state in ("running", "interrupted"):
                if params.items() <= trial.params.items():
                    self.optimizer.tell(trial.id, outputs)
                    continue
                self.optimizer.interrupt(trial.id, "the host ran another setting in its place")
            self.optimizer.add((trial.params if trial else {}) | params, outputs)

    def finalize(self) -> None:
        for trial in self.optimizer.trials:
            self.optimizer.interrupt(trial.id, "the host never gave its result")


def _described(vocs: standard.VOCS) -> dict[str, Any]:
    parameters, limits, aims = {}, {}, []
    for name, variable in vocs.variables.items():
        if isinstance(variable, standard.DiscreteVariable):
            parameters[name] = {"values": sorted(variable.values, key=lambda v: (str(type(v)), v))}
        elif isinstance(variable, standard.ContextualVariable):
            raise InputError(
                f"{name}: the standard gives no context before a trial; use msafeopt.run"
            )
        else:
            parameters[name] = dict(zip(("low", "high"), variable.domain, strict=True))
        parameters[name]["start"] = variable.default_value
    for name, limit in vocs.constraints.items():
        if isinstance(limit, standard.BoundsConstraint):
            limits[name] = dict(zip(("min", "max"), limit.range, strict=True))
        else:
            limits[name] = {
                "max" if isinstance(limit, standard.LessThanConstraint) else "min": limit.value
            }
    for name, aim in vocs.objectives.items():
        if isinstance(aim, standard.ExploreObjective):
            raise InputError(f"{name}: an objective must be minimized or maximized")
        aims.append(
            {"maximize" if isinstance(aim, standard.MaximizeObjective) else "minimize": name}
        )
    return {"parameters": parameters, "constraints": limits, "objective": aims}
