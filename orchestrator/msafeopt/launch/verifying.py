"""`msafeopt.verify`: a run whose trials are those of a verification."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.journal import History, provenance
from msafeopt.journal.lock import claim
from msafeopt.journal.recorder import Recorder
from msafeopt.journal.verification import RUNS, Verification
from msafeopt.launch.given import with_given
from msafeopt.launch.launcher import run
from msafeopt.launch.progress import Progress
from msafeopt.report import write_tables
from msafeopt.report.improvement import start_of
from msafeopt.report.measured import TrialsBySetting
from msafeopt.report.verification import DATA, PAGE, described, verifications_of
from msafeopt.study import Study
from msafeopt.study.evaluator import find_evaluator
from msafeopt.study.space import Space
from msafeopt.trial import Params, Trial

MOST_RUNS = 1_000


def verify(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    address: str | None = None,
    *,
    runs: int | None = None,
    context: Mapping[str, Any] | None = None,
    again: bool = False,
    on_progress: Callable[[Progress], object] | None = None,
    evaluator: Any = None,
) -> dict[str, Any]:
    """Run the recommendation and the start in turn, `runs` times (5) in every scenario.

    Returns what verify.json holds. One that was cut short goes on. One that has passed is only
    reported, unless more `runs` are asked for, or `again`. The rest is as for `run`.
    """
    if not isinstance(study, Study):
        study = Study.load(study)
    folder = study.out_folder(out)
    study = as_it_was_searched(study, folder)
    given = with_given(study, evaluator, None, notify=lambda _: None)
    find_evaluator(given, on_cluster=bool(address))
    if not take_up(given, folder, runs, dict(context or {}), again=again):
        return described(journal.read(folder), write_tables(folder))
    result = run(study, out, address, on_progress=on_progress, evaluator=evaluator, verifying=True)
    return described(result.history, result.summary)


def as_it_was_searched(study: Study, folder: Path) -> Study:
    """With the budget that the search had, so that one given by `--set` need not be given again."""
    if not journal.exists(folder):
        raise InputError(f"{folder} holds no study to verify; run it first, or give --out")
    return study.replace(budget=journal.read(folder).study.budget)


def take_up(study: Study, folder: Path, runs: int | None, context: Params, *, again: bool) -> bool:
    """Put a verification under way, and return True; unless the latest has settled the matter."""
    if runs is not None and not (isinstance(runs, int) and 1 <= runs <= MOST_RUNS):
        raise InputError(f"runs must be a whole number from 1 to {MOST_RUNS:,}, not {runs}")
    with claim(folder, manual=True), Recorder(study, folder) as recorder:
        history = replace(journal.read(folder), study=study)
        verification = recorder.verifier.current
        # A run that was killed after its verdict must still end, and say what that was.
        if verification is None or verification.verdict == "unfinished":
            verification = _wanted(recorder, history, runs, context, again=again)
        if verification:
            for name in (DATA, PAGE):  # Or after a kill they would give an earlier verdict.
                (folder / name).unlink(missing_ok=True)
            recorder.verify(replace(verification, provenance=provenance.of_run(study)))
            recorder.sync()
    return verification is not None


def _wanted(
    recorder: Recorder, history: History, runs: int | None, context: Params, *, again: bool
) -> Verification | None:
    study, optimizer = recorder.study, recorder.optimizer
    Space(study).context(context)
    if (stop := optimizer.stop) and stop.kind == "safety":
        raise InputError(f"a study that is stopped for safety runs no trial. {stop.message}")
    if (best := optimizer.best(context or None)) is None:
        where = " in that context" * bool(context)
        why = "only its simulator has run" if history.guides and not history.trials else ""
        why = why or f"no result is certified to keep every limit{where}"
        raise InputError(f"{study.name} has nothing to verify: {why}. Run the study first.")
    own = verifications_of(history, best.params, context)
    if own and own[-1] == history.verifications[-1] and not again:
        if own[-1].verdict == "unfinished":
            return replace(own[-1], runs=runs or own[-1].runs)
        if own[-1].verdict == "passed" and (runs or 1) <= own[-1].runs:
            return None
    # The scenario that is set up already comes first.
    now = history.ended[-1].scenario
    scenarios = sorted(study.scenarios, key=lambda name: name != now)
    start = _safe_start(history, replace(best, context=best.context | context))
    return Verification(len(history.trials), best.params, start, context, scenarios, runs or RUNS)


def _safe_start(history: History, best: Trial) -> Params | None:
    """The start, or else the best of the seeds. What has broken a limit is not run again."""
    study, results = history.study, TrialsBySetting(history.study, history.ended)
    start = study.start or ((seed := start_of(results, best)) and seed.params)
    if not start or any(trial.safe is False for trial in results.at(start, best.context)):
        return None
    return start
