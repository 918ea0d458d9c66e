import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from msafeopt.cli.app import COMMANDS

SLOW = {"gymnasium", "mlflow", "plotly", "ray", "scipy", "sklearn"}


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "msafeopt", *words]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_an_example(cli, command):
    answer = cli(*command.split(), "--help")
    assert answer.code == 0
    assert f"msafeopt {command}" in answer.out.partition("Example:")[2]


def test_the_version_is_the_installed_one(cli):
    assert cli("--version").out == f"msafeopt {version('msafeopt')}\n"


def test_help_and_check_load_no_slow_library(cli):
    cli("init", "pendulum")
    for loaded in (imported_by("--help"), imported_by("check", "pendulum.yaml")):
        assert "typer" in loaded
        assert not loaded & SLOW


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run gone.yaml", "gone.yaml: no such file"),
        ("run bench.yaml", "bench.yaml:1: evaluator: is required"),
        ("run bench.yaml --set evaluator.python=gone.py:f", "gone.py"),
        ("check bench.yaml --set budget=many", "budget: must be a whole number"),
        ("check .", "is a folder"),
        ("status nowhere", "there is no study in nowhere"),
        ("report nowhere", "there is no study in nowhere"),
        ("sync nowhere", "there is no study in nowhere"),
        ("tell bench.yaml 0 error=1 speed=1", "begin with `msafeopt ask bench.yaml`"),
        ("tell bench.yaml first", "integer"),
        ("rnu", "rnu"),
    ],
)
def test_a_mistake_exits_with_2_and_leaves_nothing_behind(cli, bench, tmp_path, words, message):
    answer = cli(*words.split())
    assert (answer.code, answer.out) == (2, "")
    assert message in answer.err
    assert [path.name for path in tmp_path.iterdir()] == [bench.name]


def test_a_terminal_without_accents_gets_escapes_instead_of_a_crash(bench):
    bench.write_text(bench.read_text().replace("kp", "raideur é"), encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "msafeopt", "check"]
    assert b"raideur \\xe9" in subprocess.check_output(command, env=environment)
