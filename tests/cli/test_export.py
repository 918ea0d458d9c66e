"""`export` and `init --from`. The files have the shapes that their own programs write."""

import os
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.made_up import append, ended, write

from msafeopt import Study
from msafeopt.integrations.parameter_files import ParameterFile
from msafeopt.journal import entries

ROS = """\
# Gains für the arm
/**:
  ros__parameters:
    use_sim_time: false
    filter.cutoff: 30.0
cell:
  arm:
    ros__parameters:
      gains:
        elbow: {p: 2.0, i: 0.0,   d: 5e-1}\t# by hand
        wrist.p: -4.
      window: 010
      stiffness: [100.0, 200.0]
      mode: 'soft'
      antiwindup: off
      i_max: .inf
/cell/gripper:
  ros__parameters:
    gains.elbow.p: 9.0
"""
PX4 = """\
# Onboard parameters for Vehicle 1
#
# Vehicle-Id Component-Id Name Value Type
1\t1\tIMU_GYRO_RATEMAX\t400\t6
1\t1\tMC_ROLLRATE_D\t0.000000000000000000\t9
1\t1\tMC_ROLLRATE_I\t0.200000002980232239\t9
1\t1\tMC_ROLLRATE_P\t0.150000005960464478\t9
"""
ARDUPILOT = """\
#NOTE: für the hexacopter
ATC_RAT_RLL_IMAX,0.5
ATC_RAT_RLL_I    0.135000
ATC_RAT_RLL_P,1  # ATC_RAT_RLL_P,2 was too much
INS_GYRO_FILTER 20 @READONLY
"""
REST = {"objective": {"minimize": "error"}, "constraints": {"speed": {"max": 10}}}
SAVED_AS = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "old Mac, unended": lambda text: text.strip().replace("\n", "\r").encode(),
}


def on_ros(node="/cell/arm", **options):
    return {"evaluator": {"builtin": "ros2", "options": {"node": node, **options}}}


def study_of(values, **keys):
    """Its one setting is its start."""
    parameters = {name: {"values": [value], "start": value} for name, value in values.items()}
    first, value = next(iter(values.items()))
    parameters[first] = {"low": value - 1, "high": value + 1, "start": value}
    return Study(name="arm", parameters=parameters, **REST, **keys)


@pytest.fixture
def export(cli):
    def export(text, values, *words, **keys):
        Path("in").write_bytes(text if isinstance(text, bytes) else text.encode())
        if not Path("run").exists():
            study = study_of(values, **keys)
            write(Path("run"), study, [ended(study, 0, values, {"error": 1, "speed": 1})])
        return cli("export", "run", "--into", "in", *words)

    return export


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize(
    ("text", "values", "keys", "changes"),
    [
        (
            ROS,
            {
                "kp": 3,
                "kd": 1e-5,
                "gains.wrist.p": -2.5,
                "filter.cutoff": 25,
                "window": 12.0,
                "stiffness[1]": 250.0,
                "mode": "it's",
                "antiwindup": True,
            },
            on_ros(names={"kp": "gains.elbow.p", "kd": "gains.elbow.d"}),
            {"p: 2.0": "p: 3.0", "5e-1": "0.00001", "-4.": "-2.5", "30.0": "25.0", "010": "12"}
            | {"200.0": "250.0", "soft": "it''s", " off": " true"},
        ),
        (
            PX4,
            {"kp": 1.0, "MC_ROLLRATE_I": 0.2, "IMU_GYRO_RATEMAX": 800},
            {"log_names": {"kp": "MC_ROLLRATE_P"}},
            {"0.150000005960464478": "1.0", "400": "800"},
        ),
        (
            ARDUPILOT,
            {"ATC_RAT_RLL_P": 0.18, "ATC_RAT_RLL_I": 2, "INS_GYRO_FILTER": 40.0},
            {},
            {"P,1": "P,0.18", "0.135000": "2.0", " 20 ": " 40 "},
        ),
    ],
    ids=["ROS", "PX4", "ArduPilot"],
)
def test_only_the_tuned_values_change(export, save, text, values, keys, changes):
    answer = export(save(text), values, "--to", "new", **keys)
    assert answer.code == 0, answer.err
    assert Path("in").read_bytes() == save(text)
    for old, new in changes.items():
        text = text.replace(old, new)
    assert Path("new").read_bytes() == save(text)
    assert "has not been verified" in answer.out


def test_gains_that_only_the_studys_simulator_has_run_are_refused(cli):
    parameters = {"ATC_RAT_RLL_P": {"low": 0, "high": 9, "start": 1}}
    study = Study(parameters=parameters, simulator={"evaluator": {"python": "sim.py:f"}}, **REST)
    bold, outputs = study.for_simulator(), {"error": 1, "speed": 1}
    write(Path("run"), study, [], status="waiting", stop=None)
    write(Path("run/simulator"), bold, [ended(bold, 0, {"ATC_RAT_RLL_P": 7.5}, outputs)])
    Path("in").write_text(ARDUPILOT)
    refused = cli("export", "run", "--into", "in")
    assert (refused.code, refused.out) == (2, "")
    assert "Run the study on the machine first" in refused.err
    taken = cli("export", "run", "--into", "in", "--untested-on-the-machine")
    assert "ATC_RAT_RLL_P,7.5" in taken.out
    assert "Only a simulator has run" in taken.err
    append(Path("run"), entries.trial(ended(study, 0, {"ATC_RAT_RLL_P": 1}, outputs)))
    assert cli("export", "run", "--into", "in").out == ARDUPILOT


def test_the_recommendation_is_printed_alone_though_a_worse_trial_came_last(cli):
    study = Study(parameters={"ATC_RAT_RLL_P": {"low": 0, "high": 9, "start": 1.5}}, **REST)
    results = [(1.5, 5), (1.6, 2), (1.6, 2), (1.5, 5)]
    trials = [
        ended(study, id, {"ATC_RAT_RLL_P": p}, {"error": error, "speed": 1})
        for id, (p, error) in enumerate(results)
    ]
    write(Path("run"), study, trials, status=None)
    Path("in").write_text(ARDUPILOT)
    answer = cli("export", "run", "--into", "in")
    assert (answer.code, answer.out) == (0, ARDUPILOT.replace("P,1", "P,1.6"))
    for words in (
        "has not been verified",
        "has not finished",
        "was 1, where the study began from 1.5",
    ):
        assert words in answer.err


@given(st.floats(allow_nan=False, allow_infinity=False))
@settings(derandomize=True, max_examples=50, deadline=None)
def test_a_double_reads_back_as_the_same_double(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "double.yaml"
    path.write_text("arm: {ros__parameters: {p: 1.0}}")
    file = ParameterFile(path)
    content = file.with_values({"p": file.entries[0]}, {"p": value})
    assert repr(yaml.safe_load(content)["arm"]["ros__parameters"]["p"]) == repr(value)


WILDCARD = "/**:\n  ros__parameters: {p: 1.0}\n"
OWN = "arm:\n  ros__parameters: {p: 2.0}\n"


@pytest.mark.parametrize(
    ("text", "node", "changed"),
    [
        (WILDCARD + OWN, "arm", "2.0"),
        (WILDCARD + OWN, "/cell/arm", "1.0"),
        (OWN.replace("arm", "/*/arm") + WILDCARD.replace("**", "*"), "/cell/arm", "2.0"),
    ],
)
def test_the_section_that_the_node_reads_is_the_one_that_changes(export, text, node, changed):
    assert export(text, {"p": 7.5}, **on_ros(node)).out == text.replace(changed, "7.5")


@pytest.mark.parametrize(
    ("text", "values", "keys", "message"),
    [
        (ROS, {"gains.elbow.q": 1.5}, {}, "has no parameter 'gains.elbow.q'; did you mean"),
        (ROS, {"gains.elbow.p": 1.5}, {}, "/cell/arm.gains.elbow.p (line 10), /cell/gripper"),
        (ROS, {"gains.wrist.p": 1.5}, on_ros("/leg"), "is not set for /leg"),
        (OWN + WILDCARD, {"p": 1.5}, on_ros("/arm"), "could be any of"),
        (ROS, {"window": 1.5}, {}, "in:12: window is the integer 010, and 1.5 would change"),
        (ROS, {"mode": 1.5}, {}, "is the string 'soft'"),
        (OWN, {"p": 1.5, "q": 2}, {"log_names": {"q": "p"}}, "stands for both p and q"),
        ("a: &x 1.0\n" + OWN.replace("2.0", "*x"), {"p": 1.5}, {}, "in:3: ROS reads no alias"),
        (OWN.replace("  ", "\t"), {"p": 1.5}, {}, "in:2: is not valid YAML"),
        (OWN + "b: " + "{" * 99, {"p": 1.5}, {}, "nested more than"),
        ("p: 1.0\n", {"p": 1.5}, {}, "holds no parameters"),
        (PX4, {"IMU_GYRO_RATEMAX": 1.5}, {}, "is the integer 400"),
        (PX4 + "1\t2\tMC_ROLLRATE_P\t1\t9", {"MC_ROLLRATE_P": 1.5}, {}, "remove all but one"),
        (ARDUPILOT + "P,0,135", {"P": 1.5}, {}, "in:6: P is the string 0,135"),
        (OWN, {"p": 1.5}, {"safety": {"simulator": True}}, "only a simulator"),
        (OWN, {"p": 1.5}, {"evaluator": {"builtin": "fmu"}}, "only a simulator"),
        (OWN, {"p": 1.5}, on_ros("/arm", use_sim_time=True), "only a simulator"),
    ],
    ids=lambda each: each[:24] if isinstance(each, str) else "",
)
def test_what_is_in_doubt_is_refused_and_nothing_is_written(export, text, values, keys, message):
    answer = export(text, values, "--to", "new", **keys)
    assert (answer.code, answer.out, Path("new").exists()) == (2, "", False)
    assert message in answer.err


def test_a_simulators_gains_are_given_when_asked_for_in_so_many_words(export):
    answer = export(OWN, {"p": 1.5}, "--untested-on-the-machine", safety={"simulator": True})
    assert answer.out == OWN.replace("2.0", "1.5")
    assert "not known to be safe" in answer.err


def test_no_file_is_overwritten_but_an_earlier_export(export):
    Path("earlier").write_text(OWN.replace("2.0", "1.25"))
    Path("edited").write_text(OWN + "# mine")
    assert export(OWN, {"p": 1.5}, "--to", "earlier").code == 0
    assert "1.5" in Path("earlier").read_text()
    os.link("in", "hard")
    Path("soft").symlink_to("in")
    for name in ("in", "hard", "soft", "edited", "run", "run/journal.jsonl", "gone/new"):
        assert export(OWN, {}, "--to", name).code == 2
    assert (Path("in").read_text(), Path("edited").read_text()) == (OWN, OWN + "# mine")


def test_a_setting_is_given_only_for_a_context_in_which_it_is_safe(cli):
    study = study_of({"p": 1.5}, contexts={"load": {"values": [0, 5]}})
    trials = [
        ended(study, id, {"p": 1.5}, {"error": 1, "speed": speed}, context={"load": load})
        for id, (load, speed) in enumerate([(0, 1), (5, 11)])
    ]
    write(Path("run"), study, trials)
    Path("in").write_text(OWN)
    command = ("export", "run", "--into", "in")
    assert "add --context load=VALUE" in cli(*command).err
    assert "no result that is certified" in cli(*command, "--context", "load=5").err
    assert "1.5" in cli(*command, "--context", "load=0").out


def test_a_name_that_is_added_to_the_study_file_afterwards_counts(export, cli):
    assert "log_names: {kp: NAME}" in export(OWN, {"kp": 1.5}).err
    keys = study_of({"kp": 1.5}, log_names={"kp": "/arm.p"}).model_dump(mode="json")
    Path("study.yaml").write_text(yaml.safe_dump(keys))
    assert "1.5" in cli("export", "study.yaml", "--out", "run", "--into", "in").out


def drafted(cli, text, *patterns):
    """The study, once what it leaves open is filled in."""
    Path("in").write_text(text)
    assert cli("init", "--from", "in", *patterns).code == 0
    assert "objective: is required" in cli("check").err
    return Study(**yaml.safe_load(Path("study.yaml").read_text()), **REST)


@pytest.mark.parametrize(
    ("text", "patterns", "ranges"),
    [
        (
            ROS,
            ["cell/arm.gains.*", "window", "stiffness", "i_max", "mode"],
            {
                "gains.elbow.p": (0.2, 2, 20),
                "gains.elbow.i": (0, 0, 2),
                "gains.elbow.d": (0.05, 0.5, 5),
                "gains.wrist.p": (-40, -4, -0.4),
                "window": (0, 8, 80),
                "stiffness[0]": (10, 100, 1000),
                "stiffness[1]": (20, 200, 2000),
            },
        ),
        (
            ROS,
            ["gains.elbow.p"],
            {"/cell/arm.gains.elbow.p": (0.2, 2, 20), "/cell/gripper.gains.elbow.p": (0.9, 9, 90)},
        ),
        (WILDCARD + OWN, ["p"], {"/**.p": (0.1, 1, 10), "/arm.p": (0.2, 2, 20)}),
        (
            PX4,
            ["MC_ROLLRATE_P", "*_D"],
            {"MC_ROLLRATE_D": (0, 0, 0.015), "MC_ROLLRATE_P": (0.015, 0.15, 1.5)},
        ),
        (
            ARDUPILOT + "TRIM,0",
            ["ATC_RAT_RLL_?", "TRIM"],
            {
                "ATC_RAT_RLL_I": (0.0135, 0.135, 1.35),
                "ATC_RAT_RLL_P": (0.1, 1, 10),
                "TRIM": (0, 0, 1),
            },
        ),
    ],
    ids=["ROS", "two nodes", "wildcard", "PX4", "ArduPilot"],
)
def test_a_draft_starts_from_the_file_and_finds_its_way_back(cli, text, patterns, ranges):
    study = drafted(cli, text, *patterns)
    assert {name: (p.low, p.start, p.high) for name, p in study.parameters.items()} == ranges
    assert [name for name, p in study.parameters.items() if p.integer] == ["window"] * (
        "window" in ranges
    )
    file = ParameterFile(Path("in"))
    assert file.with_values(file.locate(study), study.start) == text.encode()


@pytest.mark.parametrize(
    ("text", "patterns", "message"),
    [
        (PX4, [], "name the parameters"),
        (PX4, ["MC_ROLLRATE_P", "mc_rollrate_i"], "letter case counts"),
        (ARDUPILOT + "P,0,135", ["P"], "in:6: P is '0,135'"),
        (ARDUPILOT * 2, ["*_P"], "remove all but one"),
        ("".join(f"P{n},1\n" for n in range(101)), ["*"], "narrow the patterns"),
    ],
    ids=lambda each: each[:24] if isinstance(each, str) else "",
)
def test_a_draft_that_cannot_be_made_leaves_nothing(cli, text, patterns, message):
    Path("in").write_text(text)
    answer = cli("init", "--from", "in", *patterns)
    assert (answer.code, Path("study.yaml").exists()) == (2, False)
    assert message in answer.err
