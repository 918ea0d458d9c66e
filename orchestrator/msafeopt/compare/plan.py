"""Which runs a comparison is made of, and whether they may be made."""

import itertools
import math
import re
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.journal.entries import settings_of
from msafeopt.report.comparison import ComparedRun
from msafeopt.study import Study
from msafeopt.study.problems import quoted
from msafeopt.study.settings import RULES_OF_A_SAFETY_PARAMETER

MAX_RUNS = 10_000
_RULE = "search.rule"
_SAFELY = "safety.simulator=false"
_USUAL_RULES = ("optimistic", "m-safeopt", "safeopt-mc", "predvar")
_FIXED = {"seed": "use --seeds", "workers": "each run makes one trial at a time"}
# These leave the trials that a run has made as they would be anyway.
_FREE_TO_CHANGE = ("name", "budget", "workers", "tracking", "cluster", "known_optimum")


def variants_of(
    file: Path, overrides: Sequence[str], rules: Sequence[str], vary: Sequence[str]
) -> dict[str, Study]:
    """A study for each combination of a rule and the values in `vary`, by its label."""
    choices: dict[str, list[str]] = {}
    if rules or not vary:
        words = rules or _usual_rules(file, overrides)
        choices[_RULE] = [rule for word in words for rule in _split(word)]
    for word in vary:
        key, _, values = (part.strip() for part in word.partition("="))
        if not (key and values):
            raise InputError(f"--vary {quoted(word)}: write KEY=A,B,..., as in safety.beta=2,3")
        if key in _FIXED or key in choices:
            raise InputError(f"--vary {key}: {_FIXED.get(key, 'it is given twice')}")
        choices[key] = _split(values)
    _check_count(math.prod(map(len, choices.values())))
    variants = {}
    for chosen in itertools.product(*choices.values()):
        settings = [f"{key}={value}" for key, value in zip(choices, chosen, strict=True)]
        label = ", ".join(setting.removeprefix(f"{_RULE}=") for setting in settings)
        variants[label] = _variant(file, overrides, settings)
    return variants


def _variant(file: Path, overrides: Sequence[str], settings: Sequence[str]) -> Study:
    """A file that says it is a simulator's may have its bold search compared with a safe one."""
    study = Study.load(file, [*overrides, *(each for each in settings if each != _SAFELY)])
    if study.searches_simulator:
        raise study.error(
            "cannot be part of a comparison, whose runs have one evaluator each. Search it with"
            " `msafeopt run`, and compare with `--set simulator=null --set prior=FOLDER/simulator`",
            "simulator",
        )
    if _SAFELY not in settings:
        return study
    return study.replace(safety=study.safety.model_dump(exclude={"simulator"}))


def _usual_rules(file: Path, overrides: Sequence[str]) -> list[str]:
    study = Study.load(file, overrides)
    if study.safety.simulator or study.prior or study.scenarios or study.loops:
        return [study.search.rule]
    marked = study.safety_parameter is not None
    return [rule for rule in _USUAL_RULES if marked or rule not in RULES_OF_A_SAFETY_PARAMETER]


def _split(values: str) -> list[str]:
    """At commas, except inside brackets and quotes: a value may be a list or a mapping."""
    parts, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", values, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    if not all(part.strip() for part in parts):
        raise InputError(f"{quoted(values)} has an empty value; write A,B with no spaces")
    return list(dict.fromkeys(part.strip() for part in parts))


def runs_of(variants: Mapping[str, Study], seeds: int) -> dict[ComparedRun, Study]:
    """Seed by seed, so that a comparison that is cut short is still an even one."""
    if seeds < 1 or not variants:
        raise InputError("a comparison needs at least one variant and one seed")
    _check_count(len(variants) * seeds)
    runs = {}
    for offset, (label, study) in itertools.product(range(seeds), variants.items()):
        seed = study.seed + offset
        run = ComparedRun(label, seed, f"{_folder_name(label)}/seed-{seed}")
        runs[run] = study.replace(seed=seed, workers=1)
    return runs


def _check_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"that makes {runs:,} runs or more; the most is {MAX_RUNS:,}")


def _folder_name(label: str) -> str:
    name = re.sub(r"[^a-z0-9-]+", "_", label.lower()).strip("_")[:80]
    return name if name and name == label else f"{name}_{zlib.crc32(ascii(label).encode()):08x}"


def trials_left(study: Study, folder: Path) -> int:
    """Raises InputError if `folder` holds a run that these settings would not have made."""
    if not journal.exists(folder):
        return study.budget
    history = journal.read(folder)
    old, new = settings_of(history.study), settings_of(study)
    spent = sum(trial.uses_budget for trial in history.ended)
    changed = [
        key for key in old | new if key not in _FREE_TO_CHANGE and old.get(key) != new.get(key)
    ]
    if changed or spent > study.budget:
        raise InputError(
            f"{folder} was run with another `{changed[0] if changed else 'budget'}`, so it cannot "
            "stand in this comparison. Choose another folder with --out."
        )
    if history.status in ("finished", "stopped") and history.study.budget == study.budget:
        return 0
    return study.budget - spent
