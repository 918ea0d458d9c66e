"""summary.json: the state and the result of a study, as plain data."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from msafeopt.journal import History
from msafeopt.report.files import Link
from msafeopt.report.improvement import improvement, start_of
from msafeopt.report.rigs import where_rigs_are
from msafeopt.report.state import status_of, violations
from msafeopt.report.words import what_binds
from msafeopt.study.schema import Study
from msafeopt.trial import Trial

if TYPE_CHECKING:
    from msafeopt.optimizer import Optimizer


def summarize(history: History, optimizer: "Optimizer | None" = None) -> dict[str, Any]:
    """Counts leave out warm-start trials, but `best` may be one.

    `optimizer` saves a replay, and must hold exactly the results of `history`.
    """
    summary = counted(history)
    if any(trial.safe for trial in history.ended):
        # Imported late: the model needs SciPy, and a study with no result does not need the model.
        from msafeopt.journal.replay import replay

        summary |= findings(history, optimizer or replay(history))
    return summary


def counted(history: History) -> dict[str, Any]:
    """The summary before any model has been asked."""
    study = history.study
    own = [trial for trial in history.trials if trial.basis != "warm-start"]
    states = Counter(trial.state for trial in own)
    past_limit = sum(trial.safe is False for trial in own)
    link = Link.read(history.folder)
    left = [asdict(setting) for setting, _ in where_rigs_are(history)]
    return {
        "name": study.name,
        "status": status_of(history),
        "stop": asdict(history.stop) if history.stop else None,
        "error": history.error,
        "budget": study.budget,
        **{state: states[state] for state in ("completed", "failed", "interrupted", "running")},
        "warm_start": len(history.trials) - len(own),
        **({"prior": len(history.prior)} if study.prior else {}),
        "violations": len(violations(history)),
        **({"simulator": True, "past_limit": past_limit} if study.safety.simulator else {}),
        "repeats": sum(t.repeat_of is not None and t.uses_budget for t in own),
        "corrections": [
            {"id": trial.id, **each} for trial in history.trials for each in trial.corrections
        ],
        "doubted": [],
        "best": None,
        **({"front": []} if len(study.objectives) > 1 else {}),
        "start": None,
        "improvement": None,
        "binding_limit": None,
        "binding_note": None,
        "gain_bound": None,
        "gain_note": None,
        **({"left": left} if left else {}),
        "warnings": list(history.warnings),
        "mlflow_run_id": link.run_id if link and link.study_id == history.study_id else None,
    }


def findings(history: History, optimizer: "Optimizer") -> dict[str, Any]:
    study, best, binding = history.study, optimizer.best(), optimizer.binding_limit()
    found: dict[str, Any] = {
        "best": _describe(study, optimizer, best) if best else None,
        "doubted": optimizer.doubted,
        "binding_limit": binding,
        "binding_note": what_binds(study, binding),
        "gain_bound": optimizer.gain_bound(),
        "gain_note": optimizer.gain_note(),
    }
    believed = [trial for trial in history.ended if trial.id not in found["doubted"]]
    if best and (start := start_of(study, believed, best)):
        found["start"] = _describe(study, optimizer, start)
        found["improvement"] = improvement(study, found["start"], found["best"])
    if len(study.objectives) > 1:
        found["front"] = [
            {"id": t.id, "params": t.params, "outputs": {n: t.outputs[n] for n in study.outputs}}
            for t in optimizer.front((best.context or None) if best else None)
        ]
    if study.contexts:
        trials = optimizer.best_by_context()
        found["best_by_context"] = [_describe(study, optimizer, trial) for trial in trials]
    if study.search.goal == "every-x" and best:
        rows = optimizer.best_settings(best.context or None)
        found["best_settings"] = [
            {"params": row.params, "objective": row.objective} for row in rows
        ]
    return found


def _describe(study: Study, optimizer: "Optimizer", trial: Trial) -> dict[str, Any]:
    estimates = optimizer.predict(trial.params, trial.context or None).outputs
    objective = study.objective.output
    return {
        "id": trial.id,
        "params": trial.params,
        **({"used": study.used(trial)} if study.readbacks else {}),
        **({"context": trial.context} if study.contexts else {}),
        "outputs": trial.outputs,
        "measurements": len(optimizer.measurements(trial)),
        "estimate": asdict(estimates[objective]),
        "margins": {
            name: limit.margin(trial.outputs[name]) for name, limit in study.constraints.items()
        }
        | {name: side.margin(trial.outputs[side.output]) for name, side in study.sides.items()},
        "predicted": {
            name: {key: getattr(estimates[name], key) for key in ("mean", "lower", "upper")}
            for name in study.outputs
            if name in estimates
        },
    }
