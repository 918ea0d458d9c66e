from pathlib import Path

import pytest
from tests.made_up import servo, servo_trials, write

from msafeopt import InputError
from msafeopt.compare.plan import runs_of, trials_left, variants_of

CLINICAL = Path(__file__).parents[2] / "configs" / "clinical.yaml"


def test_every_rule_meets_every_value_and_every_seed():
    variants = variants_of(CLINICAL, ["seed=7"], ["m-safeopt,predvar"], ["safety.beta=2,3"])
    assert {label: (s.search.rule, s.safety.beta) for label, s in variants.items()} == {
        f"{rule}, safety.beta={beta}": (rule, beta)
        for rule in ("m-safeopt", "predvar")
        for beta in (2, 3)
    }
    runs = runs_of(variants, 2)
    assert [study.seed for study in runs.values()] == [7] * 4 + [8] * 4
    assert len({run.folder for run in runs}) == 8


def test_a_value_may_be_a_mapping_and_the_rule_is_then_the_studys():
    variants = variants_of(CLINICAL, [], [], ["safety={beta: 2, step: 0.1},{beta: 3}"])
    found = [(s.search.rule, s.safety.beta, s.safety.step) for s in variants.values()]
    assert found == [("optimistic", 2, 0.1), ("optimistic", 3, None)]


def test_labels_that_look_alike_or_like_paths_get_folders_of_their_own():
    runs = runs_of(dict.fromkeys(["a b", "a_b", "A b", "../..", ""], servo()), 1)
    folders = {Path(run.folder).parent.name for run in runs}
    assert len(folders) == 5
    assert not [run for run in runs if ".." in run.folder or run.folder.startswith("/")]


@pytest.mark.parametrize(
    ("rules", "vary", "cause"),
    [
        (["m-safeop"], [], "search.rule"),
        (["predvar,"], [], "empty value"),
        ([], ["safety.beta"], "KEY=A,B"),
        ([], ["safety.bta=1,2"], "beta"),
        ([], ["seed=1,2"], "--seeds"),
        (["predvar"], ["search.rule=optimistic"], "twice"),
        ([], [f"{key}={','.join(map(str, range(1, 200)))}" for key in "ab"], "the most is"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(rules, vary, cause):
    with pytest.raises(InputError, match=cause):
        variants_of(CLINICAL, [], rules, vary)


def test_an_earlier_run_counts_only_if_the_same_settings_made_it(tmp_path):
    study = servo(budget=3)
    write(tmp_path, study, servo_trials(study, 3))
    assert trials_left(study, tmp_path) == 0
    assert trials_left(study.replace(budget=5), tmp_path) == 2
    with pytest.raises(InputError, match="another `safety`"):
        trials_left(study.replace(safety={"beta": 2}), tmp_path)
    with pytest.raises(InputError, match="another `budget`"):
        trials_left(study.replace(budget=2), tmp_path)


def test_without_a_safety_parameter_only_the_rules_that_need_none_are_compared():
    joint = CLINICAL.with_name("joint.yaml")
    assert list(variants_of(joint, ["loops={}"], [], [])) == ["optimistic", "safeopt-mc", "predvar"]
    assert "m-safeopt" in variants_of(CLINICAL, [], [], [])
    with pytest.raises(InputError, match="`m-safeucb` needs a safety parameter"):
        variants_of(joint, ["loops={}"], ["optimistic,m-safeucb"], [])
