"""Which edits to a study may be applied to a run that has already begun."""

import json
import os
from collections.abc import Collection
from typing import Any

from msafeopt.study.problems import KeyPath, Problem
from msafeopt.study.schema import Study


def check_resumable(
    old: Study,
    new: Study,
    *,
    measured: bool = True,
    guided: bool = False,
    measured_loops: Collection[str] = (),
    folder: str | os.PathLike[str] | None = None,
) -> None:
    """Raise InputError if the results recorded for `old`, in `folder`, do not answer `new`.

    Until something has been `measured`, the evaluator may change: it may just have been mistyped.
    So may a loop, until it is among the `measured_loops`. A study that is `guided` has taken the
    results of its simulator.
    """
    recorded = old.out_folder(folder)
    if old.safety.simulator != new.safety.simulator:
        was, use = ("a simulator's", "prior") if old.safety.simulator else ("a safe", "warm_start")
        raise new.error(
            f"was {'removed' if old.safety.simulator else 'added'}, and {recorded} holds {was}"
            f" study, which stays one. Undo the edit to continue it. {_anew(new, use, recorded)}",
            *("safety", "simulator"),
        )
    evaluators = measured and old.evaluator is not None and new.evaluator is not None
    before, after = _problem(old, evaluators), _problem(new, evaluators)
    for key in ("warm_start", "prior"):
        if not getattr(new, key):
            after[key] = before.get(key)
    if measured and not guided and new.searches_simulator and not old.searches_simulator:
        after["simulator"] = True
    if measured and new.safety.simulator:
        before["simulator"], after["simulator"] = _varied(old), _varied(new)
    if measured or guided or old.warm_start or old.prior:
        fixed = {*measured_loops, *(new.loops.keys() - old.loops.keys() if measured else ())}
        before["loops"], after["loops"] = _loops(old, fixed), _loops(new, fixed)
        before["measures"], after["measures"] = _needed_measures(old), _needed_measures(new)
    if new.safety_parameter is None and old.safety_parameter in after["parameters"]:
        # A claim may be withdrawn: the results mean the same without it.
        before["parameters"][old.safety_parameter]["safe_end"] = None
    if "permanent" in (old.search.elimination, new.search.elimination):
        # What was ruled out is remembered by its place on the grid.
        for problem, study in ((before, old), (after, new)):
            problem["search"] = {"grid": study.search.grid}
            problem["parameters"]["(their order)"] = list(study.parameters)
    change = _first_change(before, after, ())
    if change is None:
        return
    advice = _anew(new, "warm_start", recorded)
    if new.is_a_part:
        advice = "To search the simulator anew, give the study another name (or --out)."
    raise new.error(
        f"{change.message}, so this is no longer the study recorded in {recorded}."
        f" Undo the edit to continue it. {advice}",
        *change.path,
    )


def _problem(study: Study, evaluator: bool) -> dict[str, Any]:
    """The keys that give recorded results their meaning."""
    free = {"max_step", "start", *["readback"] * study.safety.simulator}
    keys = study.model_dump(
        mode="json",
        include={"parameters", "contexts", "constraints", "seed", "warm_start", "prior"},
        exclude={"parameters": {"__all__": free}},
    )
    aims = [each.model_dump(exclude={"monotone"}) for each in study.objectives]
    keys["scenarios"] = study.scenarios
    keys["objective"] = aims if len(aims) > 1 else aims[0]
    if evaluator and study.evaluator:
        keys["evaluator"] = study.evaluator.model_dump(mode="json", exclude={"timeout", "leave"})
        keys["evaluator"]["options"].pop("apply_command", None)
        if study.evaluator.builtin == "ros2":
            for option in ("apply", *["use_sim_time"] * study.safety.simulator):
                keys["evaluator"]["options"].pop(option, None)
    return keys


def _varied(study: Study) -> dict[str, Any]:
    return {"vary": {name: each.model_dump(mode="json") for name, each in study.varied.items()}}


def _loops(study: Study, names: Collection[str]) -> dict[str, Any]:
    """How hard a loop is excited does not change what is measured of it."""
    free = {"amplitude"}
    return {n: loop.model_dump(exclude=free) for n, loop in study.loops.items() if n in names}


def _needed_measures(study: Study) -> dict[str, Any]:
    """The others judge nothing, so they may come, go and change."""
    return {name: measure.meaning for name, measure in study.needed_measures.items()}


def _first_change(before: Any, after: Any, path: KeyPath) -> Problem | None:
    if before == after:
        return None
    if isinstance(before, dict) and isinstance(after, dict):
        changes = (_first_change(before.get(k), after.get(k), (*path, k)) for k in before | after)
        return next(filter(None, changes), None)
    if before in (None, []) or after is None:
        return Problem("was removed" if after is None else "was added", *path)
    if path[0] in ("evaluator", "warm_start", "prior"):
        # Commands and options may hold passwords.
        return Problem("was changed", *path)
    return Problem(f"was {_shown(before)} and is now {_shown(after)}", *path)


def _shown(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _anew(study: Study, key: str, folder: os.PathLike[str]) -> str:
    path = os.path.relpath(os.path.realpath(folder), study.folder)
    if set(path) & set("#:[]{},'\"&*!|>%@`"):
        path = json.dumps(path, ensure_ascii=False)
    advice = "To start anew from its results, give the study another name (or --out)"
    return f"{advice} and add `{key}: {path}`."
