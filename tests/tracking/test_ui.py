"""The run's page in MLflow's own interface."""

from playwright.sync_api import expect
from tests.browser import chromium, new_page
from tests.made_up import servo, servo_trials, with_responses, write

from msafeopt.report import write_page, write_tables
from msafeopt.report.files import RunLink
from msafeopt.tracking.address import Address


def test_mlflow_ui_shows_the_run_with_its_curves_and_its_report(tmp_path, mirror, ui):
    study = servo(name="shown", known_optimum=0)
    write_tables(write(tmp_path, study, with_responses(tmp_path, servo_trials(study, 12))))
    write_page(tmp_path)
    mirror(tmp_path)
    with chromium() as browser:
        page = new_page(browser)
        page.goto(Address(f"http://127.0.0.1:{ui}").page(RunLink.read(tmp_path)))
        page.get_by_placeholder("Search metric charts").fill("mean_regret")
        expect(page.get_by_text("shown (mean_regret)").first).to_be_visible()
        expect(page.locator(".js-plotly-plot .js-line").first).to_be_attached()
        assert len(page.locator(".js-plotly-plot").first.evaluate("plot => plot.data[0].y")) == 12

        page.get_by_role("tab", name="Overview").click()
        for text in ("Finished", "constraints.speed.max"):
            expect(page.get_by_text(text, exact=True).first).to_be_visible()

        page.get_by_role("tab", name="Artifacts").click()
        expect(page.get_by_text("responses.png", exact=True)).to_be_visible()
        page.get_by_text("report.html", exact=True).click()
        report = page.frame_locator("iframe")
        expect(report.get_by_text("Best safe parameters")).to_be_visible()
        expect(report.locator("#objective .point").first).to_be_visible()
