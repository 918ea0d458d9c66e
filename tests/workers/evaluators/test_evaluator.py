import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from tests.workers.studies import sines

from msafeopt_workers import Evaluator, EvaluatorError, EvaluatorSpec, Job, SafetyAbort
from msafeopt_workers.outputs import abridged

JOB = Job(id=3, seed=11, params={"kp": 2.0}, context={"payload": 1.5})


@pytest.fixture
def build(write, tmp_path):
    def build(source, **options):
        write("rig.py", f"from msafeopt_workers import SafetyAbort\n{source}")
        return Evaluator(EvaluatorSpec(python="rig.py:evaluate", options=options, folder=tmp_path))

    return build


@pytest.mark.parametrize(
    "source",
    [
        "def evaluate(params, trial, gain): return {'y': params['kp'] * gain + trial.id}",
        "def evaluate(p, gain=1, *, trial): return {'y': p['kp'] * gain + trial.id}",
        "async def evaluate(params, gain): return {'y': params['kp'] * gain + 3}",
        "class evaluate:\n"
        "    def __init__(self, gain): self.gain = gain\n"
        "    def __call__(self, params, trial): return {'y': params['kp'] * self.gain + trial.id}",
    ],
)
def test_an_evaluator_gets_its_options_and_its_trial_if_it_asks(build, source):
    evaluator = build(source, gain=10)
    assert evaluator.run(JOB).outputs == {"y": 23}
    assert evaluator.context() == {}
    evaluator.close()


def test_an_evaluator_cannot_change_the_trials_parameters(build):
    build("def evaluate(params): params.clear()").run(JOB)
    assert JOB.params == {"kp": 2.0}


def test_an_option_that_is_not_taken_is_refused_before_any_trial(build):
    with pytest.raises(EvaluatorError, match="unexpected keyword argument 'prot'"):
        build("def evaluate(params, port=1): ...", prot=2)


@pytest.mark.parametrize(
    ("body", "readings"),
    [
        ("raise SafetyAbort('stop')", {}),
        ("raise SafetyAbort('stop', {'speed': 12})", {"speed": 12}),
        ("import pandas; raise SafetyAbort('stop', pandas.Series({'speed': 12}))", {"speed": 12}),
        ("return {'aborted': 'stop', 'speed': 12}", {"speed": 12}),
        ("raise SafetyAbort('stop', {'trace': 'x' * 2_000_000})", {"trace": []}),
        ("try: raise SafetyAbort('stop')\n    finally: raise OSError('brake')", {}),
        ("raise ExceptionGroup('tasks', [OSError(), SafetyAbort('stop')])", {}),
    ],
)
def test_an_abort_is_never_taken_for_a_mere_failure(build, body, readings):
    outcome = build(f"def evaluate(params):\n    {body}").run(JOB)
    assert (outcome.aborted, outcome.error, outcome.outputs) == (True, None, readings)
    assert "Aborted for safety: stop" in outcome.log


def test_an_error_names_the_users_line_rather_than_a_librarys(build):
    outcome = build("import json\ndef evaluate(params): json.loads('')").run(JOB)
    assert outcome.error.endswith("(rig.py:3)")


def test_what_is_not_a_dict_is_passed_on_for_the_optimiser_to_judge(build):
    outcome = build("def evaluate(params): return 0.5").run(JOB)
    assert (outcome.outputs, outcome.error) == (0.5, None)


def test_a_context_must_be_a_dict(build):
    evaluator = build("class evaluate:\n    def context(s): return 2\n    def evaluate(s, p): ...")
    with pytest.raises(EvaluatorError, match="must be a dict, not 2"):
        evaluator.context()


def test_numpy_values_and_odd_objects_become_json():
    outputs = {
        "a": np.float32(0.5),
        "b": np.array([[1, 2]]),
        "c": (np.bool_(True), np.array(np.inf)),
        7: 1j,
        "e": "\udcff",
    }
    text = '{"a": 0.5, "b": [[1, 2]], "c": [true, Infinity], "7": "1j", "e": "?"}'
    assert json.dumps(abridged(outputs)[0]) == text


def test_outputs_past_the_limits_leave_their_extremes_without_being_copied():
    loop, doubling = [7], [0]
    loop.append(loop)
    for _ in range(15):
        doubling = [doubling] * 10
    vast = np.broadcast_to([-1.0, np.nan, 2.0], (10**6, 10**6, 3))
    long = [0.123456789] * 100_000 + [5]
    outputs, dropped = abridged({"y": 1, "a": vast, "b": doubling, "c": long, "d": loop})
    assert outputs == {"y": 1, "a": [-1, 2], "b": [0, 0], "c": [0.123456789, 5], "d": [7, 7]}
    assert sorted(dropped) == ["a", "b", "c", "d"]


WATCHDOG = """
import asyncio, threading
from concurrent.futures import ThreadPoolExecutor

def trip():
    raise SafetyAbort("too hot", {"heat": 90})

async def trip_soon():
    trip()

async def evaluate(params):
    %s
    await asyncio.sleep(0.05)
    return {"speed": 3}
"""


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize(
    "start",
    [
        "dog = threading.Thread(target=trip); dog.start(); dog.join()",
        "ThreadPoolExecutor().submit(trip).exception()",
        "params['dog'] = asyncio.create_task(trip_soon())",
        "asyncio.get_running_loop().call_soon(trip)",
    ],
)
def test_a_watchdogs_abort_counts_for_its_trial_alone(build, start):
    evaluator = build(WATCHDOG % f"if params: {start}")
    outcome = evaluator.run(JOB)
    assert (outcome.aborted, outcome.outputs) == (True, {"speed": 3, "heat": 90})
    assert "too hot" in outcome.log
    assert not evaluator.run(Job(4, 0, {})).aborted


def test_a_watchdog_that_trips_between_trials_keeps_the_next_from_running(build):
    evaluator = build("def evaluate(params): raise OSError('it ran')")
    ThreadPoolExecutor().submit(SafetyAbort, "too hot").result()
    outcome = evaluator.run(JOB)
    assert outcome.aborted
    assert "not run" in outcome.log


def test_a_function_in_its_own_process_gets_the_scenario_and_the_excitation(supervise):
    source = """
        def evaluate(params, trial):
            return {"seen": [trial.scenario, trial.context, trial.excitation("speed", 0.3)]}
    """
    job = Job(0, 0, {}, {"payload": 5}, "full", {"speed": sines(0, 1)})
    seen = supervise(source, added={"speed": "wiggle"}).run(job).outputs["seen"]
    assert seen == ["full", {"payload": 5}, job.excitation("speed", 0.3)]


@pytest.mark.parametrize("keys", [{"added": {"a": "w"}}, {"conditions": (("a", {"load": 1}),)}])
def test_a_function_that_could_not_know_of_them_is_refused(write, tmp_path, keys):
    write("blind.py", "def evaluate(params): return {}")
    with pytest.raises(EvaluatorError, match="has no argument `trial`"):
        Evaluator(EvaluatorSpec(python="blind.py:evaluate", folder=tmp_path, **keys))
