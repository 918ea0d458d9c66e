"""`msafeopt watch` in a browser, beside a real run."""

import http.client
import re
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect
from tests.browser import chromium, new_page, watching
from tests.launch.conftest import lab  # noqa: F401
from tests.launch.lab import until
from tests.launch.test_run import running

RANGE = "document.getElementById('objective').layout.xaxis.range"


@pytest.fixture
def link(lab):  # noqa: F811
    with watching(lab.out) as link:
        yield link


def status(link, method, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(link).netloc)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    return connection.getresponse().status


@pytest.mark.usefixtures("shared_ray")
def test_the_page_follows_a_run_keeps_the_readers_place_and_steers(lab, link):  # noqa: F811
    token = f"Bearer {link.partition('token=')[2]}"
    with chromium() as browser:
        page = new_page(browser, width=820)
        page.goto(link)
        expect(page.get_by_text("Waiting for a study to start")).to_be_visible()
        lab.hold(8)
        with running(lab, lab.study(budget=100, workers=1), []) as run:
            expect(page.locator("#running tbody")).to_contain_text(re.compile(r"worker-0\s*8"))
            expect(page.locator("#map .main-svg").first).to_be_attached()
            # Until the models have caught up, the page may be drawn again under the mouse.
            expect(page.locator("#map-after")).to_have_text("after 8 results")
            speed = lab.history.ended[-1].outputs["speed"]
            expect(page.locator("#nearness")).to_contain_text(f"{speed:.4g}")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

            page.evaluate("document.getElementById('progress').scrollIntoView()")
            box = page.locator("#objective").bounding_box()
            page.mouse.move(box["x"] + 200, box["y"] + 120)
            page.mouse.down()
            page.mouse.move(box["x"] + 400, box["y"] + 220, steps=3)
            page.mouse.up()
            until(lambda: np.ptp(page.evaluate(RANGE)) < 5)
            zoom = page.evaluate(RANGE)
            lab.hold(11)
            expect(page.locator("#trials tbody tr")).to_have_count(12)
            assert page.evaluate(RANGE) == zoom
            assert page.locator("#objective").bounding_box()["y"] == pytest.approx(box["y"], abs=2)

            assert status(link, "GET", "/") == status(link, "GET", "/state") == 403
            assert status(link, "GET", "/now") == 403
            assert status(link, "POST", f"/stop?{urlsplit(link).query}") == 403
            assert (
                status(link, "POST", "/stop", Authorization=token, Sec_Fetch_Site="same-site")
                == 403
            )
            assert status(link, "POST", "/stop", Authorization=token, Host="rebound.test") == 400
            assert not lab.history.heard

            for button, shown in (("Pause", "paused"), ("Resume", "running")):
                page.get_by_role("button", name=button).click()
                expect(page.locator(".status")).to_have_text(shown)
            page.get_by_role("button", name="Stop").click()
            until(lambda: lab.history.steered == "stop")
        assert len(run.result().trials) == 12
        expect(page.locator(".status")).to_have_text("interrupted")
        expect(page.get_by_role("button", name="Pause")).to_be_disabled()
        assert status(link, "POST", "/pause", Authorization=token) == 409
        assert (page.errors, page.blocked) == ([], [])
