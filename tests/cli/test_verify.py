"""`verify` by hand, and what the other commands then say."""

import json
from pathlib import Path

import pytest
from tests.browser import chromium, new_page, off_the_screen

STUDY = """\
name: arm
parameters:
  KP: {low: 0, high: 10, start: 2}
objective: {minimize: error}
constraints:
  <b>speed</b>: {max: 9}
budget: 40
tracking: {enabled: false}
"""


def verdict():
    return json.loads(Path("runs/arm/verify.json").read_text())


@pytest.fixture
def trials(cli):
    """Runs so many trials of a study that has been searched. Returns the last `tell`."""

    def trials(count, error=None):
        for _ in range(count):
            trial = json.loads(cli("ask", "study.yaml", "--json").out)
            kp = trial["params"]["KP"]
            words = f"error={error if error and kp != 2 else 10 - kp}", f"<b>speed</b>={kp}"
            answer = cli("tell", "study.yaml", trial["id"], *words)
        return answer

    Path("study.yaml").write_text(STUDY.replace("40", "4"))
    Path("quad.param").write_text("KP,2\n")
    assert "holds no study to verify" in cli("verify").err
    trials(4)
    return trials


def test_by_hand_it_leads_to_a_page_to_sign_and_a_file_with_verified_gains(cli, trials):
    begun = cli("verify", "--runs", 2)
    assert (begun.code, verdict()["passed"]) == (3, None)
    assert "msafeopt ask" in begun.out
    trials(3)
    assert "The verification of arm is waiting" in cli("status", "runs/arm").out
    assert "not been verified" in cli("export", "study.yaml", "--into", "quad.param").err
    last = trials(1)
    assert (last.code, verdict()["passed"]) == (0, True)
    assert "95% confidence" in last.out
    again = cli("verify")
    assert (again.code, len(verdict()["trials"])) == (0, 4)
    assert "Nothing was run" in again.out
    exported = cli("export", "study.yaml", "--into", "quad.param")
    assert exported.out == f"KP,{verdict()['params']['KP']}\n"
    assert "passed its verification" in exported.err
    assert "warning" not in exported.err

    with chromium() as browser:
        page = new_page(browser, phone=True)
        page.goto(Path("runs/arm/verify.html").absolute().as_uri())
        text = page.inner_text("main")
        for words in ("Passed", "<b>speed</b>", str(verdict()["params"]["KP"]), "Signature"):
            assert words in text
        assert (page.errors, page.blocked, off_the_screen(page)) == ([], [], [])
        assert page.pdf().count(b"/Type /Page\n") == 2, "the sheet to sign, and the trials"


def test_a_failed_setting_is_gone_from_every_view_until_its_result_is_corrected(cli, trials):
    def recommended():
        in_status = json.loads(cli("status", "runs/arm", "--json").out)["best"]["params"]["KP"]
        exported = cli("export", "study.yaml", "--into", "quad.param").out
        assert float(exported.removeprefix("KP,")) == in_status
        assert json.loads(Path("runs/arm/summary.json").read_text())["best"]["params"] == {
            "KP": in_status
        }
        return in_status

    best = recommended()
    cli("verify", "--runs", 2)
    assert (trials(4, error=80).code, verdict()["passed"]) == (3, False)
    assert recommended() != best
    assert "Signature" not in Path("runs/arm/verify.html").read_text()
    for id in (4, 6):
        cli("correct", "study.yaml", id, "error=7", "--reason", "typed 80")
    assert (verdict()["passed"], recommended()) == (True, best)
    assert "was corrected: typed 80" in Path("runs/arm/verify.html").read_text()


def test_it_keeps_the_budget_of_the_search_and_can_be_set_aside(cli, trials):
    assert cli("verify", "--runs", 0).code == cli("verify", "--cancel").code == 2
    Path("study.yaml").write_text(STUDY)
    cli("verify")
    assert json.loads(cli("status", "runs/arm", "--json").out)["budget"] == 4
    assert json.loads(cli("ask", "study.yaml", "--json").out)["verifies"]
    assert cli("ask", "study.yaml", "--json").out == "null\n"
    assert cli("verify", "--cancel").code == 0
    assert "verifies" not in json.loads(cli("ask", "study.yaml", "--json").out)
