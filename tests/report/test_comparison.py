import pytest

from msafeopt import InputError
from msafeopt.report.comparison import Comparison, outcome_table, write_curves
from msafeopt.report.files import RunLink
from msafeopt.report.pages.comparison import spreads

FORMAT_1 = """{
  "format": 1, "id": "5f0c", "name": "servo", "created": 1800000000.0, "updated": 1800000009.5,
  "status": "running", "settings": {"tracking": {"uri": null, "experiment": null}},
  "study_text": null,
  "runs": [
    {"variant": "predvar", "seed": 0, "folder": "predvar/seed-0"},
    {"variant": "optimistic", "seed": 0, "folder": "optimistic/seed-0"}
  ]
}"""


def test_a_comparison_in_format_1_whose_launcher_died_reads_as_far_as_it_got(tmp_path):
    (tmp_path / "comparison.json").write_text(FORMAT_1)
    (tmp_path / "predvar/seed-0").mkdir(parents=True)
    write_curves(tmp_path / "predvar/seed-0", [{"best_objective": 2.0, "failures": 0.0}])
    comparison = Comparison.read(tmp_path)
    assert comparison.status == "interrupted"
    assert outcome_table(comparison.curves(tmp_path)) == (
        ["Variant", "Runs", "Best objective"],
        [["predvar", "1", "2"], ["optimistic", "0", ""]],
    )


@pytest.mark.parametrize(
    ("text", "cause"), [(FORMAT_1.replace('"format": 1', '"format": 2'), "newer"), ("[", "remove")]
)
def test_a_record_that_cannot_be_read_is_refused_with_advice(tmp_path, text, cause):
    (tmp_path / "comparison.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        Comparison.read(tmp_path)


def test_a_damaged_note_of_the_mlflow_run_is_passed_over(tmp_path):
    (tmp_path / "mlflow.json").write_text('{"study_id": "5f0c", "sto')
    assert RunLink.read(tmp_path) is None


def test_a_run_that_ended_early_stays_in_the_mean():
    runs = [[{"regret": 4.0}], [{}, {"regret": 2.0}, {"regret": 0.0}]]
    assert {t: spread.mean for t, spread in spreads(runs, "regret").items()} == {1: 4, 2: 3, 3: 2}
