"""The record of a comparison: which runs it is made of, and what they add up to.

Each run is an ordinary study in a folder of its own, with its scores saved beside its journal.
"""

import json
import statistics
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.journal import Status
from msafeopt.journal.lock import holder
from msafeopt.report import files

FORMAT = 1
Curves = list[dict[str, float]]
"""One run's measures after each of its trials, in order of completion."""


@dataclass(frozen=True)
class ComparedRun:
    variant: str
    seed: int
    folder: str
    """Relative to the comparison's."""


@dataclass(frozen=True)
class Comparison:
    id: str
    name: str
    created: float
    updated: float
    status: Status
    settings: dict[str, Any]
    """The study that the variants start from, without its secrets."""
    study_text: str | None
    runs: list[ComparedRun]

    @classmethod
    def read(cls, folder: Path) -> "Comparison | None":
        path = folder / files.COMPARISON
        if not path.is_file():
            return None
        try:
            data = json.loads(path.read_text(encoding="utf-8"))
            if data.pop("format") > FORMAT:
                raise ValueError("it was written by a newer release of msafeopt")
            found = cls(**data | {"runs": [ComparedRun(**run) for run in data["runs"]]})
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            advice = "remove it and run the same `msafeopt compare` again; no trial is lost"
            raise InputError(f"{path} cannot be read ({error}); {advice}") from None
        if found.status == "running" and holder(folder) is None:
            return replace(found, status="interrupted")
        return found

    def write(self, folder: Path) -> None:
        files.write_json(folder / files.COMPARISON, {"format": FORMAT, **asdict(self)})

    def curves(self, folder: Path) -> dict[str, list[Curves]]:
        """By variant, the curves of each of its runs that has been scored."""
        found: dict[str, list[Curves]] = {run.variant: [] for run in self.runs}
        for run in self.runs:
            if curves := read_curves(folder / run.folder):
                found[run.variant].append(curves)
        return found


def read_curves(folder: Path) -> Curves | None:
    try:
        curves: Curves = json.loads((folder / files.CURVES).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return curves


def write_curves(folder: Path, curves: Curves) -> None:
    files.write_text(folder / files.CURVES, json.dumps(curves))


@dataclass(frozen=True)
class Spread:
    mean: float
    deviation: float | None
    """The sample's standard deviation. One run has none."""
    runs: int

    @classmethod
    def of(cls, values: list[float]) -> "Spread":
        deviation = statistics.stdev(values) if len(values) > 1 else None
        return cls(statistics.fmean(values), deviation, len(values))

    def __str__(self) -> str:
        spread = "" if self.deviation is None else f" ± {self.deviation:.2g}"
        return f"{self.mean:.4g}{spread}"


HEADINGS = {
    "best_objective": "Best objective",
    "mean_regret": "Mean regret",
    "simple_regret": "Simple regret",
    "mean_regret_at_x": "Mean regret at x",
    "mean_regret_worst_x": "Mean regret, worst x",
    "violations": "Violations",
    "past_limit": "Past a limit",
    "true_violations": "Truly unsafe",
    "failures": "Failures",
}


def outcome(runs: list[Curves]) -> dict[str, Spread]:
    """Each measure's last value, over the runs that have one."""
    last = [{key: value for row in curves for key, value in row.items()} for curves in runs]
    values = {key: [run[key] for run in last if key in run] for key in HEADINGS}
    return {key: Spread.of(found) for key, found in values.items() if found}


def known_scores(curves: dict[str, list[Curves]]) -> list[str]:
    """Those of HEADINGS that any run has. The regret at x is of interest only for `every-x`."""
    known = {key for runs in curves.values() for rows in runs for row in rows for key in row}
    if "mean_regret_worst_x" not in known:
        known.discard("mean_regret_at_x")
    return [key for key in HEADINGS if key in known]


def outcome_table(curves: dict[str, list[Curves]]) -> tuple[list[str], list[list[str]]]:
    """Headings and rows: one row a variant, with the mean and spread of each known measure."""
    outcomes = {variant: outcome(runs) for variant, runs in curves.items()}
    keys = known_scores(curves)
    if "failures" in keys and not any(o and o["failures"].mean for o in outcomes.values()):
        keys.remove("failures")
    rows = [
        [variant, str(len(curves[variant])), *(str(found.get(key, "")) for key in keys)]
        for variant, found in outcomes.items()
    ]
    return ["Variant", "Runs", *(HEADINGS[key] for key in keys)], rows
