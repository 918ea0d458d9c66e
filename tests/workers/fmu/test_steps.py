"""An FMU's response is measured as any other."""

from contextlib import closing

import numpy as np
import pytest
from tests.workers.studies import measured, run_trial, with_options

from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_an_input_that_steps_late_and_back_is_measured_from_each_jump(lag, interface):
    steps = [{"step": 2, "at": 0.3004}, {"step": 1.5, "at": 1.2}]
    measures = {"error": {"settling": "y", "target": "u"}, "top": {"overshoot": "y", "target": "u"}}
    study = with_options(lag.replace(measures=measures), inputs={"u": steps}, interface=interface)
    with closing(Evaluator(evaluator_spec(study))) as evaluator:
        trial = measured(study, run_trial(evaluator, rate=10.0)[1])
    assert (trial.safe, trial.outputs["top"]) == (True, 0)
    assert trial.outputs["error"] == pytest.approx(np.log(50) / 10, rel=0.02)
