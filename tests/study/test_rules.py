import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msafeopt import InputError, Study
from msafeopt.study.region import Region
from msafeopt.study.space import Space

STUDY = """\
parameters:
  kp: {low: 0.1, high: 10, log: true, start: 1}
  kd: {low: 0, high: 2, start: 0.1}
  feed forward: {low: 0, high: 1, start: 0.2}
  mode: {values: [soft, hard], start: soft}
require:
  - kd >= 0
  - %s
objective: {minimize: error}
constraints:
  speed: {max: 10}
"""


def ruled(*rules, **parameters):
    ranges = {"a": {"low": 0, "high": 1, "safe_end": "low"}, "b": {"low": 0, "high": 1}}
    return Study(
        parameters=ranges | parameters,
        require=rules,
        objective={"maximize": "f"},
        constraints={"g": {"max": 1}},
    )


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("kd <= 0.05 * kp", "the start breaks"),
        ("kd <= kpp", "did you mean 'kp'"),
        ("feed forward < 1", "backticks around a name with spaces or signs: `feed forward`"),
        ("mode < 1", "not numbers"),
        ("kd + kp", "must compare"),
        ("kd == 0.1", "compare with"),
        ("kd < 1 and kp < 2", "list each rule by itself"),
        ("kd < kp ^ 2", r"power as \*\*"),
        ("kd < 9 ** 9 ** 9", "a power must be a number"),
        ("kd < 2 ** kp", "a power must be a number"),
        ("kd < sqrt(kp)", "like a function"),
        ("max(kd, -kp) > abs(kp)", "the start breaks"),
        ("__import__('os').system('touch ran') < kd", "like a function"),
        ("kd < kp.real", "not a parameter"),
        ("kd < kp // 2", "not plain arithmetic"),
        ("kd < ...", "not plain arithmetic"),
        ("kd < 1e999", "too large"),
        ("1 < 2", "names no parameter"),
        ("kd < " + "(" * 400 + "1" + ")" * 400, "cannot be read"),
        ("kd < " + "-" * 900 + "1", "too long a chain|cannot be read"),
        ("kd < 1" + " + 1" * 400, "at most 1,000 characters"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(tmp_path, monkeypatch, rule, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(STUDY % f'"{rule}"')
    with pytest.raises(InputError, match=rf"s.yaml:8: require\[1\]: .*({cause})"):
        Study.load("s.yaml")
    assert not (tmp_path / "ran").exists()


def test_a_start_may_lie_on_the_very_edge_and_a_name_may_have_spaces(tmp_path):
    (tmp_path / "s.yaml").write_text(STUDY % "kd + `feed forward` <= 0.3")
    assert Study.load(tmp_path / "s.yaml").require[1] == "kd + `feed forward` <= 0.3"


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (["a + b > 2.5"], r"require\[0\]: no setting within the ranges meets"),
        (["b > 0.6", "b < 0.5"], r"require\[1\].*together with the rules before it"),
        (["a > 0.1 + b"], "at the safe end of a"),
    ],
)
def test_rules_that_nothing_meets_are_refused(rules, cause):
    with pytest.raises(InputError, match=cause):
        ruled(*rules)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.2, 3), st.floats(0.3, 1), st.sampled_from([None, 0.1, 0.0003]))
def test_points_settle_on_the_edge_and_their_values_meet_the_rule(slope, most, resolution):
    study = ruled(
        f"a + {slope} * b ** 2 <= {most}", b={"low": 0, "high": 1, "resolution": resolution}
    )
    space = Space(study)
    region, points = Region(study, space), np.random.default_rng(0).random((60, 2))
    settled = region.settle(points)
    held = region.holds(settled)
    sums = np.array([p["a"] + slope * p["b"] ** 2 for p in map(space.params, settled)])
    assert held.mean() > 0.9
    assert (sums[held] <= most).all()
    if resolution is None:
        assert sums[~region.holds(points)] == pytest.approx(most, abs=1e-3)
