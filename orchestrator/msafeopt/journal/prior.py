"""A study's own copy of its prior: the numbers in the journal, and the curves in one file."""

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from msafeopt.journal import disk, entries, series
from msafeopt.journal.history import History
from msafeopt.journal.lines import Entry
from msafeopt.journal.measured import responses_of
from msafeopt.optimizer import Optimizer
from msafeopt.signals.response import Response
from msafeopt.trial import Trial

_IN_A_LINE = 200
_PRIOR, _GUIDES = "prior.npz", "guides.npz"
"""In `series/`. Each row of an `index` is a trial's id, the place of a series among the `names`,
and its counts of samples and columns. Their `clocks` and `values` lie end to end in that order."""

ResponsesById = Mapping[int, Mapping[str, Response]]
"""By the id of a trial in the prior, and by series."""


def save(
    folder: Path, trials: Sequence[Trial], responses: Sequence[Mapping[str, Response]]
) -> list[Entry]:
    """Keep these trials' responses. Returns the entries that the journal should have."""
    saved = _saved(folder, _PRIOR, trials, responses)
    return [entries.prior(saved[at : at + _IN_A_LINE]) for at in range(0, len(saved), _IN_A_LINE)]


def save_guides(
    history: History, trials: Sequence[Trial], responses: Sequence[Mapping[str, Response]]
) -> list[Entry]:
    """Like `save`, for the results of the study's `simulator`. Their ids follow the prior's."""
    first = len(history.prior) - len(history.guides or ())
    trials = [replace(trial, id=id) for id, trial in enumerate(trials, first)]
    saved = _saved(history.folder, _GUIDES, trials, responses)
    places = range(0, len(saved) or 1, _IN_A_LINE)
    return [
        entries.guides(saved[at : at + _IN_A_LINE], first=at, last=at == places[-1])
        for at in places
    ]


def restore(optimizer: Optimizer, history: History) -> str | None:
    """Give it what guides its study. Returns a warning of lost curves."""
    trials, lost = history.prior_of(optimizer.study), 0
    packed = {name: _load(history.folder, name, trials) for name in (_PRIOR, _GUIDES)}
    for trial in trials:
        if trial.series_file in packed:
            responses = packed[trial.series_file].get(trial.id, {})
        else:  # It has none, or a file of its own.
            responses = responses_of(history.folder, optimizer.study, trial)
        lost += trial.from_series and not responses
        optimizer.restore_prior(trial, responses)
    if not lost:
        return None
    return (
        f"The curves of {lost:,} of the prior's {len(trials):,} results are missing or"
        f" damaged in {history.folder / series.FOLDER}. The study goes on from their numbers."
    )


def _saved(
    folder: Path, file: str, trials: Sequence[Trial], responses: Sequence[Mapping[str, Response]]
) -> list[Trial]:
    pairs = zip(trials, responses, strict=True)
    curves = {trial.id: each for trial, each in pairs if trial.from_series}
    with disk.writing(folder / series.FOLDER):
        checksum = _write(folder / series.FOLDER / file, curves)
    return [
        replace(t, series_file=file, series_checksum=checksum) if t.from_series else t
        for t in trials
    ]


def _write(path: Path, curves: ResponsesById) -> str | None:
    """Durably, since the journal that names the file comes next. Returns its checksum."""
    flat = [(id, name, each) for id, held in curves.items() for name, each in held.items()]
    if not flat:
        return None
    names = list(dict.fromkeys(name for _, name, _ in flat))
    content = io.BytesIO()
    np.savez(
        content,
        names=np.array(names),
        index=[(id, names.index(name), *each.values.shape) for id, name, each in flat],
        clocks=np.concatenate([each.clock for *_, each in flat]),
        values=np.concatenate([each.values.ravel() for *_, each in flat]),
    )
    return series.write(path, content.getvalue(), durably=True)


def _load(folder: Path, file: str, trials: Sequence[Trial]) -> ResponsesById:
    """Nothing if the file is missing or damaged, or is not the one that was written."""
    trial = next((each for each in trials if each.series_file == file), None)
    if trial is None:
        return {}
    try:
        with series.opened(folder, trial) as arrays:
            names, index = arrays["names"].tolist(), arrays["index"].tolist()
            clocks, values = arrays["clocks"], arrays["values"]
    except series.UNREADABLE:
        return {}
    clocks.flags.writeable = values.flags.writeable = False
    curves: dict[int, dict[str, Response]] = defaultdict(dict)
    for id, name, samples, columns in index:
        table = values[: samples * columns].reshape(samples, columns)
        curves[id][names[name]] = Response(clocks[:samples], table)
        clocks, values = clocks[samples:], values[table.size :]
    return curves
