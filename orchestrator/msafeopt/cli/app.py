"""The commands, and how errors become exit codes.

Each command imports what is slow to load inside its function, so that `--help` answers at once.
"""

import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from msafeopt import __version__
from msafeopt.cli import terminal
from msafeopt.cli.check import check
from msafeopt.cli.compare import compare
from msafeopt.cli.correct import correct
from msafeopt.cli.export import export
from msafeopt.cli.init import init
from msafeopt.cli.manual import ask, tell
from msafeopt.cli.outputs import report, sync
from msafeopt.cli.run import run
from msafeopt.cli.schema import schema
from msafeopt.cli.status import status
from msafeopt.cli.steer import pause, resume, stop, watch
from msafeopt.cli.verify import verify
from msafeopt.errors import InputError, RunError

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_AT_THE_RIG = (watch, pause, resume, stop)
for command in (
    init,
    check,
    run,
    status,
    *_AT_THE_RIG,
    report,
    sync,
    verify,
    export,
    ask,
    tell,
    correct,
    compare,
    schema,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"msafeopt {__version__}")
        raise typer.Exit


@app.callback()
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
