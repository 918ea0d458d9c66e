"""The second demo, in this process and with fewer trials."""

import runpy
from pathlib import Path

from msafeopt import Optimizer, Study

CONFIGS = Path(__file__).parents[2] / "configs"


def test_the_simulator_shows_the_real_arm_a_safe_way_to_better_gains():
    evaluate = runpy.run_path(CONFIGS / "robot.py")["evaluate"]
    bold = Optimizer(Study.load(CONFIGS / "robot-simulated.yaml", ["budget=48"]))
    rig = Optimizer(Study.load(CONFIGS / "robot.yaml", ["budget=10"]))
    problem = {"parameters", "measures", "objective", "constraints"}
    assert bold.study.model_dump(include=problem) == rig.study.model_dump(include=problem)
    while trial := bold.ask():
        bold.tell(trial.id, log := evaluate(trial.params, trial, **bold.study.evaluator.options))
        rig.add_prior(trial.params, log)
    while trial := rig.ask():
        rig.tell(trial.id, evaluate(trial.params, trial))

    simulated, real = (each.trials[0].outputs["error"] for each in (bold, rig))
    assert real > 1.05 * simulated
    assert all(trial.safe for trial in rig.trials)
    assert rig.best().outputs["error"] < real / 2
