"""What a verification runs, and its verdict. Trials go through a recorder, as on Ray."""

import json
import random
from collections import Counter
from itertools import groupby, pairwise

import numpy as np
import pytest
from scipy import stats
from tests.browser import chromium, new_page

from msafeopt import InputError, Study, journal
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.launch.verifying import take_up
from msafeopt.report import write_tables

PARAMETERS = {"kp": {"low": 0, "high": 10, "start": 2}}


def plain(trial):
    return {"error": 10 - trial.params["kp"], "speed": trial.params["kp"]}


class Bench:
    """A study that has been searched, with `rig` for its evaluator."""

    def __init__(self, folder, rig=plain, context=None, **keys):
        usual = {"objective": {"minimize": "error"}, "constraints": {"speed": {"max": 9}}}
        self.study = Study(**{"parameters": PARAMETERS, "budget": 5, **usual, **keys})
        self.folder, self.context = folder, context
        self.drive(rig)
        self.best = self.recommended

    @property
    def recommended(self):
        best = replay(journal.read(self.folder)).best(self.context)
        return best and best.params

    def drive(self, rig, workers=(None,), most=500):
        """A rig that returns nothing has failed. Results come back in no fixed order."""
        draw = random.Random(0)
        with record(self.study, self.folder, manual=True) as recorder:
            for _ in range(most):
                busy = {trial.worker for trial in recorder.running.values()}
                for worker in (each for each in workers if each not in busy):
                    recorder.ask(self.context, worker=worker, sync=False)
                if not recorder.running:
                    return
                trial = draw.choice(list(recorder.running.values()))
                if (outputs := rig(trial)) is None:
                    recorder.fail(trial.id, "the drive tripped", sync=False)
                else:
                    recorder.tell(trial.id, outputs, sync=False)

    def verify(self, rig=plain, runs=None, again=False, **how):
        """Returns what verify.json then holds."""
        if take_up(self.study, self.folder, runs, self.context or {}, again=again):
            self.drive(rig, **how)
        self.summary = write_tables(self.folder)
        data = json.loads((self.folder / "verify.json").read_text())
        self.trials = [journal.read(self.folder).trials[id] for id in data["trials"]]
        return data

    def at_best(self, change):
        """A rig whose result at the recommendation is `change(n)`, the nth time."""
        count = iter(range(1000))

        def rig(trial):
            if trial.params != self.best:
                return plain(trial)
            changed = change(next(count))
            return None if changed is None else plain(trial) | changed

        return rig


def test_the_two_settings_take_turns_and_the_search_is_left_as_it_was(tmp_path):
    bench, noise = Bench(tmp_path / "verified"), random.Random(1).gauss
    data = bench.verify(lambda trial: plain(trial) | {"error": noise(plain(trial)["error"], 0.05)})
    assert [trial.params for trial in bench.trials] == [bench.best, {"kp": 2}] * 5
    assert all(trial.repeat_of is not None for trial in bench.trials)
    assert (data["passed"], bench.summary["verification"]["verified"]) == (True, True)
    errors = [trial.outputs["error"] for trial in bench.trials]
    expected = stats.ttest_rel(errors[1::2], errors[::2]).confidence_interval()
    [gain] = data["improvements"]
    assert (gain["lower"], gain["upper"]) == pytest.approx(expected)
    assert (bench.summary["status"], bench.summary["completed"]) == ("finished", 5)
    assert bench.summary["stop"]["kind"] == "budget"

    other = Bench(tmp_path / "other")
    for each in (bench, other):
        each.study = each.study.replace(budget=8)
        each.drive(plain)
    later, unverified = (journal.read(each.folder).trials[-3:] for each in (bench, other))
    assert not any(trial.verifies for trial in later)
    assert later[0].params == pytest.approx(unverified[0].params, rel=0.05)
    summary = write_tables(bench.folder)
    assert (summary["completed"], summary["verification"]["verified"]) == (8, False)
    assert json.loads((bench.folder / "verify.json").read_text())["superseded"]


@pytest.mark.parametrize(
    ("change", "verdict", "trials", "words"),
    [
        (lambda n: {"speed": 9.5 if n == 1 else 1}, "failed", 3, "speed = 9.5 against a limit"),
        (lambda n: {"error": 9 + n / 10}, "failed", 10, "worse than at the start"),
        (lambda n: {"error": 8.1 + (-1) ** n}, "inconclusive", 10, "may be noise"),
        (lambda n: {"error": 7.9 - (-1) ** n}, "passed", 10, "passed"),
        (lambda n: None, "failed", 6, "the drive tripped"),
        (lambda n: None if n == 1 else {}, "passed", 12, "passed"),
        (lambda n: None if n in (1, 3) else {}, "inconclusive", 14, "2 of 7 rounds"),
    ],
)
def test_only_a_setting_that_is_at_fault_is_given_up(tmp_path, change, verdict, trials, words):
    bench = Bench(tmp_path, safety={"max_violations": 5})
    data = bench.verify(bench.at_best(change))
    assert (data["verdict"], data["passed"]) == (verdict, verdict == "passed")
    assert len(bench.trials) == trials
    assert words in data["message"]
    assert (bench.recommended != bench.best) == (verdict == "failed")
    assert bench.summary["verification"]["verified"] == (verdict == "passed")


def test_a_rig_that_fails_everywhere_says_nothing_of_the_setting(tmp_path):
    bench = Bench(tmp_path)
    data = bench.verify(lambda trial: None)
    assert (data["verdict"], len(bench.trials)) == ("inconclusive", 5)
    assert (bench.summary["status"], bench.recommended) == ("failed", bench.best)
    assert (bench.verify()["passed"], bench.summary["status"]) == (True, "finished")


def test_a_start_that_broke_a_limit_is_not_run_again(tmp_path):
    bench = Bench(tmp_path)
    data = bench.verify(
        lambda trial: plain(trial) | {"speed": 99 if trial.params["kp"] == 2 else 3}
    )
    assert (data["verdict"], bench.summary["status"]) == ("inconclusive", "stopped")
    assert "at the start" in data["message"]
    data = bench.verify()
    assert (data["passed"], data["start"], len(bench.trials)) == (True, None, 5)


@pytest.mark.parametrize(
    "keys",
    [{"budget": 1}, {"parameters": {"kp": {"low": 0, "high": 10, "safe_end": "low"}}}],
    ids=["the start is best", "a cap"],
)
def test_with_nothing_to_compare_only_the_limits_are_checked(tmp_path, keys):
    bench = Bench(tmp_path, **keys)
    data = bench.verify(runs=3)
    assert [trial.params for trial in bench.trials] == [bench.best] * 3
    assert (data["passed"], data["improvements"]) == (True, [])


def test_no_objective_may_be_worse(tmp_path):
    def rig(trial, sign=1):
        return plain(trial) | {"rate": sign * trial.params["kp"]}

    bench = Bench(tmp_path, rig, objective=[{"minimize": "error"}, {"maximize": "rate"}])
    assert [each["amount"] > 0 for each in bench.verify(rig)["improvements"]] == [True, True]
    data = bench.verify(lambda trial: rig(trial, -1), again=True)
    assert "failed: rate was" in data["message"]
    assert [each["verdict"] for each in data["earlier"]] == ["passed"]


def test_each_scenario_is_set_up_once_and_the_gain_is_their_mean(tmp_path):
    def rig(trial):
        return plain(trial) | {"error": trial.context["load"] * plain(trial)["error"]}

    scenarios = {"light": {"load": 1}, "middle": {"load": 2}, "heavy": {"load": 6}}
    bench = Bench(tmp_path, rig, scenarios=scenarios, budget=20)
    [gain] = bench.verify(rig, runs=2, workers="ab")["improvements"]
    order = [name for name, _ in groupby(trial.scenario for trial in bench.trials)]
    assert sorted(order) == sorted(scenarios)
    assert order[0] == journal.read(tmp_path).trials[19].scenario
    assert gain["amount"] == pytest.approx(3 * (bench.best["kp"] - 2))
    assert gain["amount"] > 0


def test_rigs_that_differ_are_each_compared_with_themselves_within_max_step(tmp_path):
    def rig(trial):
        return plain(trial) | {"error": plain(trial)["error"] + 100 * "abc".index(trial.worker)}

    bench = Bench(tmp_path, parameters={"kp": PARAMETERS["kp"] | {"max_step": 0.2}}, budget=8)
    [gain] = bench.verify(rig, workers="abc")["improvements"]
    assert [gain["lower"], gain["upper"]] == pytest.approx([bench.best["kp"] - 2] * 2)
    assert len(Counter(trial.params["kp"] for trial in bench.trials)) > 2
    for worker in "abc":
        path = [trial.params["kp"] for trial in bench.trials if trial.worker == worker]
        assert max(abs(b - a) for a, b in pairwise(path)) <= 0.2


def test_a_setting_is_verified_only_in_its_context(tmp_path):
    bench = Bench(tmp_path, context={"load": 1}, contexts={"load": {"low": 0, "high": 10}})
    take_up(bench.study, tmp_path, 2, bench.context, again=False)
    with record(bench.study, tmp_path, manual=True) as recorder:
        with pytest.raises(InputError, match="is for load=1, and not load=9"):
            recorder.ask({"load": 9})
        assert recorder.ask({"load": 9}, worker="a") is None
        assert "is at load=9" in recorder.stop.message
    assert bench.verify()["passed"]
    assert [trial.context for trial in bench.trials] == [{"load": 1}] * 4


def test_a_rig_that_no_longer_takes_the_setting_does_not_verify_it(tmp_path):
    parameters = {"kp": PARAMETERS["kp"] | {"readback": "used"}}
    bench = Bench(tmp_path, lambda t: plain(t) | {"used": t.params["kp"]}, parameters=parameters)
    data = bench.verify(lambda trial: {"error": 8, "speed": 2, "used": 1})
    assert (data["verdict"], bench.recommended) == ("inconclusive", bench.best)
    assert "the rig used kp = 1" in data["message"]


def test_one_that_is_cut_short_goes_on_and_a_pass_is_not_run_again(tmp_path):
    bench = Bench(tmp_path)
    data = bench.verify(runs=3, most=3)
    assert (data["passed"], bench.recommended) == (None, bench.best)
    assert not bench.summary["verification"]["verified"]
    for _ in range(2):
        assert (bench.verify()["passed"], len(journal.read(tmp_path).trials)) == (True, 11)
    assert bench.verify(runs=4, most=1)["passed"] is None
    assert bench.summary["verification"]["verified"]


TIME = np.arange(1500) * 0.004


def loop(trial, delay=2, shake=0.0):
    """An integrator behind a delay of so many samples, which steps to 1 under a P controller."""
    added = trial.excitation("main", TIME) if trial.multisines else 0 * TIME
    angle, command = np.zeros(len(TIME) + 1), np.zeros(len(TIME) + delay)
    for k in range(len(TIME)):
        command[k + delay] = trial.params["kp"] * (1 - angle[k]) + added[k]
        angle[k + 1] = angle[k] + 0.016 * command[k]
    angle = angle[:-1] + shake * np.sin(60 * TIME)
    return {"time": TIME, "angle": angle, "command": command[delay:], "added": added}


LOOPED = {
    "measures": {"error": {"iae": "angle", "target": 1}, "speed": {"peak": "angle"}},
    "loops": {"main": {"command": "command", "added": "added", "amplitude": 0.2}},
    "budget": 10,
}


def test_margins_are_measured_anew_and_the_default_limit_holds(tmp_path):
    bench = Bench(tmp_path, loop, **LOOPED)
    data = bench.verify(loop, runs=2)
    assert [trial.twin_of for trial in bench.trials[1::2]] == [t.id for t in bench.trials[::2]]
    held = {check["name"]: check["held"] for check in data["checks"]}
    assert held == {"speed": True, "main.sensitivity": True, "ringing": True}
    assert (data["passed"], len(bench.trials)) == (True, 8)
    peaks = [trial.outputs["main.sensitivity"] for trial in bench.trials[1::4]]
    assert data["margins"]["main.sensitivity"] == max(peaks)
    with chromium() as browser:
        page = new_page(browser)
        page.goto((tmp_path / "verify.html").as_uri())
        page.wait_for_selector("#bode-0 .scatterlayer path")
        assert "phase margin" in page.inner_text("#verdict")
        assert (page.errors, page.blocked) == ([], [])

    def lagging(trial):
        """Its step is as calm as before, so only the measurement of the loop can tell."""
        return loop(trial, delay=round(0.8 / 0.016 / bench.best["kp"]) if trial.excited else 2)

    data = bench.verify(lagging, runs=2, again=True)
    assert "failed: main.sensitivity was 2." in data["message"]
    assert all(trial.safe for trial in bench.trials)
    assert bench.recommended != bench.best


def test_the_default_limit_is_the_searchs_in_every_scenario(tmp_path):
    def rig(trial):
        return loop(trial, delay=trial.context["delay"])

    scenarios = {"quick": {"delay": 2}, "late": {"delay": 24}}
    bench = Bench(tmp_path, rig, **LOOPED | {"scenarios": scenarios, "budget": 5})
    peaks = [t.outputs.get("main.sensitivity", 0) for t in journal.read(tmp_path).trials]
    assert max(peaks) > 2.2
    data = bench.verify(rig, runs=1)
    checks = [check for check in data["checks"] if check["name"] == "main.sensitivity"]
    assert [(c["limit"], c["held"]) for c in checks] == [(f"at most {max(peaks):.3g}", True)] * 2
    assert min(check["start"] for check in checks) < 2


def test_a_setting_that_rings_fails_at_once(tmp_path):
    bench = Bench(tmp_path, loop, measures=LOOPED["measures"])
    data = bench.verify(lambda trial: loop(trial, shake=0.05))
    assert "failed: it rings" in data["message"]
    assert [trial.safe for trial in bench.trials] == [True]
    assert bench.recommended != bench.best
