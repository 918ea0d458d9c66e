"""summary.json: the state and the result of a study, as plain data."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from msafeopt.journal import History, series
from msafeopt.report.files import RunLink
from msafeopt.report.improvement import improvement, start_of
from msafeopt.report.margins import margins_note
from msafeopt.report.measured import TrialsBySetting, by_scenario, measured, several_conditions
from msafeopt.report.rigs import where_rigs_are
from msafeopt.report.state import unfinished, violations
from msafeopt.report.verification import standing
from msafeopt.report.words import what_binds
from msafeopt.scoring.comparable import mean_objective
from msafeopt.signals.cache import cached, stamp_of
from msafeopt.trial import Trial

if TYPE_CHECKING:
    from msafeopt.optimizer import Optimizer


def summarize(history: History, optimizer: "Optimizer | None" = None) -> dict[str, Any]:
    """Counts leave out warm-start trials, but `best` may be one.

    `optimizer` saves a replay, and must hold exactly the results of `history`.
    """
    summary = counted(history)
    if any(trial.safe for trial in history.ended):
        files = [stamp_of(path) for path in sorted((history.folder / series.FOLDER).glob("*"))]
        summary |= cached(
            "findings",
            lambda *_: findings(history, optimizer or _replayed(history)),
            history.digest,
            files,
        )
    return summary


def _replayed(history: History) -> "Optimizer":
    from msafeopt.journal.replay import replay  # The model needs most of SciPy.

    return replay(history)


def counted(history: History) -> dict[str, Any]:
    """The summary before any model has been asked."""
    study = history.study
    own = [trial for trial in history.trials if trial.basis != "warm-start"]
    searched = [trial for trial in own if not trial.verifies]
    states = Counter(trial.state for trial in searched)
    spent = [trial for trial in own if trial.uses_budget]
    past_limit = sum(trial.safe is False for trial in own)
    link = RunLink.read(history.folder)
    left = [asdict(setting) for setting, _ in where_rigs_are(history)]
    return {
        "name": study.name,
        "status": "paused" if history.paused else history.status,
        "stop": asdict(history.stop) if history.stop else None,
        "error": history.error,
        "budget": study.budget,
        **{state: states[state] for state in ("completed", "failed", "interrupted")},
        "running": len(unfinished(history)),
        **({"verifying": len(own) - len(searched)} if len(own) > len(searched) else {}),
        "warm_start": len(history.trials) - len(own),
        **({"prior": len(history.prior_of(study))} if study.prior or history.guides else {}),
        **({"awaits_simulator": history.awaits_simulator} if study.searches_simulator else {}),
        "violations": len(violations(history)),
        **({"simulator": True, "past_limit": past_limit} if study.safety.simulator else {}),
        "repeats": sum(t.repeat_of is not None and t.twin_of is None for t in spent),
        **({"excited": sum(trial.excited for trial in spent)} if study.loops else {}),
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
        "margins_note": None,
        "gain_bound": None,
        "gain_note": None,
        **({"left": left} if left else {}),
        "warnings": list(history.warnings),
        "mlflow_run_id": link.run_id if link and link.study_id == history.study_id else None,
    }


def findings(history: History, optimizer: "Optimizer") -> dict[str, Any]:
    study, best, binding = history.study, optimizer.best(), optimizer.binding_limit()
    doubted = optimizer.doubted
    results = TrialsBySetting(study, [trial for trial in history.ended if trial.id not in doubted])
    found: dict[str, Any] = {
        "best": _describe(results, optimizer, best) if best else None,
        "doubted": doubted,
        "binding_limit": binding,
        "binding_note": what_binds(study, binding),
        "gain_bound": optimizer.gain_bound(),
        "gain_note": optimizer.gain_note(),
    }
    if best:
        found["margins_note"] = margins_note(study, found["best"])
    if history.verifications:
        found["verification"] = standing(history, best.params, best.context) if best else None
    if best and (start := start_of(results, best)):
        found["start"] = _describe(results, optimizer, start)
        found["improvement"] = improvement(study, found["start"], found["best"])
    if len(study.objectives) > 1:
        front = optimizer.front((best.context or None) if best else None)
        found["front"] = [_on_the_front(results, trial) for trial in front]
    if study.contexts:
        trials = optimizer.best_by_context()
        found["best_by_context"] = [_describe(results, optimizer, trial) for trial in trials]
    if study.search.goal == "every-x" and best:
        rows = optimizer.best_settings(best.context or None)
        found["best_settings"] = [
            {"params": row.params, "objective": row.objective} for row in rows
        ]
    return found


def _on_the_front(results: TrialsBySetting, trial: Trial) -> dict[str, Any]:
    outputs = measured(results.study, results.at(trial.params, trial.context), trial)["outputs"]
    modelled = {name: outputs[name] for name in results.study.outputs if name in outputs}
    return {"id": trial.id, "params": trial.params, "outputs": modelled}


def _describe(results: TrialsBySetting, optimizer: "Optimizer", trial: Trial) -> dict[str, Any]:
    study, runs = results.study, results.at(trial.params, trial.context)
    predicted = {}
    # The models speak for one scenario or plant, and what is measured here for all.
    if not several_conditions(study, trial):
        estimates = optimizer.predict(trial.params, trial.context or None).outputs
        predicted = {name: asdict(estimates[name]) for name in study.outputs if name in estimates}
    estimate = predicted.get(study.objective.output)
    if not estimate and (mean := mean_objective(study, runs, trial)) is not None:
        estimate = {"mean": mean, "lower": None, "upper": None}
    return {
        "id": trial.id,
        "params": trial.params,
        **({"used": study.used(trial)} if study.readbacks else {}),
        **({"context": trial.context} if study.contexts else {}),
        **measured(study, runs, trial),
        **({"scenarios": by_scenario(study, runs, trial)} if study.scenarios else {}),
        "measurements": sum(run.twin_of is None and run.state == "completed" for run in runs),
        "estimate": estimate,
        "predicted": predicted,
    }
