"""Checks that span the sections of a study."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

from msafeopt.study import sizes
from msafeopt.study.keys import Keys
from msafeopt.study.loop_checks import check_loops
from msafeopt.study.measures import needed_for
from msafeopt.study.problems import KeyPath, Problem, dotted, quoted, suggestion
from msafeopt.study.settings import RULES_OF_A_SAFETY_PARAMETER
from msafeopt.study.simulator import check_simulator
from msafeopt.trial import Params

RESERVED_NAMES = ("id", "state", "safe", "aborted", "worker", "started", "finished")


def check_study(study: Keys) -> None:
    """Raise a Problem for the first section that does not fit the others."""
    _check_study_name(study.name)
    _check_counts(study)
    check_loops(study)
    _check_names(study)
    _check_measures(study)
    _check_scenarios(study)
    check_simulator(study)
    _check_beginning(study)
    _check_needs_of_search(study)
    _check_grid(study)
    _check_seeds(study)
    _check_lipschitz(study)
    _check_references(study)
    _check_several_objectives(study)
    if study.require:
        from msafeopt.study.region import check_rules  # It needs NumPy.

        check_rules(study)


def _check_name(name: str, *path: str | int) -> None:
    if not name or name != name.strip():
        raise Problem("a name cannot be empty, or start or end with a space", *path)
    if len(name) > sizes.MAX_NAME_LENGTH:
        raise Problem(f"a name can have at most {sizes.MAX_NAME_LENGTH} characters", *path)
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise Problem(f"a name cannot hold control characters, as {quoted(name)} does", *path)


def _check_study_name(name: str) -> None:
    _check_name(name, "name")
    if re.search(r"[/\\]", name) or name in (".", "..") or len(name.encode()) > 255:
        advice = "leave out / and \\, and choose another folder with --out"
        raise Problem(f"{quoted(name)} cannot name a folder; {advice}", "name")


def _check_counts(study: Keys) -> None:
    if not study.constraints:
        raise Problem("needs at least one limit, such as `speed: {max: 10}`", "constraints")
    conditions = "values in `scenarios` and `simulator.vary`"
    for key, entries, most, what in (
        ("parameters", study.ranges, sizes.MAX_PARAMETERS, "parameters and contexts"),
        ("constraints", study.constraints, sizes.MAX_LIMITS, "limits"),
        ("measures", study.measures, sizes.MAX_MEASURES, "measures"),
        ("loops", study.loops, sizes.MAX_LOOPS, "loops"),
        ("require", study.require, sizes.MAX_RULES, "rules"),
        ("scenarios", study.scenarios, sizes.MAX_SCENARIOS, "scenarios"),
        ("simulator", study.varied, sizes.MAX_CONDITIONS, conditions),
        ("scenarios", study.conditions, sizes.MAX_CONDITIONS, conditions),
    ):
        if len(entries) > most:
            raise Problem(f"a study can have at most {most} {what}, not {len(entries):,}", key)


def _check_names(study: Keys) -> None:
    """Each name becomes a column of trials.csv, so it must be free."""
    places: list[tuple[str, KeyPath]] = [
        (name, (section, name))
        for section in ("parameters", "contexts", "constraints")
        for name in getattr(study, section)
    ]
    places += [(n, ("constraints", s.output)) for n, s in study.sides.items() if s.of_band]
    aims = [each.output for each in study.objectives]
    for index, each in enumerate(study.objectives):
        if each.output not in study.constraints or each.output in aims[:index]:
            direction = "minimize" if each.maximize is None else "maximize"
            places.append((each.output, ("objective", *[index] * (len(aims) > 1), direction)))
    places += [(output, ("parameters", n, "readback")) for n, output in study.readbacks.items()]
    places += [(name, ("measures", name)) for name in study.measures if name not in study.reported]
    places += [(name, ("simulator", "vary", name)) for name in study.varied]
    reserved = (*RESERVED_NAMES, *["scenario"] * bool(study.scenarios))
    taken: dict[str, KeyPath] = {}
    for name, path in places:
        _check_name(name, *path)
        if name in reserved:
            raise Problem(f"{name!r} is a column of trials.csv; choose another name", *path)
        if name in taken:
            raise Problem(f"{name!r} already names {dotted(taken[name])}; rename one", *path)
        taken[name] = path


def _check_measures(study: Keys) -> None:
    needed_for(study.measures, study.measures)
    for name, measure in study.measures.items():
        for key, used in measure.inputs:
            if used in study.ranges:
                message = f"{quoted(used)} is a parameter or context, and a measure reads outputs"
                advice = "have the evaluator return it under another name"
                raise Problem(f"{message}; {advice}", "measures", name, key)


def _check_scenarios(study: Keys) -> None:
    others = {name: ("parameters", name) for name in study.parameters}
    others |= {name: ("simulator.vary", name) for name in study.varied}
    for scenario, values in study.scenarios.items():
        _check_name(scenario, "scenarios", scenario)
        for name in values:
            _check_name(name, "scenarios", scenario, name)
            if name in others:
                message = f"{name!r} already names {dotted(others[name])}; rename one"
                raise Problem(message, "scenarios", scenario, name)
    if not study.scenarios:
        return
    if study.contexts:
        raise Problem(
            "cannot go with `scenarios`. Scenarios give one setting for all of them, and contexts"
            " one for each; keep one of the two",
            "contexts",
        )
    if len(study.objectives) > 1:
        raise Problem("must be one output in a study with `scenarios`", "objective")
    if study.search.goal != "global":
        raise Problem("cannot go with `scenarios`; leave it out", "search", "goal")


def _check_beginning(study: Keys) -> None:
    """The search needs something safe to begin from."""
    names = [name for name, parameter in study.parameters.items() if parameter.safe_end]
    if len(names) > 1:
        message = f"only one parameter can have safe_end, and {names[0]!r} has it"
        raise Problem(message, "parameters", names[1], "safe_end")
    if not study.parameters:
        raise Problem("needs at least one, such as `kp: {low: 1, high: 9, start: 2}`", "parameters")
    lacking = [name for name, p in study.parameters.items() if p.start is None and p.count != 1]
    if study.start and lacking:
        others = f" (as do {', '.join(lacking[1:])})" if lacking[1:] else ""
        raise Problem(
            f"needs a `start` too{others}: a start is one whole setting that you know to be safe,"
            " so give every parameter the value that it has there",
            "parameters",
            lacking[0],
        )
    if study.evaluator and study.evaluator.leave == "start" and not study.seeds:
        raise Problem("`start` needs a start, and the parameters have none", "evaluator", "leave")
    if not names and not study.seeds and not study.safety.simulator:
        raise Problem(
            "nothing is known to be safe. Give each parameter its value in a setting that works"
            " today, as in `start: 0.4`. Or, if one is a cap that keeps every limit at one end"
            " whatever the others are, give that one `safe_end: low` or `safe_end: high`",
            "parameters",
        )


def _check_needs_of_search(study: Keys) -> None:
    """Some of the paper's methods are defined along the safety parameter."""
    rule = study.search.rule
    needs = {"prior": "guides", "simulator": "guides", "scenarios": "suit", "loops": "suit"}
    for key, verb in needs.items():
        if getattr(study, key) and rule != "optimistic":
            raise Problem(f"{verb} only the `optimistic` rule; the paper's `{rule}` has none", key)
        if getattr(study, key) and key != "prior" and study.model.kind == "plain":
            raise Problem("cannot go with `model.kind: plain`, the paper's model", key)
    for side in study.sides.values():
        if side.of_band and rule in RULES_OF_A_SAFETY_PARAMETER:
            message = f"is a band, and `{rule}` needs risk to rise one way only; use `optimistic`"
            raise Problem(message, "constraints", side.output)
    if study.safety_parameter is not None:
        return
    search, lack = study.search, "needs a safety parameter, and no parameter has `safe_end`"
    if search.rule in RULES_OF_A_SAFETY_PARAMETER:
        advice = "`optimistic`, `safeopt-mc` and `predvar` need none"
        raise Problem(f"`{search.rule}` {lack}; {advice}", "search", "rule")
    if search.goal == "every-x":
        raise Problem(f"`every-x` {lack}; leave it out", "search", "goal")
    if study.objective.monotone:
        raise Problem(f"{lack}; leave it out", "objective", "monotone")


def _check_several_objectives(study: Keys) -> None:
    if len(study.objectives) == 1:
        return
    search, monotone = study.search, [each.monotone for each in study.objectives]
    misfits: list[tuple[object, KeyPath]] = [
        (search.rule != "optimistic", ("search", "rule")),
        (search.goal != "global", ("search", "goal")),
        (search.stop_gain, ("search", "stop_gain")),
        (study.known_optimum is not None, ("known_optimum",)),
        (any(monotone), ("objective", monotone.index(max(monotone)), "monotone")),
    ]
    for given, path in misfits:
        if given:
            raise Problem("is defined for one objective, and this study has several", *path)


def grid_points(study: Keys) -> int | None:
    """How many settings of the parameters lie on the study's grid, if it has one."""
    grid = study.search.grid
    if grid is None:
        return None
    return math.prod(
        len(p.values) if p.values else min(grid, p.count or grid) for p in study.parameters.values()
    )


def _check_grid(study: Keys) -> None:
    grid, points = study.search.grid, grid_points(study)
    if study.search.elimination == "permanent" and (grid is None or study.contexts):
        raise Problem("`permanent` needs search.grid, and no contexts", "search", "elimination")
    if grid is None or points is None:
        return
    if points > sizes.MAX_GRID_POINTS:
        raise Problem(
            f"{quoted(grid)} points on each of {len(study.parameters)} axes is more than "
            f"{sizes.MAX_GRID_POINTS:,} in all; lower it, or leave it out to search continuously",
            "search",
            "grid",
        )
    for name, p in study.parameters.items():
        if p.max_step is None or p.low is None or p.high is None:
            continue
        gaps = min(grid, p.count or grid) - 1
        gap = p.low * ((p.high / p.low) ** (1 / gaps) - 1) if p.log else (p.high - p.low) / gaps
        if p.max_step < gap * (1 - 1e-9):
            message = f"is less than the grid's spacing ({gap:.4g}), so it could never move"
            raise Problem(message, "parameters", name, "max_step")


def _check_known(names: Iterable[str], known: Collection[str], what: str, *path: str | int) -> None:
    for name in names:
        if name not in known:
            raise Problem(f"is not {what} of this study; {suggestion(name, known)}", *path, name)


def _check_complete(names: Collection[str], needed: Iterable[str], *path: str | int) -> None:
    if missing := [name for name in needed if name not in names]:
        raise Problem(f"must also give {', '.join(missing)}", *path)


def _check_setting(study: Keys, setting: Params, *path: str | int) -> None:
    ranges = study.ranges
    _check_known(setting, ranges, "a parameter or context", *path)
    for name, value in setting.items():
        if not ranges[name].holds(value):
            raise Problem(f"must be {ranges[name].describe()}, not {quoted(value)}", *path, name)


def _check_seeds(study: Keys) -> None:
    for index, seed in enumerate(study.safety.seeds):
        _check_setting(study, seed, "safety", "seeds", index)
        _check_complete(seed, study.parameters, "safety", "seeds", index)
        for name, parameter in study.parameters.items():
            if not parameter.takes(seed[name]):
                message = f"must be a whole multiple of {quoted(parameter.resolution)}"
                raise Problem(message, "safety", "seeds", index, name)


def _check_lipschitz(study: Keys) -> None:
    bounds = study.safety.lipschitz
    if not bounds:
        return
    _check_known(bounds, study.constraints, "a limit", "safety", "lipschitz")
    _check_complete(bounds, study.constraints, "safety", "lipschitz")
    ranges = study.ranges
    for name, bound in bounds.items():
        if isinstance(bound.slope, dict):
            path = ("safety", "lipschitz", name, "slope")
            _check_known(bound.slope, ranges, "a parameter or context", *path)
            # Without its slope nothing is proved along a parameter, and the search would stall.
            parameters = study.parameters.items()
            varying = (n for n, p in parameters if p.safe_end or (p.ordered and p.count != 1))
            _check_complete(bound.slope, varying, *path)


def _check_references(study: Keys) -> None:
    logged = [*study.settings_in_logs, *study.series, "time"]
    _check_known(study.log_names, logged, "a parameter or series", "log_names")
    _check_known(study.model.noise, study.outputs, "the objective or a limit", "model", "noise")
    if isinstance(slopes := study.search.limit_slope, dict):
        _check_known(slopes, study.constraints, "a limit", "search", "limit_slope")
    for index, source in (*enumerate(study.warm_start), *enumerate(study.prior)):
        assumed, path = dict(source.assume), (source.key, index, "assume")
        names = [*study.ranges, *study.readings, "aborted"]
        if study.scenarios:
            names.append("scenario")
            given = str(assumed.pop("scenario", next(iter(study.scenarios))))
            if given not in study.scenarios:
                message = f"{quoted(given)} is no scenario; {suggestion(given, study.scenarios)}"
                raise Problem(message, *path, "scenario")
        _check_setting(study, assumed, *path)
        _check_known(source.columns, names, "a name", source.key, index, "columns")
