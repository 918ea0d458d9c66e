import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tests.workers.studies import sines

from msafeopt_workers import Evaluator, EvaluatorError, EvaluatorSpec, Job, locate

JOB = Job(id=4, seed=99, params={"kp": 1.5, "mode": "é; $(touch x)"}, context={"payload": 2})


@pytest.fixture
def shell(tmp_path):
    """The outcome of a shell script, named as the program."""

    def shell(script):
        return Evaluator(EvaluatorSpec(command=("sh", "-c", script), folder=tmp_path)).run(JOB)

    return shell


def test_a_program_gets_its_trial_and_its_standard_error_is_kept(supervise, write):
    program = write(
        "my rig",
        """
        #!/bin/sh
        echo homing; echo "encoder warm" >&2
        printf '{"params": %s, "id": %s, "seed": %s, "context": %s, "options": %s, "arg": "%s"}' \
          "$(cat)" "$MSAFEOPT_TRIAL_ID" "$MSAFEOPT_TRIAL_SEED" "$MSAFEOPT_CONTEXT" \
          "$MSAFEOPT_OPTIONS" "$1"
        """,
    )
    program.chmod(0o755)
    outcome = supervise(command=("./my rig", "$HOME; *"), options={"port": 3}).run(JOB)
    assert outcome.outputs == {
        "params": JOB.params,
        "id": 4,
        "seed": 99,
        "context": {"payload": 2},
        "options": {"port": 3},
        "arg": "$HOME; *",
    }
    assert outcome.log == "encoder warm"


@pytest.mark.parametrize(
    "script",
    [
        r"""printf '{"y": 0}\n{"y": 1}\n\n  \n'""",
        r"""printf '\357\273\277{"y": 1}\r\n'""",
        r"""printf '\377 50%%\r{"y": 1}'""",
        r"""head -c 30000000 /dev/zero; printf '\n{"y": 1}\n'""",
        r"""printf '{"y": 1, "aborted": false}'""",
    ],
)
def test_the_last_line_with_anything_on_it_is_the_result(shell, script):
    assert shell(script).outputs == {"y": 1}


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("true", "it printed nothing"),
        ("""echo '{"y": 1}'; echo done""", "its last line was 'done'"),
        ("echo '[1]'", "one JSON object"),
        ("""echo '{"y": 1}'; exit 3""", "exited with status 3"),
        ("kill -9 $$", "killed by SIGKILL"),
        ("head -c 65000000 /dev/zero | tr '\\0' 1", "more than 64,000,000 bytes"),
        ("head -c 100000 /dev/zero | tr '\\0' '['", "one JSON object"),
    ],
)
def test_anything_else_fails_the_trial_with_the_cause(shell, script, reason):
    assert reason in shell(script).error


def test_the_reason_for_a_failure_ends_with_the_programs_last_words(supervise):
    outcome = supervise(command=("sh", "-c", "echo a >&2; echo no drive >&2; exit 1")).run(JOB)
    assert outcome.error == "the command exited with status 1 (no drive)"


@pytest.mark.parametrize("status", [0, 1])
def test_an_abort_counts_whatever_the_exit_status(shell, status):
    outcome = shell(f"""echo '{{"aborted": "too hot", "heat": 90}}'; exit {status}""")
    assert (outcome.aborted, outcome.error, outcome.outputs) == (True, None, {"heat": 90})
    assert "too hot" in outcome.log


@pytest.mark.parametrize("deaf", ["", "trap '' TERM;"])
def test_an_abort_counts_when_the_program_then_hangs(supervise, time_out_once, tmp_path, deaf):
    time_out_once((tmp_path / "hangs").exists)
    # The blank lines are more than a pipe holds, so the abort has been read when they end.
    script = deaf + """echo '{"aborted": true}'; yes '' | head -300000; touch hangs; sleep 60"""
    assert supervise(command=("sh", "-c", script), timeout=1).run(JOB).aborted


def test_a_timeout_lets_the_program_clean_up_and_ends_its_children(
    supervise, living, time_out_once, tmp_path
):
    time_out_once((tmp_path / "moves").exists)
    script = "trap 'echo parked >&2; exit' TERM; sleep 60 & : > moves; wait"
    outcome = supervise(command=("sh", "-c", script), timeout=1).run(JOB)
    assert "timed out after 1 s" in outcome.error
    assert outcome.log == "parked"
    assert not living()


def test_a_server_left_running_does_not_hold_up_the_result(supervise):
    script = """sleep 300 & echo '{"y": 1}'"""
    assert supervise(command=("sh", "-c", script), timeout=30).run(JOB).outputs == {"y": 1}


def test_a_second_command_can_report_the_context(tmp_path):
    options = {"context_command": ["echo", '{"payload": 3}']}
    spec = EvaluatorSpec(command=("true",), options=options, folder=tmp_path)
    assert Evaluator(spec).context() == {"payload": 3}


def test_python_is_found_without_an_activated_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert sys.prefix in locate(EvaluatorSpec(command=("python3", "rig.py")))


@pytest.mark.parametrize(
    ("program", "advice"),
    [
        ("./rig", "chmod"),
        ("rig", r"write \./rig"),
        ("./other", "no program .*other"),
        ("python rig.py", "each argument as its own item"),
    ],
)
def test_a_program_that_cannot_run_is_refused_with_advice(write, tmp_path, program, advice):
    write("rig", "")
    with pytest.raises(EvaluatorError, match=advice):
        locate(EvaluatorSpec(command=(program,), folder=tmp_path))


def test_a_script_with_windows_line_endings_is_explained(write, tmp_path):
    write("rig", "#!/bin/sh\r\n").chmod(0o755)
    outcome = Evaluator(EvaluatorSpec(command=("./rig",), folder=tmp_path)).run(JOB)
    assert "line endings" in outcome.error


@pytest.mark.parametrize("multisine", [sines(0.2, 1.5), {}], ids=["excited", "plain"])
def test_a_program_gets_its_scenario_and_a_file_of_the_excitation(tmp_path, multisine):
    script = """cp "$MSAFEOPT_EXCITATION" copy.csv
        printf '{"scenario": "%s", "file": "%s"}' "$MSAFEOPT_SCENARIO" "$MSAFEOPT_EXCITATION" """
    job = Job(0, 0, {}, scenario="$(full)", multisines={'a, "b"/é': multisine, "other": {}})
    outputs = (
        Evaluator(EvaluatorSpec(command=("sh", "-c", script), folder=tmp_path)).run(job).outputs
    )
    assert outputs["scenario"] == "$(full)"
    assert not Path(outputs["file"]).exists()
    table = pd.read_csv(tmp_path / "copy.csv")
    assert list(table) == ["time", *job.multisines]
    time, added, other = table.to_numpy().T
    assert (time[0], added[0], added[-1], other.any()) == (0, 0, 0, False)
    assert np.diff(time) == pytest.approx(1 / multisine.get("rate", 1))
    between = np.linspace(0, 2, 777)
    wanted = job.excitation('a, "b"/é', between)
    assert np.interp(between, time, added) == pytest.approx(wanted, abs=1e-4)
