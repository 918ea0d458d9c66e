"""Whether a study, as it is now written, may go on from what a journal holds."""

from msafeopt.journal import entries
from msafeopt.journal.history import History
from msafeopt.journal.reader import simulators
from msafeopt.study import Study
from msafeopt.study.changes import check_resumable


def check_edits(history: History, study: Study) -> None:
    """Raises InputError, which names the key. The simulator's journal is consulted too."""
    settings = entries.settings_of(study)
    if settings == entries.settings_of(history.study):
        return
    hidden = {key: settings[key] for key in entries.REDACTED if key in settings}
    check_resumable(
        history.study,
        study.replace(**hidden),
        measured=any(trial.safe is not None and trial.uses_budget for trial in history.ended),
        guided=history.guides is not None,
        measured_loops={name for trial in history.ended for name in trial.loops},
        folder=history.folder,
    )
    # Once the machine has begun, its simulator is never asked again.
    if study.searches_simulator and not history.begun and (bold := simulators(history.folder)):
        check_edits(bold, study.for_simulator())
