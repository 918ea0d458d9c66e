import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from tests.docs.blocks import save_files
from tests.logs import write_bag, write_csv, write_ulog
from tests.steps import KEYS, TIME, logged, step

from msafeopt import journal

SLOWER = logged({"kp": 3})


def study(**keys):
    Path("loop.yaml").write_text(yaml.safe_dump(KEYS | keys, sort_keys=False))


def trials():
    return journal.read("runs/loop").trials


@pytest.fixture
def tell(cli):
    """Tells a CSV log to a study whose trial 0 is open, at kp = 4."""
    study()
    cli("ask", "loop.yaml")

    def tell(id, columns, notes="", *words):
        log = write_csv(Path(f"{id}.csv"), columns, notes)
        return cli("tell", "loop.yaml", id, "--log", log, *words)

    return tell


def test_check_prints_each_measure_beside_its_limit_and_records_nothing(cli):
    study()
    log = write_csv(Path("step.csv"), logged() | {"torque": np.full(601, -21.0)}, "# kp = 4\n")
    answer = cli("check", "loop.yaml", "--log", log)
    said = " ".join(answer.out.split())
    assert "angle 601 samples in 3 s" in said
    assert "It records kp = 4." in said
    assert "effort 21 at most 20 VIOLATION" in said
    assert (answer.code, Path("runs").exists()) == (0, False)


def test_check_says_what_a_log_lacks_and_what_it_has(cli):
    study()
    answer = cli(
        "check", "loop.yaml", "--log", write_csv(Path("a.csv"), {"t": TIME, "angle": TIME})
    )
    assert (answer.code, answer.err.count("has no column 'torque'. It has t, angle")) == (2, 1)


def test_a_log_needs_measures_and_its_names_must_be_the_studys(cli, bench):
    assert "measures: are needed" in cli("check", bench, "--log", "a.csv").err
    assert "did you mean 'kp'" in cli("check", bench, "--set", "log_names.kpp=P").err


def test_a_told_log_gives_the_measures_and_its_series_are_kept(tell):
    assert "It does not record kp" in tell(0, logged()).out
    (trial,) = trials()
    assert trial.outputs["error"] == pytest.approx(np.trapezoid(abs(logged()["angle"] - 1), TIME))
    assert (trial.safe, trial.from_series, trial.outputs["log"]) == (True, True, "0.csv")


@pytest.mark.parametrize(
    ("note", "taken"),
    [("4.1234", True), ("4,12", True), ("4.13", False), ("4.1", False), ("4", False)],
)
def test_a_recorded_gain_may_be_the_trials_rounded_but_no_other(cli, note, taken):
    study(parameters={"kp": {"low": 1, "high": 30, "start": 4.1234}})
    cli("ask", "loop.yaml")
    log = write_csv(Path("a.csv"), logged())
    log.write_text(f"kp;{note}\n" + log.read_text().replace(",", ";"))
    answer = cli("tell", "loop.yaml", 0, "--log", log)
    assert trials()[0].state == ("completed" if taken else "running")
    assert taken or f"recorded with kp = {note}, where trial 0 has 4.1234" in answer.err


def test_a_readback_comes_from_the_log(cli):
    study(parameters={"kp": {"low": 1, "high": 30, "start": 4, "readback": "kp_used"}})
    cli("ask", "loop.yaml")
    cli("tell", "loop.yaml", 0, "--log", write_csv(Path("a.csv"), logged(), "# kp: 3.9\n"))
    assert (trials()[0].safe, trials()[0].outputs["kp_used"]) == (True, 3.9)


def test_the_same_recording_is_refused_under_another_name_until_it_is_withdrawn(cli, tell):
    tell(0, logged())
    assert tell(0, logged()).code == 0
    cli("ask", "loop.yaml")
    answer = tell(1, logged(), "# saved again\n", "--set", "measures.top.max=angle")
    assert (answer.code, trials()[1].state) == (2, "running")
    assert "1.csv holds the same recording as the log of trial 0" in answer.err
    cli("correct", "loop.yaml", 0, "--discard", "--reason", "it was trial 1's")
    assert tell(1, logged()).code == 0


def test_correct_replaces_a_log(cli, tell):
    tell(0, logged())
    correct = ["correct", "loop.yaml", 0, "--reason", "wrong file", "--log"]
    assert cli(*correct, write_csv(Path("a.csv"), SLOWER, "# kp=3\n")).code == 2
    assert cli(*correct, write_csv(Path("a.csv"), SLOWER)).code == 0
    assert trials()[0].outputs["effort"] == 3
    cli("ask", "loop.yaml")
    assert (tell(1, SLOWER).code, tell(1, logged()).code) == (2, 0)


def test_a_flawed_log_is_refused_unless_it_shows_a_violation(tell):
    holed = {name: np.delete(values, slice(200, 400)) for name, values in logged().items()}
    assert "has a gap" in tell(0, holed).err
    assert "has no column 'angle'" in tell(0, {"time": TIME, "torque": TIME}).err
    assert trials()[0].state == "running"
    tell(0, {"time": TIME, "torque": 10 * TIME})
    assert trials()[0].safe is False


def test_an_abort_is_a_violation_however_calm_its_log(tell):
    tell(0, logged(), "", "--aborted")
    assert (trials()[0].safe, trials()[0].outputs["effort"]) == (False, 4)


def test_other_outputs_are_typed_beside_the_log(cli):
    study(constraints={"heat": {"max": 60}})
    assert "--log FILE heat=VALUE" in cli("ask", "loop.yaml").out
    tell = ["tell", "loop.yaml", 0, "--log", write_csv(Path("a.csv"), logged())]
    assert "'heat' is missing" in cli(*tell).err
    assert "heat=41" in cli(*tell, "heat=41").out


def flight(initial, changes=()):
    topics = {
        ("vehicle_angular_velocity", 0): {"time": TIME, "xyz": np.outer(step(TIME), [1, 0, 0])},
        ("vehicle_rates_setpoint", 0): {"time": TIME[::3], "roll": np.ones(201)},
    }
    return write_ulog(Path("flight.ulg"), topics, {"MC_ROLLRATE_P": initial}, changes)


def test_the_manuals_flight_is_told_from_a_ulog(cli, tmp_path):
    (commands,) = save_files("logs.md", tmp_path, "sh")
    flight(0.14)
    assert [cli(*shlex.split(line)[1:]).code for line in commands.splitlines()] == [0, 0, 0]
    outputs = journal.read("runs/roll").trials[0].outputs
    assert outputs["rate"] == pytest.approx(step(TIME).max())


def test_a_gain_that_changes_in_flight_must_be_the_trials_while_it_is_measured(cli, tmp_path):
    save_files("logs.md", tmp_path, "sh")
    cli("ask", "roll.yaml")
    tell = ["tell", "roll.yaml", 0, "--log", flight(0.1401, [(1, "MC_ROLLRATE_P", 0.14)])]
    assert "MC_ROLLRATE_P = 0.1401 and then 0.14, where trial 0 has 0.14" in cli(*tell).err
    later = ["--set", "measures.error.after=1.1", "--set", "measures.rate.after=1.1"]
    assert cli(*tell, *later).code == 0


def test_a_ros_study_reads_its_bags_by_the_names_that_it_already_has(cli, tmp_path):
    signals = {"angle": "/joint_states.position[elbow]", "torque": "/target.data"}
    options = {"node": "arm", "names": {"kp": "gains.p"}, "signals": signals}
    study(evaluator={"builtin": "ros2", "options": options})
    gains = [(-2, "/arm", "gains.p", 1), (-1, "/arm", "gains.p", 4), (-1, "/leg", "gains.p", 9)]
    bag = write_bag(tmp_path, "mcap", TIME[::5], step(TIME[::5]), gains)
    said = " ".join(cli("check", "loop.yaml", "--log", bag).out.split())
    assert "It records kp = 4." in said
    assert "over 16.2" in said


def test_a_gain_that_a_bag_first_records_late_holds_only_from_then_on(cli, tmp_path):
    names = {"angle": "/joint_states.position[elbow]", "torque": "/target.data"}
    study(log_names=names)
    cli("ask", "loop.yaml")
    bag = write_bag(tmp_path, "mcap", TIME[::5], step(TIME[::5]), [(1, "/arm", "kp", 4)])
    assert "kp = an earlier value and then 4" in cli("tell", "loop.yaml", 0, "--log", bag).err
    (tmp_path / "later").mkdir()
    bag = write_bag(tmp_path / "later", "mcap", TIME[::5], step(TIME[::5]), [(9, "/arm", "kp", 7)])
    assert "It does not record kp" in cli("tell", "loop.yaml", 0, "--log", bag).out


@pytest.mark.parametrize(
    ("measure", "limit", "safe"),
    [
        ({"settling": "angle", "target": 1}, 2, True),
        ({"max": "angle", "before": 2}, 1.1, False),
    ],
)
def test_the_unit_of_a_clock_is_asked_for_where_it_decides_a_verdict(cli, measure, limit, safe):
    study(measures={"cost": {"rms": "angle"}, "m": measure}, constraints={"m": {"max": limit}})
    times = np.arange(3001)
    log = write_csv(Path("a.csv"), {"time": times, "angle": step(times / 1000)})
    assert '`log_names: {time: "time [ms]"}`' in cli("check", "loop.yaml", "--log", log).err
    answer = cli("check", "loop.yaml", "--log", log, "--set", "log_names.time=time [ms]")
    assert (answer.code, "VIOLATION" in answer.out) == (0, not safe)
    cli("ask", "loop.yaml")
    tell = ["tell", "loop.yaml", 0, "--log", log]
    assert ("has no unit" in cli(*tell).err, trials()[0].state) == (True, "running")
    cli(*tell, "--set", "log_names.time=time [ms]", "--set", "log_names.angle=2")
    assert trials()[0].safe is safe
    write_csv(log, {"time": times / 1000, "angle": step(times / 1000)})
    assert cli("check", "loop.yaml", "--log", log).code == 0


def test_a_target_may_be_a_scenarios_value_for_check_and_for_a_later_measure(cli):
    scenarios, log = {"far": {"goal": 1}}, write_csv(Path("step.csv"), logged())
    study(scenarios=scenarios)
    cli("ask", "loop.yaml")
    cli("tell", "loop.yaml", 0, "--log", log)
    later = {
        "by_name": {"iae": "angle", "target": "goal"},
        "by_value": {"iae": "angle", "target": 1},
    }
    study(scenarios=scenarios, measures=KEYS["measures"] | later)
    checked = cli("check", "loop.yaml", "--log", log)
    assert (checked.code, checked.err) == (0, "")
    assert "the targets are those of far" in checked.out
    cli("ask", "loop.yaml")
    assert trials()[0].outputs["by_name"] == trials()[0].outputs["by_value"]
