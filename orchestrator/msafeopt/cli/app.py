"""The commands, and how errors become exit codes.

Only the command that is given is imported. `--help` needs them all, so each imports what is slow to
load inside its function.
"""

import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from msafeopt import __version__
from msafeopt.cli import terminal
from msafeopt.errors import InputError, RunError

COMMANDS = {
    "init": "init",
    "check": "check",
    "run": "run",
    "status": "status",
    **dict.fromkeys(("watch", "pause", "resume", "stop"), "steer"),
    **dict.fromkeys(("report", "sync"), "outputs"),
    "verify": "verify",
    "export": "export",
    **dict.fromkeys(("ask", "tell"), "manual"),
    "correct": "correct",
    "compare": "compare",
    "schema": "schema",
}
"""Each is the function of that name, in this module of `cli`."""


def app_of(commands: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        callback=_overview,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in commands:
        app.command()(getattr(import_module(f"msafeopt.cli.{COMMANDS[name]}"), name))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"msafeopt {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Tune a system that must not be pushed past a limit, not even while it is being tuned.

    Exit codes: 0 done, 1 the run failed, 2 bad input, 3 stopped for safety or not verified,
    130 interrupted.

    \b
    Example:
      msafeopt init
      msafeopt run study.yaml
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    app = app_of(COMMANDS.keys() & arguments[:1] or COMMANDS)
    with terminal.session():
        try:
            app(arguments, prog_name="msafeopt")
        except InputError as error:
            _fail(str(error), 2)
        except RunError as error:
            _fail(str(error), 1)
        except OSError as error:
            _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _fail(message: str, code: int) -> NoReturn:
    terminal.complain(message)
    sys.exit(code)
