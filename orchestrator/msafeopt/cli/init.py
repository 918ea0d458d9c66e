"""`msafeopt init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from msafeopt.cli.terminal import command_line, say, warn
from msafeopt.errors import InputError
from msafeopt.integrations.parameter_files import ParameterFile
from msafeopt.integrations.parameter_files.draft import draft_study
from msafeopt.study.problems import quoted, suggestion

_HERE = Path(__file__).parent
_STARTER = [_HERE / "starter" / "study.yaml", _HERE / "starter" / "rig.py"]


def examples() -> dict[str, Path]:
    """A wheel carries a copy of configs/. A checkout has the folder itself."""
    packaged = _HERE.parent / "examples"
    folder = packaged if packaged.is_dir() else _HERE.parents[2] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def init(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EXAMPLE | PATTERN...]",
            help=f"One of {', '.join(examples())}. With --from, the names of the parameters to"
            " tune, in which * and ? are wildcards.",
        ),
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            help="Start from the values in this parameter file of ROS 2, PX4 or ArduPilot.",
            readable=False,
        ),
    ] = None,
) -> None:
    """Write a study here, to edit. Never overwrites a file.

    With no argument it writes a working study.yaml and its evaluator, rig.py.

    \b
    Example:
      msafeopt init
      msafeopt init pendulum
      msafeopt init --from controllers.yaml 'gains.elbow.*'
    """
    if source is not None:
        text, left_out = draft_study(ParameterFile(source), words or [])
        _create({"study.yaml": text.encode()})
        if left_out:
            warn(f"left out what is no finite number: {', '.join(left_out)}")
        say("Wrote study.yaml. Check its ranges, and fill in what it marks TO DO. Next:")
        say("  msafeopt check study.yaml")
        return
    if words and len(words) > 1:
        raise InputError("name one example, or a parameter file with --from")
    sources = _example_files(words[0]) if words else [*_STARTER]
    _create({path.name: path.read_bytes() for path in sources})
    say(f"Wrote {' and '.join(path.name for path in sources)}. Next:")
    say(f"  {command_line('check', sources[0].name)}")
    say(f"  {command_line('run', sources[0].name)}")


def _create(files: dict[str, bytes]) -> None:
    for name in files:
        if os.path.lexists(name):
            raise InputError(f"{name} already exists; move it, or use an empty folder")
    for name, content in files.items():
        with Path(name).open("xb") as file:
            file.write(content)


def _example_files(name: str) -> list[Path]:
    known = examples()
    study = known.get(name.removesuffix(".yaml"))
    if study is None:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, known)}")
    return [study, *study.parent.glob(f"{study.stem}.py")]
