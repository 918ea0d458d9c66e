import math
from pathlib import Path

import pytest

from msafeopt.safety import trust_region


def test_check_says_in_words_what_it_understood_and_runs_nothing(cli, bench):
    Path("rig.py").write_text("raise SystemExit('imported')\ndef evaluate(params): ...\n")
    Path("past.csv").write_text("torque;kp;error;speed\n0,5;2;1;3\n")
    answer = cli(
        "check",
        *("--set", "evaluator={python: 'rig.py:evaluate', timeout: 5}"),
        *("--set", "parameters.torque.safe_end=high"),
        *("--set", "constraints.gap={min: 0.5}"),
    )
    assert answer.code == 0
    for words in (
        "Minimize error",
        "from 1 to 100, on a log scale",
        "gap    at least 0.5",
        "No limit is broken at torque = 8",
        "As torque goes from 8 to 0, speed never falls",
        "As torque goes from 8 to 0, gap never rises",
        "rig.py",
        "after 5 seconds",
    ):
        assert words in answer.out
    assert "The first: torque=0.5 kp=2" in cli("check", "--set", "warm_start=past.csv").out
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("builtin: pendulum", "builtin: pendulm", "evaluator: there is no built-in"),
        ("  angle:", "  angel:", "parameters.angel: pendulum has no such parameter; did you mean"),
        ("  speed:", "  sped:", "constraints.sped: pendulum has no output 'sped'"),
    ],
)
def test_names_that_a_simulator_does_not_know_are_refused(cli, old, new, message):
    cli("init", "pendulum")
    path = Path("pendulum.yaml")
    path.write_text(path.read_text().replace(old, new))
    answer = cli("check", path)
    assert answer.code == 2
    assert message in answer.err


def test_a_program_may_exist_only_where_the_rig_is(cli, bench):
    words = ("check", bench, "--set", "evaluator.command=[no-such-rig]")
    assert cli(*words).code == 2
    assert "not found here" in cli(*words, "--set", "cluster.resources.robot=1").out


def test_check_warns_of_an_edit_that_a_run_would_refuse(cli, bench):
    cli("ask", bench)
    assert "already holds" in cli("check", bench, "--set", "budget=9").out
    answer = cli("check", bench, "--set", "constraints.speed.max=11")
    assert answer.code == 0
    assert "constraints.speed.max: was 10 and is now 11" in answer.err


def test_it_tells_of_bands_rules_readbacks_priors_and_fronts_and_so_does_a_study_by_hand(cli):
    Path("sim.csv").write_text("kp,kd,error,effort,heat\n1,0.1,1,1,30\n2,0.2,0.5,2,40\n")
    Path("s.yaml").write_text("""\
parameters:
  kp: {low: 0.1, high: 10, log: true, start: 0.4}
  kd: {low: 0, high: 2, start: 0.1, resolution: 0.01, readback: kd_applied}
require: ["kd <= 0.5 * kp"]
objective: [{minimize: error}, {minimize: effort}]
constraints:
  heat: {min: 20, max: 80}
prior: sim.csv
budget: 1
""")
    said = " ".join(cli("check", "s.yaml").out.split())
    for words in (
        "Minimize error and minimize effort",
        "in steps of 0.01; the value used is read from kd_applied",
        "heat from 20 to 80 and meeting: kd <= 0.5 * kp",
        "guided by 2 experiments in sim.csv, which certify nothing",
    ):
        assert words in said
    assert "kd_applied=VALUE" in cli("ask", "s.yaml").out
    readings = ["error=1", "effort=2", "heat=30"]
    assert "give a value for kd_applied" in cli("tell", "s.yaml", 0, *readings).err
    told = " ".join(cli("tell", "s.yaml", 0, *readings, "kd_applied=0.1").out.split())
    assert "The safe front: error effort kp kd trial 1 2 0.4 0.1 0 (best)" in told
    assert cli("pause", "s.yaml").code == 2


def test_check_says_what_it_understood_of_loops_scenarios_and_a_simulator(cli):
    cli("init", "joint")
    study = Path("joint.yaml")
    study.write_text(
        study.read_text()
        + "scenarios: {empty: {load: 0}, full: {load: 8}}\n"
        + "simulator: {evaluator: {builtin: joint}, vary: {delay: {low: 0, high: 0.01}}}\n"
    )
    answer = cli("check", study)
    assert answer.code == 0
    for words in (
        "full   load=8",
        "delay  from 0 to 0.01",
        "position  wiggle is added to demand, with an rms of at most 1",
        "only its trials may break limits. It is the built-in simulator joint",
    ):
        assert words in answer.out
    study.write_text(study.read_text().replace("delay", "dely"))
    error = cli("check", study).err
    assert "simulator.evaluator: in the scenario empty, with simulator.vary" in error
    assert "did you mean 'delay'" in error


LOADS = """\
parameters: {kp: {low: 0.1, high: 10, log: true, start: 0.4}}
measures: {error: {iae: angle, target: 1}, speed: {peak: angle}}
objective: {minimize: error}
constraints: {speed: {max: 2}}
scenarios: {empty: {load: 0}, full: {load: 5}}
"""


@pytest.mark.parametrize(
    ("source", "refused"),
    [
        ("def rig(params): ...", True),
        ("class rig:\n async def evaluate(self, params): ...", True),
        ("def rig(params, *, trial): ...", False),
        ("class rig:\n def evaluate(self, params, trial): ...", False),
        ("class rig(Base): ...", False),
        ("@with_trial\ndef rig(params): ...", False),
        ("def rig(params): ...\nrig = with_trial(rig)", False),
    ],
)
def test_an_evaluator_that_plainly_cannot_see_its_scenario_is_refused(cli, source, refused):
    Path("s.yaml").write_text(LOADS + "evaluator: {python: 'rig.py:rig'}")
    Path("rig.py").write_text(f"raise SystemExit('imported')\n{source}\n")
    answer = cli("check", "s.yaml")
    assert (answer.code, "has no argument `trial`" in answer.err) == (2 * refused, refused)


def test_the_steps_that_it_names_are_those_of_the_trust_region(cli):
    def said(*changes):
        return cli("check", "s.yaml", *(f"--set={each}" for each in changes)).out

    def share(length):
        return f"{math.expm1(length):.0%}"

    Path("s.yaml").write_text(LOADS + "simulator: {workers: 1}")
    alone, loop = "simulator=null", "loops.main={command: u, added: w, amplitude: 1}"
    assert f"usually at most {share(trust_region.USUAL)}" in said(alone)
    assert f"grow to {share(trust_region.LONGEST)}" in said(alone)
    assert f"is at most {share(trust_region.USUAL)}" in said(alone, "constraints.heat.max=1")
    assert f"a step may be {share(trust_region.USUAL_MEASURED)}" in said(alone, loop)
    assert f"usually at most {share(trust_region.USUAL_GUIDED)}" in said()
    assert f"a factor of {math.exp(trust_region.LONGEST_GUIDED):.1f}" in said()
    assert ["may follow" in each for each in (said(), said(alone, loop), said(loop))] == [0, 0, 1]
