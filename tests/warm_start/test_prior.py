import pytest
from tests.journal.studies import complete, servo

from msafeopt.cli import main
from msafeopt.journal.recorder import record
from msafeopt.warm_start import read_past


def test_a_study_with_a_prior_is_not_told_that_it_was_never_read(tmp_path, capsys, caplog):
    (tmp_path / "sim.csv").write_text("torque,gain,error,speed\n1,0,0.5,3\n2,0.3,0.3,4\n")
    study, folder = servo(prior=str(tmp_path / "sim.csv")), tmp_path / "run"
    (tmp_path / "servo.yaml").write_text(study.model_dump_json(exclude_defaults=True))
    with record(study, folder, past=read_past(study), manual=True) as recorder:
        complete(recorder, 3)
    correct = ["correct", tmp_path / "servo.yaml", 1, "error=0.9", "--reason", "misheard"]
    for words in (["report", folder], [*correct, "--out", folder]):
        with pytest.raises(SystemExit) as ending:
            main([str(word) for word in words])
        assert not ending.value.code
        assert "reads no files" not in capsys.readouterr().err + caplog.text
    assert "misheard" in (folder / "report.html").read_text()
