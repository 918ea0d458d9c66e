"""A loop's Bode plot and its sensitivity, and the table of scenarios."""

import control
import numpy as np
import pytest
from tests.browser import chromium, new_page, off_the_screen
from tests.made_up import write
from tests.report.looped import HERTZ, SCENARIOS, looped, response, two_loads

from msafeopt import Optimizer
from msafeopt.report import write_page
from msafeopt.report.pages.loops import gain_and_phase
from msafeopt.signals.loops.estimate import SDS
from msafeopt.signals.loops.response import FrequencyResponse

S = control.tf("s")
LINES = "id => document.getElementById(id).data.filter(t => t.name && t.showlegend !== false)"


@pytest.mark.parametrize(
    "loop",
    [30 / S / (S / 200 + 1) ** 3, 90 * (S + 8) / (S**2 - 9) / (S / 300 + 1) ** 2],
    ids=["stable", "unstable without control"],
)
def test_the_bode_plot_has_python_controls_margins(loop):
    sensitivity = 1 / (1 + loop(2j * np.pi * HERTZ))
    gain, phase = gain_and_phase(FrequencyResponse(HERTZ, sensitivity, np.full(len(HERTZ), 1e-6)))
    margin = control.stability_margins(loop)[1]
    assert 180 + np.interp(0, -gain.middle, phase.middle) == pytest.approx(margin, abs=0.5)


@pytest.mark.parametrize("sd", [0.005, 0.05, 0.3])
def test_a_band_holds_every_loop_within_its_uncertainty_and_little_else(sd):
    measured = response(40, sd)
    gain, phase = gain_and_phase(measured)
    around = SDS * sd * np.exp(2j * np.pi * np.linspace(0, 1, 2000))[:, None]
    loops, known = 1 / (measured.sensitivity + around) - 1, np.isfinite(phase.lower)
    decibels = np.clip(20 * np.log10(np.abs(loops)), -60, 60)
    turned = phase.middle + np.degrees(np.angle(loops / measured.loop_gain))
    assert known.any()
    for band, values in ((gain, decibels), (phase, turned)):
        assert band.lower[known] == pytest.approx(values.min(axis=0)[known], abs=0.1)
        assert band.upper[known] == pytest.approx(values.max(axis=0)[known], abs=0.1)
    assert (gain.lower <= decibels.min(axis=0) + 1e-9).all()
    assert (gain.upper >= decibels.max(axis=0) - 1e-9).all()


def test_the_page_sets_start_against_best_in_each_scenario(tmp_path, monkeypatch):
    bench, best = two_loads()
    monkeypatch.setattr(Optimizer, "best", lambda self, context=None: best)
    path = write_page(write(tmp_path, looped(scenarios=SCENARIOS), bench.trials))
    with chromium() as browser:
        page = new_page(browser, phone=True)
        page.goto(path.as_uri())
        start, worst, limit = page.evaluate(LINES, "sensitivity-0")
        assert (start["name"], worst["name"]) == ("start (trial 3, full)", "best (trial 9, full)")
        assert worst["y"] == pytest.approx(np.abs(response(45).sensitivity), abs=2e-3)
        assert limit["y"] == [2, 2]
        assert [each["name"] for each in page.evaluate(LINES, "bode-0")][:2] == [
            start["name"],
            worst["name"],
        ]
        speed = page.locator("#scenario-rows tbody tr").nth(1).locator("td")
        assert speed.all_inner_texts() == ["at most 10", "2 → 6", "3 → 4"]
        records = [page.evaluate(LINES, f"objective-{at}")[-1]["y"] for at in (0, 1)]
        assert records == [[4, 0.5, 0.5], [16, 8, 8]]
        assert (off_the_screen(page), page.errors, page.blocked) == ([], [], [])
    assert path.stat().st_size < 2_000_000
