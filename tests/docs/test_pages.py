import re
import runpy

import yaml
from tests.docs.blocks import DOCS, save_files
from tests.toy import run

from msafeopt import Study

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def test_the_readmes_study_tunes_its_servo_safely(tmp_path):
    save_files("../README.md", tmp_path, "sh")
    evaluate = runpy.run_path(tmp_path / "servo.py")["evaluate"]
    optimizer = run(Study.load(tmp_path / "servo.yaml"), evaluate)
    assert all(trial.safe and trial.from_series for trial in optimizer.trials)
    assert optimizer.best().outputs["error"] < optimizer.trials[0].outputs["error"] / 2


def test_the_api_example_runs(tmp_path):
    (code,), names = save_files("api.md", tmp_path, "python"), {}
    exec(code, names)
    assert 8 < names["best"].outputs["speed"] <= 10
    assert not names["prediction"].safe


def test_the_lipschitz_example_fits_the_readmes_study(tmp_path):
    save_files("../README.md", tmp_path, "sh")
    (text,) = save_files("safety.md", tmp_path, "yaml")
    study = Study.load(tmp_path / "servo.yaml").replace(**yaml.safe_load(text))
    assert study.safety.lipschitz["speed"].noise == 0.1


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    def anchors(page):
        titles = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {path}#{anchor}"
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])
