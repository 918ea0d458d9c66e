"""A study's own copy of its prior: the numbers in the journal, and the curves in one file."""

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from msafeopt.journal import series
from msafeopt.journal.history import History
from msafeopt.journal.measured import responses_of
from msafeopt.optimizer import Optimizer
from msafeopt.signals.response import Response
from msafeopt.trial import Trial

FILE_NAME = "prior.npz"
"""In `series/`. Each row of its `index` is a trial's id, the place of a series among the `names`,
and its counts of samples and columns. Their `clocks` and `values` lie end to end in that order."""

Curves = Mapping[int, Mapping[str, Response]]
"""By the id of a trial in the prior, and by series."""


def save(
    folder: Path, trials: Sequence[Trial], responses: Sequence[Mapping[str, Response]]
) -> list[Trial]:
    """Keep these trials' responses. Returns the trials as the journal should have them."""
    pairs = zip(trials, responses, strict=True)
    checksum = _write(folder, {trial.id: each for trial, each in pairs if trial.from_series})
    return [
        replace(t, series_file=FILE_NAME, series_checksum=checksum) if t.from_series else t
        for t in trials
    ]


def restore(optimizer: Optimizer, history: History) -> str | None:
    """Give it the prior, unless its study has dropped that. Returns a warning of lost curves."""
    if not optimizer.study.prior:
        return None
    packed, lost = _load(history), 0
    for trial in history.prior:
        if trial.series_file == FILE_NAME:
            responses = packed.get(trial.id, {})
        else:  # It has none, or a file of its own.
            responses = responses_of(history.folder, optimizer.study, trial)
        lost += trial.from_series and not responses
        optimizer.restore_prior(trial, responses)
    if not lost:
        return None
    return (
        f"The curves of {lost:,} of the prior's {len(history.prior):,} results are missing or"
        f" damaged in {history.folder / series.FOLDER}. The study goes on from their numbers."
    )


def _write(folder: Path, curves: Curves) -> str | None:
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
    return series.write(folder / series.FOLDER / FILE_NAME, content.getvalue(), durably=True)


def _load(history: History) -> Curves:
    """Nothing if the file is missing or damaged, or is not the one that was written."""
    trial = next((each for each in history.prior if each.series_file == FILE_NAME), None)
    if trial is None:
        return {}
    try:
        with series.opened(history.folder, trial) as arrays:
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
