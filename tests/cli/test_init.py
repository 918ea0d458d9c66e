import itertools
import re
import runpy
from pathlib import Path

import pytest

from msafeopt import Optimizer, Study

EXAMPLES = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_can_be_written_and_checked(cli, example):
    assert cli("init", example.stem).code == 0
    assert Path(example.name).read_bytes() == example.read_bytes()
    assert cli("check").code == 0


def test_the_starter_has_a_safe_start_and_its_comment_a_true_cap(cli):
    cli("init")
    study, evaluate = Study.load("study.yaml"), runpy.run_path("rig.py")["evaluate"]
    assert study.safety_parameter is None
    start = Optimizer(study).add(study.start, evaluate(study.start))
    assert start.from_series
    assert start.outputs["speed"] < study.constraints["speed"].max / 2

    text = re.sub(r", start: [\d.]+", "", study.text).replace("#   torque", "torque")
    Path("study.yaml").write_text(text)
    study = Study.load("study.yaml")
    assert study.capped
    kp, kd, torque = ((p.low, p.high) for p in study.parameters.values())

    def top_speed(cap):
        settings = ({"torque": cap, "kp": p, "kd": d} for p, d in itertools.product(kp, kd))
        return max(abs(each) for setting in settings for each in evaluate(setting)["velocity"])

    assert top_speed(torque[0]) < study.constraints["speed"].max < top_speed(torque[1])


def test_init_never_overwrites_and_writes_all_or_nothing(cli):
    Path("rig.py").write_text("mine")
    answer = cli("init")
    assert (answer.code, Path("rig.py").read_text()) == (2, "mine")
    assert "rig.py already exists" in answer.err
    assert not Path("study.yaml").exists()


def test_an_unknown_example_gets_a_suggestion(cli):
    assert "did you mean 'pendulum'?" in cli("init", "pendlum").err
