"""Views of a journal as files: trials.csv, summary.json and report.html."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msafeopt import journal
from msafeopt.report import files
from msafeopt.report.comparison import Comparison
from msafeopt.report.summary import summarize
from msafeopt.report.table import trials_csv
from msafeopt.report.verification import write_verification

if TYPE_CHECKING:
    from msafeopt.journal.recorder import Recorder


def write_views(
    folder: Path, warn: Callable[[str], object], recorder: "Recorder | None" = None, *, drawn: bool
) -> dict[str, Any]:
    """The tables, and if `drawn` the picture and the page. Returns the summary.

    They can be rebuilt, so a full disk is no error, and hides neither a result nor another error.
    """
    try:
        summary = write_tables(folder, recorder, drawn=drawn)
        if drawn:
            refresh_page(folder)
    except OSError as error:
        warn(
            f"the journal is up to date, but the tables and the report are not: {error.strerror}."
            f" `msafeopt report {shlex.quote(str(folder))}` builds them again."
        )
        return summarize(journal.read(folder))
    return summary


def write_tables(
    folder: Path | str, recorder: "Recorder | None" = None, *, drawn: bool = True
) -> dict[str, Any]:
    """Rebuild trials.csv and summary.json, and any picture of responses. Returns the summary.

    A `recorder` that has just written the journal saves a replay. The picture takes a second.
    """
    folder = Path(folder)
    history, optimizer = recorder.read() if recorder else (journal.read(folder), None)
    files.write_text(folder / files.TABLE, trials_csv(history.study, history.trials))
    summary = summarize(history, optimizer)
    files.write_json(folder / files.SUMMARY, summary)
    write_verification(history, summary)
    if drawn and any(trial.series for trial in history.ended):
        from msafeopt.report.picture import picture

        files.write_bytes(folder / files.PICTURE, picture(history, summary))
    return summary


def write_page(folder: Path | str) -> Path:
    """Rebuild report.html, for a study or a comparison. The study may be running."""
    # Imported late: the pages need the model and Jinja, and `status` needs neither.
    from msafeopt.report.pages.comparison import comparison_page
    from msafeopt.report.pages.study import study_page

    folder = Path(folder)
    comparison = Comparison.read(folder)
    page = comparison_page(comparison, folder) if comparison else study_page(journal.read(folder))
    files.write_text(folder / files.PAGE, page)
    return folder / files.PAGE


def refresh_page(folder: Path) -> None:
    """Write report.html, unless it is newer than the study's journal."""
    with suppress(FileNotFoundError):
        page, source = (folder / files.PAGE).stat(), (folder / journal.FILE_NAME).stat()
        if page.st_mtime_ns > source.st_mtime_ns:
            return
    write_page(folder)
