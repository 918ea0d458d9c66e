"""The keys `scenarios` and `simulator`: above all, that no machine is searched boldly."""

import pytest

from msafeopt import InputError, Study
from msafeopt.compare import variants_of
from msafeopt.launch.given import with_given
from msafeopt.study.changes import check_resumable
from msafeopt.study.evaluator import evaluator_spec, find_evaluator

STUDY = """\
parameters:
  kp: {low: 1, high: 100, start: 2, max_step: 1, readback: kp_used}
objective: {minimize: error}
constraints: {speed: {max: 10}}
log_names: {kp_used: KP}
evaluator: {python: rig.py:run, options: {port: 7}, leave: best}
scenarios:
  empty: {}
  full: {payload: 5, move: long}
simulator:
  evaluator: {python: sim.py:run}
  workers: 8
  vary: {mass: {low: 1, high: 2}}
"""
SIM = "{python: sim.py:run}"
LOOP = "loops.drive={command: u, added: w, amplitude: 1}"


@pytest.fixture
def load(tmp_path):
    def load(*overrides, text=STUDY):
        (tmp_path / "a.yaml").write_text(text)
        return Study.load(tmp_path / "a.yaml", overrides)

    return load


def test_the_simulators_study_has_its_own_evaluator_and_nothing_of_the_machine(load):
    study = load("simulator.workers=3", "simulator.evaluator.options.dt=0.1")
    bold = study.for_simulator()
    bold.check_new_trials()
    assert (bold.safety.simulator, study.safety.simulator) == (True, False)
    assert (bold.evaluator.python, bold.evaluator.leave, bold.workers) == ("sim.py:run", None, 3)
    assert (bold.scenarios, bold.varied) == (study.scenarios, study.varied)
    assert Study(**bold.model_dump(mode="json")) == bold
    with pytest.raises(InputError, match=r"with --set: simulator\.evaluator: .*sim\.py"):
        find_evaluator(bold)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            SIM,
            "{python: ./rig.py:run, options: {port: 7}}",
            ":11: simulator.evaluator: is the mach",
        ),
        (SIM, "{python: sim.py:run, leave: best}", ":11: simulator.evaluator.leave: is for a mach"),
        (SIM, "{builtin: ros2, options: {use_sim_time: false}}", ":11: .*the wall clock"),
        (SIM, "sim.py:run", ":11: simulator.evaluator: must be written like"),
        (", leave: best}", "}\nsafety: {simulator: true}", ":12: simulator.evaluator: is for a st"),
        ("payload", "kp", ":9: scenarios.full.kp: 'kp' already names parameters.kp"),
        ("payload", "mass", ":9: scenarios.full.mass: 'mass' already names simulator.vary.mass"),
        ("mass", "speed", ":13: simulator.vary.speed: 'speed' already names constraints"),
        ("long", "[1, 2]", ":9: scenarios.full.move: must be a number or text"),
        ("long", "off", ":9: scenarios.full.move: off is ambiguous"),
        ("speed", "scenario", ":4: constraints.scenario: 'scenario' is a column"),
        ("log_names", "contexts: {a: {values: [1]}}\nlog_names", ":5: contexts: cannot go with"),
        ("{minimize: error}", "[{minimize: a}, {minimize: b}]", ":3: objective: must be one"),
        ("log_names", "search: {rule: predvar}\nlog_names", ":11: simulator: guides only"),
        ("log_names", "prior: {path: a, assume: {scenario: ful}}\nlog_names", "mean 'full'"),
        ("  empty: {}", "\n".join(f"  s{n}: {{}}" for n in range(50)), "at most 50 scenarios"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(text=STUDY.replace(old, new))


@pytest.mark.parametrize(
    ("evaluator", "overrides"),
    [
        (SIM, ["simulator.evaluator.python=other.py:run"]),
        (SIM, ["simulator={evaluator: {command: [./rig]}}"]),
        (SIM, ["evaluator={python: sim.py:run}"]),
        ("null", ["simulator.evaluator={python: rig.py:run}", "evaluator=null"]),
        ("{python: rig.py:run, options: {port: sim}}", ["simulator.evaluator.options.port=8"]),
        ("{python: rig.py:run, options: {port: sim}}", ["simulator.evaluator.options={}"]),
        ("{python: rig.py:run, options: {port: 7}}", ["evaluator=null"]),
    ],
)
def test_no_flag_points_the_bold_search_at_another_evaluator(load, evaluator, overrides):
    with pytest.raises(InputError, match=r"simulator\.evaluator.*break limits"):
        load(*overrides, text=STUDY.replace(SIM, evaluator))


def test_a_given_function_takes_only_its_own_place(load):
    def spec(study):
        return evaluator_spec(study).python, bool(evaluator_spec(study).pickled)

    for given, machine, simulator in [
        ((min, None), ("<given>:min", True), ("sim.py:run", False)),
        ((None, max), ("rig.py:run", False), ("<given>:max", True)),
        ((min, max), ("<given>:min", True), ("<given>:max", True)),
    ]:
        study = with_given(load(), *given, print).replace(budget=3)
        assert (spec(study), spec(study.for_simulator())) == (machine, simulator)
    with pytest.raises(InputError, match="is the machine's evaluator too"):
        with_given(load("evaluator=null"), min, min, print)


def test_which_edits_a_begun_study_allows(load):
    for edit in ("simulator.workers=1", "simulator.wait=true", "simulator=null"):
        check_resumable(load(), load(edit))
    check_resumable(load("simulator=null"), load(), guided=True)
    check_resumable(load(), load(LOOP), measured=False)
    check_resumable(load(LOOP), load(LOOP, "loops.drive.command=v"))
    check_resumable(load(LOOP), load(LOOP, "loops.drive.amplitude=2"), measured_loops=["drive"])
    bold, wider = (load(*e).for_simulator() for e in ([], ["simulator.vary.mass.high=3"]))
    for old, new, message in [
        (load(), load("scenarios.full.payload=6"), "scenarios.full.payload: was 5 and is now 6"),
        (load("simulator=null"), load(), "simulator: was added"),
        (load(), load(LOOP), "loops.drive: was added"),
        (load(LOOP), load(), "loops.drive: was removed"),
        (bold, wider, "simulator.vary.mass.high: was 2 .* search the simulator anew"),
    ]:
        with pytest.raises(InputError, match=message):
            check_resumable(old, new, measured_loops=old.loops)


def test_a_comparison_takes_scenarios_and_refuses_a_simulator(load):
    file = load().file
    assert list(variants_of(file, ["simulator=null"], [], [])) == ["optimistic"]
    with pytest.raises(InputError, match="simulator: cannot be part of a comparison"):
        variants_of(file, [], [], ["safety.beta=2,3"])
