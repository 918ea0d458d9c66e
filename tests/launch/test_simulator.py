"""A simulator and then the machine, in one run and one folder."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest
from tests.journal.studies import measure
from tests.launch.lab import PATIENCE, lives, until

import msafeopt
from msafeopt import InputError, journal, load_optimizer
from msafeopt.journal import prior
from msafeopt.journal.recorder import record
from msafeopt.journal.steering import steer

pytestmark = pytest.mark.usefixtures("shared_ray")

PARAMETERS = {
    "torque": {"low": 0.5, "high": 8, "start": 1},
    "gain": {"low": -1, "high": 1, "start": 0},
}


@pytest.fixture
def sim(lab, tmp_path):
    """A second rig, with a record of its own, that plays the simulator."""
    sim = type(lab)(tmp_path / "sim")
    sim.out = lab.out / "simulator"
    yield sim
    sim.close()


def study_of(lab, sim, simulator=(), **keys):
    section = {"evaluator": sim.evaluator, "workers": 2, "budget": 12, **dict(simulator)}
    return lab.study(parameters=PARAMETERS, simulator=section, **{"workers": 1, "budget": 4} | keys)


@contextmanager
def running(lab, sim, study, seen):
    with ThreadPoolExecutor() as threads:
        try:
            yield threads.submit(msafeopt.run, study, lab.out, on_progress=seen.append)
        finally:
            sim.release()
            if journal.exists(lab.out) and lab.history.status == "running":
                steer(lab.out, "stop")


@pytest.mark.parametrize("wait", [True, False])
def test_the_machine_is_not_touched_until_a_pause_or_a_wait_is_lifted(lab, sim, wait):
    scenarios = {"empty": {"payload": 0}, "full": {"payload": 5}}
    section = {"wait": wait, "budget": 1 if not wait else 12, "vary": {"m": {"low": 1, "high": 2}}}
    study, seen = study_of(lab, sim, section, scenarios=scenarios, budget=6), []
    sim.hold(0)
    with running(lab, sim, study, seen) as future:
        until(lambda: sim.record("call"))
        assert (lab.history.status, lab.history.awaits_simulator) == ("running", True)
        assert steer(lab.out, "pause").paused
        assert sim.history.paused
        if wait:
            steer(lab.out, "resume")
        sim.release()
        until(lambda: lab.history.guides and lab.history.paused and not seen[-1].simulating)
        assert not lab.record("built")
        until(lambda: not any(psutil.pid_exists(each["pid"]) for each in sim.record("built")))
        steer(lab.out, "resume")
        result = future.result(PATIENCE)

    assert (result.status, result.simulator.status, len(result.trials)) == (*["finished"] * 2, 6)
    assert [call["id"] for call in lab.record("call")] == list(range(6))
    assert all(call["context"] in scenarios.values() for call in lab.record("call"))
    assert all(call["context"].keys() == {"payload", "m"} for call in sim.record("call"))
    assert "simulator" not in {trial.basis for trial in result.trials}
    assert [t.id for p in seen if p.simulating for t in p.ended] == [
        t.id for t in sim.history.ended
    ]
    names = [None, *(trial.scenario for trial in result.trials)]
    changes = [id for id in range(6) if names[id] != names[id + 1]]
    said = [n for p in seen for n in p.notices if "the scenario is" in n]
    assert [int(each.split()[2].rstrip(",")) for each in said] == changes
    assert "full: payload=5" in " ".join(said)


def test_a_stop_during_the_simulators_part_ends_the_run(lab, sim):
    study = study_of(lab, sim, evaluator=lab.evaluator | {"leave": "start"})
    sim.hold(0)
    with running(lab, sim, study, []) as future:
        until(lambda: sim.record("call"))
        steer(lab.out, "stop")
        sim.release()
        result = future.result(PATIENCE)
    assert (result.status, "on request" in result.message) == ("interrupted", True)
    assert (lab.history.guides, lab.record("built")) == (None, [])


def test_with_no_machine_it_ends_after_the_simulator_and_goes_on_later(lab, sim, monkeypatch):
    monkeypatch.setattr(prior, "_IN_A_LINE", 3)
    study = study_of(lab, sim, evaluator=None)
    for too_early in (lambda: load_optimizer(study, lab.out), lambda: by_hand(study, lab.out)):
        with pytest.raises(InputError, match="simulator: has not been searched"):
            too_early()
    result = msafeopt.run(study, lab.out)
    assert (result.status, result.exit_code, result.trials) == ("waiting", 0, [])
    assert result.simulator.best
    guides = lab.history.guides
    assert len(guides) == 12

    # As a kill would leave it: before the guides, among them, and just after.
    lines = (file := lab.out / journal.FILE_NAME).read_bytes().splitlines(keepends=True)
    places = [at for at, line in enumerate(lines) if json.loads(line)["event"] == "guides"]
    for kept in (places[0], places[2], places[-1] + 1):
        file.write_bytes(b"".join(lines[:kept]))
        assert lab.history.prior == (guides if kept > places[-1] else [])
        msafeopt.run(study, lab.out)
        assert lab.history.prior == guides
    assert len(sim.record("call")) == 12

    study = study_of(lab, sim, {"budget": 15}, evaluator=None)
    msafeopt.run(study, lab.out)
    assert [guide.id for guide in lab.history.prior] == list(range(15))
    optimizer = load_optimizer(study, lab.out)
    for _ in range(3):
        trial = optimizer.ask()
        optimizer.tell(trial.id, measure(trial.params))
        assert by_hand(study, lab.out).params == trial.params
    result = msafeopt.run(study_of(lab, sim, {"budget": 20}), lab.out)
    assert (result.status, len(lab.record("call")), len(sim.record("call"))) == ("finished", 1, 15)


def by_hand(study, folder):
    with record(study, folder, manual=True) as recorder:
        trial = recorder.ask()
        return recorder.tell(trial.id, measure(trial.params))


def test_a_simulator_that_gives_nothing_says_why_and_can_be_mended(lab, sim):
    study = study_of(lab, sim, {"evaluator": None, "workers": 1})
    with pytest.raises(InputError, match=r"servo\.yaml:\d+: simulator\.evaluator: is required"):
        msafeopt.run(study, lab.out)
    with pytest.raises(InputError, match=r"\d: evaluator: .*gone\.py"):
        msafeopt.run(study.replace(evaluator={"python": "gone.py:f"}), lab.out, simulator=measure)
    assert not lab.out.exists()

    result = msafeopt.run(study, lab.out, simulator=lambda params, trial: params["typo"])
    assert (result.status, result.exit_code, lab.record("built")) == ("failed", 1, [])
    assert "None of the simulator's" in result.message
    assert "typo" in result.message
    result = msafeopt.run(study, lab.out, simulator=lambda p: {"error": p["gain"], "speed": 1})
    assert (result.status, len(lab.record("call"))) == ("finished", 4)


def test_a_kill_or_ctrl_c_in_either_part_repeats_no_result(lab, sim, shared_ray):
    study_of(lab, sim, {"workers": 1})
    for rig, first, number in ((sim, 3, signal.SIGKILL), (sim, 6, signal.SIGINT), (lab, 2, 9)):
        rig.hold(first)
        launcher = lab.launch("--address", shared_ray)
        call = until(lambda: [c for c in rig.record("call") if c["id"] == first])[0]  # noqa: B023
        evaluator = psutil.Process(call["pid"])
        os.killpg(launcher.pid, number)
        if number == signal.SIGINT:
            lab.says("Letting running trials finish")
            rig.release()
        launcher.wait(PATIENCE)
        until(lambda: not lives(evaluator))  # noqa: B023
        assert (lab.history.status, bool(lab.record("built"))) == ("interrupted", rig is lab)
        rig.release()
    assert msafeopt.run(lab.file, lab.out).status == "finished"
    assert (sim.states, lab.states) == tuple({"completed": n, "interrupted": 1} for n in (12, 4))
    assert len(lab.history.prior) == 12
    lab.check_calls()
    sim.check_calls()
