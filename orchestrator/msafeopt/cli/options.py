"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from msafeopt import journal
from msafeopt.errors import InputError
from msafeopt.study import Study

_YAML = (".yaml", ".yml")

StudyFile = Annotated[
    Path, typer.Argument(metavar="STUDY.yaml", help="The study file.", readable=False)
]
DefaultStudyFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="STUDY.yaml",
        help="The study file. Without it: study.yaml, or the only YAML file here.",
        readable=False,
    ),
]
RunFolder = Annotated[
    Path,
    typer.Argument(metavar="DIR", help="The folder that a run wrote, or its study file."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key of the study. May be repeated."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the journal and results, if not runs/NAME."),
]
Address = Annotated[
    str | None,
    typer.Option(metavar="RAY", help="Join this Ray cluster instead of starting one here."),
]
Context = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="What the world has set. One for each context."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]


def load_study(path: Path | None, overrides: list[str] | None) -> Study:
    return Study.load(path or _default_study_file(), overrides or ())


def _default_study_file() -> Path:
    found = sorted(path for path in Path().iterdir() if path.suffix in _YAML)
    if Path("study.yaml") in found:
        return Path("study.yaml")
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"name the study file: {', '.join(map(str, found[:10]))}")
    raise InputError("name a study file, or write one with `msafeopt init`")


def run_folder(path: Path) -> Path:
    if path.name == journal.FILE_NAME:
        return path.parent
    if path.suffix in _YAML and path.is_file():
        return Study.load(path).out_folder()
    return path
