"""docs/cli.md against the commands."""

import re
import shlex
from pathlib import Path

from typer.main import get_command

from msafeopt.cli import app

PAGE = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
COMMANDS = get_command(app.app_of(app.COMMANDS)).commands
# These start Ray, MLflow or a server, or need a run, and have tests of their own.
SLOW = ("run", "compare", "sync", "watch", "pause", "resume", "stop", "export")


def test_every_command_and_option_is_on_the_page():
    assert sorted(re.findall(r"\w+", " ".join(re.findall(r"(?m)^## (.*)", PAGE)))) == sorted(
        COMMANDS
    )
    options = {flag for c in COMMANDS.values() for option in c.params for flag in option.opts}
    flags = {flag for flag in options if flag.startswith("--")} | {"--help", "--version"}
    assert set(re.findall(r"--[a-z][a-z-]*", PAGE)) == flags


def test_the_examples_work_in_the_order_given(cli):
    lines = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).splitlines()
    examples = [shlex.split(line.partition(" > ")[0])[1:] for line in lines]
    assert {name for name, *_ in examples} == set(COMMANDS)
    for name, *arguments in examples:
        if name in SLOW:
            COMMANDS[name].make_context(name, arguments)
        else:
            answer = cli(name, *arguments)
            assert answer.code == 0, answer.err
