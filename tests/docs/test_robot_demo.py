"""The second demo, in this process and with fewer trials."""

import runpy
from pathlib import Path

from msafeopt import Optimizer, Study

CONFIGS = Path(__file__).parents[2] / "configs"


def test_the_simulator_shows_the_real_arm_a_safe_way_to_better_gains():
    robot = runpy.run_path(CONFIGS / "robot.py")
    study = Study.load(CONFIGS / "robot.yaml", ["simulator.budget=120"])
    rig = Optimizer(study, simulator=robot["simulated"])
    while trial := rig.ask():
        rig.tell(trial.id, robot["real"](trial.params, trial))

    def errors(params):
        return {t.scenario: t.outputs["error"] for t in rig.trials if t.params == params}

    best, start = errors(rig.best().params), errors(study.start)
    assert all(trial.safe for trial in rig.trials)
    assert best.keys() == study.scenarios.keys()
    assert all(best[name] < 0.7 * error for name, error in start.items())
