import pytest
from tests.journal.studies import servo

from msafeopt.launch.given import with_evaluator
from msafeopt.study.evaluator import evaluator_spec

PYTHON = {"python": "rig.py:Rig", "options": {"port": "sim"}, "timeout": 5}
PROGRAM = {"command": ["./rig"], "options": {"port": "sim"}, "timeout": 5}


class Drive:
    def __init__(self, device="/dev/ttyUSB0"):
        pass


class Connected:
    def evaluate(self, params, port=None):
        pass


@pytest.mark.parametrize(
    ("named", "given", "passed"),
    [
        (PYTHON, lambda params, port="real": {}, True),
        (PYTHON, lambda params, **options: {}, True),
        (PROGRAM, Connected(), True),
        (PYTHON, Drive, True),  # Which then fails, and so opens no device by mistake.
        (PROGRAM, Drive, False),
        (PYTHON, lambda params, trial: {}, False),
    ],
)
def test_options_reach_a_given_evaluator_or_the_user_hears_that_they_do_not(named, given, passed):
    notices = []
    spec = evaluator_spec(with_evaluator(servo(evaluator=named), given, notices.append))
    assert spec.options == ({"port": "sim"} if passed else {})
    assert ["(port)" in notice for notice in notices] == ([] if passed else [True])
    assert (spec.timeout, bool(spec.pickled)) == (5, True)
