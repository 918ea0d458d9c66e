"""The example's margins, measured through a real FMU."""

from contextlib import closing

import control
import pytest
from tests.workers.studies import tuned, with_options

from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator


def loop_gain(kp, ki, kd, load=0.04):
    """From the equations of Drive.mo, with the loop broken at `command`."""
    s = control.tf("s")
    shaft, behind = 30 + 0.1 * s, load * s**2 + 0.1 * s
    motor = 1 / (0.01 * s**2 + shaft * behind / (shaft + behind))
    return control.minreal((kp + ki / s + kd * s) * motor / (1 + 0.01 * s), verbose=False)


@pytest.mark.parametrize("options", [{}, {"interface": "model-exchange", "step_size": 0.002}])
def test_the_examples_margins_are_those_of_its_equations(example, options):
    study = with_options(example.replace(budget=2), **options)
    with closing(Evaluator(evaluator_spec(study))) as evaluator:
        _, twin = tuned(study, evaluator)
    _, phase_margin, nearest, *_ = control.stability_margins(loop_gain(**twin.params))
    assert twin.outputs["motor.sensitivity"] == pytest.approx(1 / nearest, rel=0.1)
    assert twin.outputs["motor.phase_margin"] == pytest.approx(phase_margin, abs=4)
