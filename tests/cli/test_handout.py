"""Loops and scenarios by hand, with the demo's joint for the rig."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from msafeopt import journal
from msafeopt_workers.simulators.joint import joint

SCENARIOS = {"empty": {"load": 2, "target": 0.2}, "full": {"load": 8, "target": 0.2}}


@pytest.fixture
def write_study(cli):
    def write_study(**keys):
        demo = yaml.safe_load((Path(__file__).parents[2] / "configs/joint.yaml").read_text())
        del demo["evaluator"]
        Path("joint.yaml").write_text(yaml.dump(demo | {"tracking": {"enabled": False}} | keys))

    return write_study


def run_at_the_rig(cli, id, params, file):
    """As a person would: play the file, and tell the log."""
    played = pd.read_csv(file)
    outputs = joint(params, lambda time: np.interp(time, played["time"], played["position"]))
    log = pd.DataFrame({name: each for name, each in outputs.items() if isinstance(each, list)})
    log.assign(**{name: params[name] for name in ("kp", "ki", "kd")}).to_csv("log.csv", index=False)
    return cli("tell", "joint.yaml", id, "--log", "log.csv")


def test_a_person_measures_the_margins_with_the_file_that_ask_names(cli, write_study):
    write_study()
    first = json.loads(cli("ask", "joint.yaml", "--json").out)
    assert not first["excited"]
    assert "margin=" not in run_at_the_rig(cli, 0, first["params"], first["excitation"]).out

    asked, file = cli("ask", "joint.yaml").out, "runs/joint/excitation/1.csv"
    assert f"{file}, whose" in asked
    assert "Add its column position to demand, and log that column as wiggle" in asked
    assert "error=VALUE" not in asked
    written = Path(file).read_text()
    shutil.rmtree("runs/joint/excitation")
    assert file in cli("status", "joint.yaml").out
    assert Path(file).read_text() == written

    told = run_at_the_rig(cli, 1, first["params"], file)
    assert told.code == 0
    assert "position.gain_margin=2.6" in told.out
    assert "position.phase_margin=61" in told.out


def test_numbers_alone_do_not_cost_a_study_with_loops_its_trial(cli, write_study):
    write_study()
    assert "=VALUE" not in cli("ask", "joint.yaml").out
    refused = cli("tell", "joint.yaml", 0, "area=9", "overshoot=1", "torque=20")
    assert (refused.code, "--log" in refused.err) == (2, True)
    assert journal.read("runs/joint").trials[0].state == "running"
    assert "VIOLATION" in cli("tell", "joint.yaml", 0, "area=9", "overshoot=1", "torque=50").out


def test_ask_before_the_simulator_says_how_to_search_it_and_records_nothing(cli, write_study):
    write_study(simulator={"evaluator": {"builtin": "joint"}}, evaluator={"python": "rig.py:run"})
    refused = cli("ask", "joint.yaml", "--out", "my runs")
    assert refused.code == 2
    assert "joint.yaml --out 'my runs' --set evaluator=null`" in refused.err
    assert not Path("my runs").exists()


def test_a_trial_whose_excitation_cannot_be_written_is_not_left_open(cli, write_study):
    write_study()
    cli("ask", "joint.yaml")
    cli("tell", "joint.yaml", 0, "--cancel")
    shutil.rmtree(folder := Path("runs/joint/excitation"))
    folder.touch()
    assert "trial 1 was cancelled" in cli("ask", "joint.yaml").err
    assert journal.read("runs/joint").trials[1].state == "interrupted"


def test_ask_says_when_the_scenario_changes(cli, write_study):
    write_study(scenarios=SCENARIOS, loops={})
    said = []
    for id in range(8):
        asked = cli("ask", "joint.yaml").out
        trial = journal.read("runs/joint").trials[id]
        outputs = joint(trial.params | trial.context)
        cli(
            "tell",
            "joint.yaml",
            id,
            *(f"{n}={outputs[n]}" for n in ("error", "overshoot", "torque")),
        )
        now, before = trial.scenario, said[-1] if said else None
        expected = (
            f"CHANGE THE SCENARIO from {before} to {now}, with load = {trial.context['load']}."
        )
        if before in (None, now):
            expected = f"The scenario is still {now}" if before else f"up for the scenario {now}"
        assert expected in asked
        said.append(now)
    assert set(said) == set(SCENARIOS)


def test_after_a_cancelled_trial_the_rigs_scenario_is_not_taken_for_known(cli, write_study):
    write_study(scenarios=SCENARIOS, loops={})
    for id in range(2):
        asked = json.loads(cli("ask", "joint.yaml", "--json").out)
        assert (asked["context"], asked["scenario_changed"]) == (SCENARIOS[asked["scenario"]], True)
        cli("tell", "joint.yaml", id, "--cancel")
