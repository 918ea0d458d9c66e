"""Beginning a journal, with a copy of the earlier results that its study starts from."""

from collections.abc import Sequence
from pathlib import Path

from msafeopt.journal import disk, entries, prior, provenance, series, writer
from msafeopt.journal.measured import series_in
from msafeopt.journal.past import Past, feed, with_series
from msafeopt.optimizer import Optimizer
from msafeopt.study import Study
from msafeopt.trial import Trial


def create(folder: Path, study: Study, text: str | None, past: Sequence[Past]) -> None:
    optimizer = Optimizer(study, fed=True)
    similar = feed(optimizer, past)
    own = zip(optimizer.trials, (each for each in past if not each.prior), strict=True)
    try:
        warm_start = [_with_series_saved(folder, study, trial, source) for trial, source in own]
    except OSError as error:
        raise disk.cannot_write(folder / series.FOLDER, error) from None
    first = [
        entries.header(study, text, provenance.of_new_study(study)),
        *prior.save(folder, similar, [each.responses for each in past if each.prior]),
        *map(entries.trial, warm_start),
        *map(entries.warning, optimizer.warnings),
    ]
    writer.create(folder, first)


def _with_series_saved(folder: Path, study: Study, trial: Trial, source: Past) -> Trial:
    if not trial.series:
        return trial
    return series.save(folder, trial, series_in(study, with_series(source)), durably=True)
