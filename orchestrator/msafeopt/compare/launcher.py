"""Running a comparison, and leaving its outputs."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from msafeopt import journal, offline
from msafeopt.cluster.control import RunControl
from msafeopt.cluster.job import check_it_lasts
from msafeopt.compare.plan import runs_of, trials_left
from msafeopt.errors import InputError
from msafeopt.journal import Status
from msafeopt.journal.entries import settings_of
from msafeopt.journal.lock import claim
from msafeopt.launch.signals import stopping_on_signals
from msafeopt.redact import redact
from msafeopt.report import write_page
from msafeopt.report.comparison import ComparedRun, Comparison, Curves, read_curves
from msafeopt.study import Study
from msafeopt.study.evaluator import find_evaluator
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.tracking import Follower, TrackingResult

_WORST_FIRST: tuple[Status, ...] = ("stopped", "failed", "interrupted")
_HASTE = 5.0
_TRACKING_SECONDS = 600.0


@dataclass(frozen=True)
class ComparisonResult:
    status: Status
    """`finished`, or the worst that befell any run."""
    folder: Path
    curves: dict[str, list[Curves]]
    """By variant: for each run, its scores after each trial."""
    tracking: TrackingResult | None


def compare(
    variants: Mapping[str, Study],
    seeds: int = 5,
    out: Path | None = None,
    address: str | None = None,
    *,
    parallel: int | None = None,
    confirm: Callable[[int], None] = lambda experiments: None,
    on_notice: Callable[[str], object] = lambda notice: None,
) -> ComparisonResult:
    """Run each variant with `seeds` seeds, or continue where an earlier call left off.

    Before any experiment that is not on a built-in simulator or an FMU, `confirm` is told how many
    there will be, and may raise. At most `parallel` runs are under way at once: by default the
    study's `workers`, or for a simulator one for each core.
    """
    offline.apply_defaults()
    runs = runs_of(variants, seeds)
    first = next(iter(variants.values()))
    shown = out or Path("runs", f"{first.name}-comparison")
    folder = shown.absolute()
    check_it_lasts(folder)
    if journal.exists(folder):
        raise InputError(f"{shown} holds a study; choose another folder with --out")
    for study in variants.values():
        find_evaluator(study)
    if any(study.safety.simulator for study in variants.values()):
        on_notice(SIMULATOR_NOTICE)
    simulated = all(each.evaluator and each.evaluator.is_simulated for each in variants.values())
    left = {run: trials_left(study, folder / run.folder) for run, study in runs.items()}
    if not simulated and any(left.values()):
        confirm(sum(left.values()))
    to_do = {run: runs[run] for run in runs if left[run] or not _is_scored(folder / run.folder)}
    if not simulated:
        parallel = parallel or first.workers

    control = RunControl()
    follower = Follower(folder, first.tracking.uri, first.folder)
    with claim(folder), stopping_on_signals(control, can_pause=False):
        record = _begin(folder, first, list(runs))
        status: Status = "failed"
        try:
            if first.tracking.enabled:
                follower.start()
            failed = False
            if to_do:
                from msafeopt.cluster.compare import RunQueue

                on_notice(f"Starting {len(to_do)} runs of {sum(left.values()):,} trials in all.")
                schedule = RunQueue(folder, control, on_notice, stop_together=not simulated)
                failed = not schedule.run(to_do, address, parallel)
            status = _status(folder, list(runs), failed)
        except KeyboardInterrupt:
            status = "interrupted"
        finally:
            record = replace(record, status=status, updated=time.time())
            try:
                record.write(folder)
                write_page(folder)
            finally:
                patience = _HASTE if control.aborted else _TRACKING_SECONDS
                tracking = follower.finish(patience) if first.tracking.enabled else None
    return ComparisonResult(status, shown, record.curves(folder), tracking)


def _begin(folder: Path, study: Study, runs: list[ComparedRun]) -> Comparison:
    earlier, now = Comparison.read(folder), time.time()
    record = Comparison(
        id=earlier.id if earlier else uuid.uuid4().hex,
        name=study.name,
        created=earlier.created if earlier else now,
        updated=now,
        status="running",
        settings=settings_of(study),
        study_text=study.text and redact(study.text),
        runs=runs,
    )
    record.write(folder)
    return record


def _is_scored(folder: Path) -> bool:
    history, curves = journal.read(folder), read_curves(folder)
    spent = sum(trial.uses_budget for trial in history.ended)
    return history.status != "interrupted" and curves is not None and len(curves) == spent


def _status(folder: Path, runs: list[ComparedRun], failed: bool) -> Status:
    found: set[Status] = {"failed"} if failed else set()
    for member in (folder / run.folder for run in runs):
        status = journal.read(member).status if journal.exists(member) else "interrupted"
        found.add("interrupted" if status == "running" else status)
    return next((status for status in _WORST_FIRST if status in found), "finished")
