"""Between a host's VOCS (variables, objectives, constraints, and so on) and a study."""

import gc
from typing import Any

from gest_api import vocs as standard

from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.study.ranges import Parameter


def study_of(vocs: standard.VOCS, study: Study | None, keys: dict[str, Any]) -> Study:
    """The given study, or the one that the VOCS describes, with these further keys."""
    if study is not None:
        if "parameters" in keys:
            raise InputError("`parameters` cannot go with `study`; set them in the study")
        return study.replace(**keys)
    described = _described(vocs)
    parameters = described["parameters"]
    for name, more in keys.get("parameters", {}).items():
        parameters[name] = parameters.get(name, {}) | more
    return Study(**described | keys | {"parameters": parameters})


def check_served(study: Study) -> None:
    """A point of the standard holds only the variables."""
    unserved = {
        "scenarios": study.scenarios,
        "simulator": study.safety.simulator and study.varied,
        "loops": study.excites,
    }
    for key in filter(unserved.get, unserved):
        raise study.error(
            "cannot go with gest-api, whose points hold no scenario, simulated plant or"
            " excitation; use msafeopt.run or an Optimizer",
            key,
        )


def check_agreement(vocs: standard.VOCS, study: Study) -> None:
    """Raises InputError, which names each point on which the two differ."""
    described, problems = _described(vocs), []
    if study.contexts:
        problems.append("the standard gives no context before a trial")
    for name in sorted(study.parameters.keys() ^ vocs.variables.keys()):
        problems.append(f"only one of them has the variable {name}")
    for name, parameter in study.parameters.items():
        if name in vocs.variables and not _lies_within(parameter, vocs.variables[name]):
            problems.append(f"{name} is {parameter.describe()}, which leaves the VOCS's domain")
    limits = {name: c.model_dump(exclude_none=True) for name, c in study.constraints.items()}
    for name in sorted(limits.keys() | vocs.constraints.keys()):
        if name in study.measures and name not in vocs.constraints:
            continue  # The host never sees a measure, so it need not know of its limit.
        if limits.get(name) != described["constraints"].get(name):
            problems.append(f"their constraints on {name} differ")
    aims = [{"maximize" if o.maximize else "minimize": o.output} for o in study.objectives]
    for aim in described["objective"]:
        if aim not in aims:
            [(direction, name)] = aim.items()
            problems.append(f"the study does not {direction} {name}")
    if problems:
        raise InputError(f"the study must agree with the VOCS: {'; '.join(problems)}")


def add_flags(vocs: standard.VOCS) -> None:
    """libEnsemble passes on only the outputs that the VOCS names, so it must name these."""
    missing = [name for name in ("aborted", "finished") if name not in vocs.all_names]
    flags = {name: standard.Observable(dtype=bool) for name in missing}
    vocs.observables = {**vocs.observables, **flags}
    # A SimSpecs copies its outputs from the VOCS as it is made. One that was made before the
    # generator would lack the flags, and libEnsemble would fail on that. It has to be searched for.
    for fields in gc.get_referrers(vocs):
        if isinstance(fields, dict) and {"sim_f", "outputs", "vocs"} <= fields.keys():
            known = {output[0] for output in fields["outputs"]}
            fields["outputs"] += [(name, bool) for name in missing if name not in known]


def _lies_within(parameter: Parameter, variable: standard.BaseVariable) -> bool:
    if isinstance(variable, standard.DiscreteVariable):
        if parameter.values is not None:
            return set(parameter.values) <= set(variable.values)
        step = parameter.step
        return step is not None and all(
            float(count * step) in variable.values for count in parameter.multiples
        )
    low, high = variable.domain
    ends = parameter.values or (parameter.low, parameter.high)
    return all(isinstance(end, int | float) and low <= end <= high for end in ends)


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
