"""In each state of a real run, the pages say what `msafeopt status` says."""

import json
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from tests.browser import chromium, new_page, off_the_screen, watching
from tests.launch.conftest import lab  # noqa: F401
from tests.launch.lab import PATIENCE, until
from tests.launch.test_run import running

import msafeopt
from msafeopt.cli import main
from msafeopt.journal.steering import steer
from msafeopt.report import write_page

pytestmark = pytest.mark.usefixtures("shared_ray")
STARTED = {
    "torque": {"low": 0.5, "high": 8, "start": 1, "max_step": 0.1},
    "gain": {"low": -1, "high": 1, "start": 0},
}
AT_REST = "No trial is running, and no rig is being moved."
TRIPPING = """
from msafeopt import SafetyAbort
from rig import Rig

class Tripping(Rig):
    def evaluate(self, params, trial):
        if trial.id == 3:
            raise SafetyAbort("tripped", {"speed": 1})
        return super().evaluate(params, trial)
"""


class Tunnel(ThreadingTCPServer):
    """To the link's port. While it is not `flowing` it holds every byte, and closes nothing."""

    daemon_threads = True

    class Handler(BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", self.server.far_port)) as far:
                threading.Thread(target=self.carry, args=(far, self.request), daemon=True).start()
                self.carry(self.request, far)

        def carry(self, source, sink):
            with suppress(OSError):
                while (data := source.recv(65536)) and self.server.flowing.wait():
                    sink.sendall(data)
                sink.shutdown(socket.SHUT_WR)

    def __init__(self, link):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.far_port, self.flowing = urlsplit(link).port, threading.Event()
        self.link = link.replace(f":{self.far_port}/", f":{self.server_address[1]}/")
        self.flowing.set()
        threading.Thread(target=self.serve_forever, daemon=True).start()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def tunnel(lab):  # noqa: F811
    with watching(lab.out) as link, Tunnel(link) as tunnel:
        yield tunnel
        tunnel.flowing.set()
        tunnel.shutdown()


@pytest.fixture
def page(browser, tunnel):
    page = new_page(browser, phone=True)
    page.goto(tunnel.link)
    yield page
    assert (page.errors, page.blocked) == ([], [])
    page.close()


@pytest.fixture
def agree(lab, capsys):  # noqa: F811
    def status(*flags):
        capsys.readouterr()
        with pytest.raises(SystemExit, match="0"):
            main(["status", str(lab.out), *flags])
        return capsys.readouterr().out

    def agree(page, *words):
        """The page comes to have the command's state, word for word, with `words` in that."""

        def disagreement():
            lines, summary = status().splitlines(), json.loads(status("--json"))
            rigs = [line for line in lines if line.startswith("The rig of")]
            said = [summary["status"], *lines[:2], *rigs]
            parts = (".status", "#headline", "#motion", ".rig")
            shown = [text for part in parts for text in page.locator(part).all_text_contents()]
            shown = [" ".join(text.split()) for text in shown]
            has_words = all(each in " ".join(said) for each in words)
            agreed = has_words and shown == said and len(summary.get("left", [])) == len(rigs)
            return None if agreed else (words, said, shown)

        deadline = time.monotonic() + PATIENCE
        while found := disagreement():
            assert time.monotonic() < deadline, found
            time.sleep(0.2)
        assert off_the_screen(page) == []

    return agree


def rig_study(lab, leave):  # noqa: F811
    evaluator = {**lab.evaluator, "leave": leave}
    return lab.study(parameters=STARTED, evaluator=evaluator, workers=1, budget=100)


def press(page, name):
    """Returns once the study has heard it."""
    with page.expect_response(f"**/{name.lower()}?*") as answer:
        page.get_by_role("button", name=name, exact=True).click()
    assert answer.value.ok, answer.value.text()
    expect(page.locator("#steering-said")).to_be_hidden()


def test_while_running_paused_stopping_and_leaving(lab, page, agree):  # noqa: F811
    lab.hold(3)
    lab.put("slow to settle", True)
    with running(lab, rig_study(lab, "start"), []) as run:
        try:
            lab.held(1)
            agree(page, "is running", "1 trial running")
            expect(page.locator("#after-stop")).to_contain_text("Each rig then MOVES to the start")

            expect(page.locator("#trials")).to_be_attached()
            page.locator("#trials").scroll_into_view_if_needed()
            expect(page.get_by_role("button", name="Pause")).to_be_in_viewport(ratio=1)
            expect(page.locator("#motion")).to_be_in_viewport(ratio=1)
            press(page, "Pause")
            page.evaluate("scrollTo(0, 0)")
            agree(page, "is paused", "1 trial still running")
            lab.hold(4)
            until(lambda: not lab.states["running"])
            agree(page, "is paused", AT_REST)
            expect(page.locator("#after-stop")).to_contain_text("each rig stays where it is")

            press(page, "Resume")
            lab.held(1)
            press(page, "Stop")
            agree(page, "is stopping", "1 trial still running")
            lab.release()
            until(lambda: lab.record("apply"))
            agree(page, "is leaving", "1 rig STILL MOVING", "is not yet on the start")
            press(page, "Pause")
            agree(page, "is paused", "1 rig STILL MOVING")
            (lab.desk / "slow to settle").unlink()
            until(lambda: lab.history.left["worker-0"].state != "moving")
            expect(page.locator("#motion")).to_have_text(AT_REST)
        finally:
            (lab.desk / "slow to settle").unlink(missing_ok=True)
            with suppress(ValueError):  # It may have arrived, and ended.
                steer(lab.out, "resume")
        run.result(PATIENCE)
    agree(page, "was interrupted", AT_REST, "was left on the start")


def test_after_an_abort(lab, page, agree):  # noqa: F811
    (lab.folder / "tripping.py").write_text(TRIPPING)
    lab.evaluator["python"] = "tripping.py:Tripping"
    msafeopt.run(rig_study(lab, "best"), lab.out)
    agree(page, "was stopped for safety", AT_REST, "was left on the start")
    panel = page.locator("#nearness.alarm")
    expect(panel).to_contain_text("Violation in trial 3: the evaluator aborted for safety: tripped")
    expect(panel.locator("tr.alarm")).to_contain_text("aborted")
    assert panel.locator("meter").count() == 0
    expect(page.locator("#trial-3")).to_be_attached()
    panel.get_by_role("link", name="trial 3").click()
    expect(page.locator("#trial-3.alarm")).to_be_in_viewport()


def test_after_a_killed_launcher(lab, page, agree, shared_ray):  # noqa: F811
    rig_study(lab, "best")
    lab.hold(2)
    launcher = lab.launch("--address", shared_ray)
    lab.held(1)
    expect(page.locator("#motion")).to_have_text("1 trial running.")
    os.killpg(launcher.pid, signal.SIGKILL)
    launcher.wait()
    words = ("was interrupted", "CHECK THAT NO RIG MOVES", "NOT LEFT on the best setting")
    agree(page, *words)
    expect(page.get_by_role("button", name="Pause")).to_be_disabled()
    page.goto(write_page(lab.out).as_uri())
    agree(page, *words)


def test_over_a_connection_that_stalls(lab, tunnel, page, agree):  # noqa: F811
    lab.hold(1)
    with running(lab, rig_study(lab, "start"), []):
        try:
            lab.held(1)
            press(page, "Pause")
            lab.hold(2)
            until(lambda: not lab.states["running"])
            agree(page, "is paused", AT_REST)

            # A Resume that is held up must not move the rig long after it was given up.
            resume = page.get_by_role("button", name="Resume")
            with page.expect_request("**/resume?*"):
                page.route("**/resume?*", lambda route: (tunnel.flowing.clear(), route.continue_()))
                resume.click()
            expect(page.locator(".status")).to_have_text("unknown")
            time.sleep(5.1)
            tunnel.flowing.set()
            expect(page.locator("#steering-said")).to_contain_text("Resume arrived late")
            agree(page, "is paused", AT_REST)
            assert page.errors.pop().endswith("409 (Conflict)")

            # The wait is a timer of the page's, so that a busy machine delays both alike.
            tunnel.flowing.clear()
            steer(lab.out, "resume")
            lab.held(1)
            page.evaluate("new Promise(done => setTimeout(done, 2500))")
            text = page.inner_text("main")
            assert "does not know" in text
            assert "paused" not in text
            assert "No trial is running" not in text
            expect(resume).to_be_disabled()
            expect(page.get_by_role("button", name="Pause")).to_be_enabled()
            tunnel.flowing.set()
            agree(page, "is running", "1 trial running")
            expect(page.locator("#steering-said")).to_be_hidden()
        finally:
            steer(lab.out, "stop")
