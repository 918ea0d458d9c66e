"""trials.csv: one row for each trial, safe to open in a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from msafeopt.report.names import Names
from msafeopt.study.schema import Study
from msafeopt.trial import Trial

_LEADING = ("id", "state")
_TRAILING = ("safe", "worker", "started", "finished")
_DETAILS = ("host", "basis", "aborted", "reason", "repeat_of")

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Where the decimal mark is a comma, a spreadsheet starts a cell at each semicolon or line break.
_FORMULA = re.compile(r'^(?=\s*[-=+@\uff0d\uff1d\uff0b\uff20])|(?<=[;\n])(?="*[-=+@])')


def trials_csv(study: Study, trials: Sequence[Trial]) -> str:
    text, (header, *rows) = io.StringIO(), trial_rows(study, trials, _as_text)
    csv.writer(text, lineterminator="\n").writerows([header, *(map(_cell, row) for row in rows)])
    return text.getvalue()


def trial_rows(
    study: Study, trials: Sequence[Trial], clean: Callable[[str], str] = str
) -> list[list[Any]]:
    """The headings, and then each trial."""
    outputs = output_names(study, trials)
    conditions = conditions_of(study)
    extras = ["scenario"] * bool(study.scenarios) + ["excited", "twin_of"] * bool(study.loops)
    extras += ["verifies"] * any(trial.verifies for trial in trials)
    names = Names(_LEADING + _TRAILING, clean=clean)
    header = [
        *_LEADING,
        *(names.of("parameter", name) for name in study.parameters),
        *(names.of("context", name) for name in conditions),
        *(names.of("output", name) for name in outputs),
        *_TRAILING,
        # Users' names were promised their own columns, so these give way to them.
        *(names.of("trial", name) for name in (*_DETAILS, "corrected", *extras)),
    ]
    rows: list[list[Any]] = [header]
    for trial in trials:
        row = [
            trial.id,
            trial.state,
            *(trial.params.get(name) for name in study.parameters),
            *(trial.context.get(name) for name in conditions),
            *(trial.outputs.get(name) for name in outputs),
            trial.safe,
            trial.worker,
            timestamp(trial.started),
            timestamp(trial.finished),
            *(getattr(trial, name) for name in _DETAILS),
            "; ".join(each["reason"] or "yes" for each in trial.corrections),
            *(getattr(trial, name) for name in extras),
        ]
        rows.append(row)
    return rows


def conditions_of(study: Study) -> list[str]:
    """What a trial's context holds, less its scenario's values."""
    return [*study.contexts, *(study.varied if study.safety.simulator else ())]


def output_names(study: Study, trials: Sequence[Trial]) -> list[str]:
    """The objective, the limited outputs, the measures, the margins, then others as they appear."""
    extra = (name for trial in trials for name in trial.outputs)
    return list(dict.fromkeys([*study.reported, *study.measures, *study.loop_outputs, *extra]))


def timestamp(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | int | float):
        return json.dumps(value)
    return _as_text(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def _as_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run, and spell out control codes."""
    if _NUMBER.fullmatch(text):
        return text
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], _FORMULA.sub("'", text))
