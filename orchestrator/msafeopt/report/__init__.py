"""Views of a journal as files: trials.csv, summary.json and report.html."""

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

__all__ = ["refresh_page", "write_page", "write_tables"]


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
