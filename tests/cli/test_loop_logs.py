import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.signal import chirp
from tests.docs.blocks import save_files
from tests.drive import LOOP, drive, evaluate, true_margins, tuned
from tests.logs import write_csv

from msafeopt import Optimizer, Study, Trial, journal


class Chirping(Trial):
    def excitation(self, name, time):
        return 0.2 * chirp(time, 0.5, 2, 150, "logarithmic", phi=-90)


def save(**keys):
    study = drive(tracking={"enabled": False}, **keys)
    Path("drive.yaml").write_text(yaml.safe_dump(study.model_dump(mode="json", exclude_unset=True)))
    return study


def log_of(trial, **changes):
    return write_csv(Path(f"{trial.id}.csv"), evaluate(trial.params, trial) | changes)


def trials():
    return journal.read("runs/drive").trials


def test_check_gives_the_margins_of_a_log_that_holds_a_chirp(cli):
    study = save(loops={"speed": LOOP | {"amplitude": None}})
    trial = Chirping(0, study.start, multisines={"speed": {}})
    move = evaluate(study.start, Trial(1, study.start, seed=1))["torque"]
    log = log_of(trial, torque=evaluate(study.start, trial)["torque"] - move)
    answer = cli("check", "drive.yaml", "--log", log)
    phase = float(re.search(r"speed.phase_margin +([\d.]+)", answer.out)[1])
    assert phase == pytest.approx(true_margins(study.start)[1], abs=4)
    assert (answer.code, Path("runs").exists()) == (0, False)


def test_check_says_why_a_log_gives_no_margins(cli):
    study = save()
    plain = log_of(Trial(0, study.start))
    assert "Nothing was added to the loop speed" in cli("check", "drive.yaml", "--log", plain).out
    answer = cli("check", "drive.yaml", "--log", plain, "--set", "loops.speed.command=demand")
    assert (answer.code, "has no column 'demand'" in answer.err) == (2, True)
    slow = log_of(Trial(0, study.start), time=2.0 * np.arange(1000))
    assert "clock has no unit" in cli("check", "drive.yaml", "--log", slow).err


def test_a_twin_that_is_told_as_a_log_is_measured_against_the_plain_trial_on_the_disk(cli):
    study = save()

    def tell(**changes):
        return cli("tell", "drive.yaml", trials()[-1].id, "--log", log_of(trials()[-1], **changes))

    cli("ask", "drive.yaml")
    while not trials()[-1].excited:
        assert tell().code == 0
        cli("ask", "drive.yaml")
    assert "Nothing was recorded" in tell(wiggle=np.zeros(1000)).err
    tell(torque=np.random.default_rng(0).normal(size=1000))
    assert "cannot be measured" in trials()[-1].reason
    cli("ask", "drive.yaml")
    assert tell().code == 0
    twin = trials()[-1]
    assert twin.outputs["error"] == trials()[twin.twin_of].outputs["error"]
    assert twin.outputs["speed.phase_margin"] == pytest.approx(true_margins(study.start)[1], abs=2)


def test_the_manuals_example_measures_its_start(cli):
    save_files("loops.md", Path(), "sh")
    assert cli("check", "speed.yaml").code == 0
    study = Study(**yaml.safe_load(Path("speed.yaml").read_text()))
    optimizer = tuned(Optimizer(study), runpy.run_path("motor.py")["evaluate"], count=4)
    twin = next(trial for trial in optimizer.trials if trial.excited)
    true = true_margins(study.start)[1]
    assert twin.outputs["speed.phase_margin"] == pytest.approx(true, abs=1)
