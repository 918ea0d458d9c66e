"""Follows docs/handing-over.md as a reader would."""

import json
import shlex
import subprocess
import sys

from tests.docs.blocks import save_files


def test_the_page_leads_from_a_controllers_file_to_that_file_with_verified_gains(tmp_path):
    (added,) = save_files("handing-over.md", tmp_path, "yaml")
    init, run, verify, export = "".join(save_files("handing-over.md", tmp_path, "sh")).splitlines()
    before = (tmp_path / "controllers.yaml").read_text()

    def do(line):
        command = [sys.executable, "-m", *shlex.split(line)]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    do(init)
    with (tmp_path / "study.yaml").open("a") as study:
        study.write(added)
    do(f"{run} --set tracking.enabled=false")
    do(f"{verify} --set tracking.enabled=false")
    assert "passed its verification" in do(export)

    summary = json.loads((tmp_path / "runs/study/summary.json").read_text())
    assert summary["start"]["params"] == {"gains.elbow.p": 1.5, "gains.elbow.d": 1.0}
    assert summary["violations"] == 0
    assert summary["improvement"]["amount"] > 0
    assert (summary["status"], summary["completed"]) == ("finished", 15)
    verdict = json.loads((tmp_path / "runs/study/verify.json").read_text())
    assert (verdict["passed"], verdict["params"]) == (True, summary["best"]["params"])
    p, d = summary["best"]["params"].values()
    tuned = before.replace("{p: 1.5, d: 1.0}", f"{{p: {p}, d: {d}}}")
    assert (tmp_path / "tuned.yaml").read_text() == tuned != before
    assert (tmp_path / "controllers.yaml").read_text() == before
