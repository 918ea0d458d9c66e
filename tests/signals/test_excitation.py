import json

import numpy as np
import pytest

from msafeopt.signals.loops.design import multisine
from msafeopt.study.loops import Loop
from msafeopt_workers.excitation import excitation, scaled

LOOP = Loop(command="u", added="a", amplitude=0.3)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("samples", [120, 1000, 30_000])
@pytest.mark.parametrize(("turn", "focus"), [((0, 1), None), ((1, 3), None), ((0, 1), 0.7)])
def test_it_keeps_its_amplitude_and_its_stretch_and_has_gentle_ends(samples, turn, focus):
    stored = json.dumps({"a": multisine(LOOP, 500.0, (1, 1 + samples / 500), turn, focus)})
    added = excitation(json.loads(stored), "a", np.arange(samples + 1000) / 500)
    during, edge = added[500:-500], samples // 100
    assert not np.append(added[:501], added[-499:]).any()
    assert 0.2 < rms(during) <= max(rms(half) for half in np.split(during, 2)) + 1e-9 <= 0.3
    assert np.abs(during).max() < 3 * 0.3
    assert np.abs([during[:edge], during[-edge:]]).max() < 0.2 * 0.3
    assert len(stored) < 2500


def test_one_time_gives_what_an_array_of_times_gives():
    signals, times = {"a": multisine(LOOP, 100.0, (0, 3), (0, 1), None), "b": {}}, [-1, 0.4, 1, 4]
    each = [excitation(signals, "a", time) for time in times]
    assert each == pytest.approx(excitation(signals, "a", times))
    assert {type(excitation(signals, n, t)) for n in "ab" for t in (1, np.float32(1))} == {float}
    assert excitation(signals, "b", np.ones((2, 3))).tolist() == [[0, 0, 0]] * 2


def test_a_scaled_signal_is_the_same_but_weaker():
    signals, times = (
        {"a": multisine(LOOP, 100.0, (0, 3), (0, 1), None), "b": {}},
        np.arange(0, 3, 0.01),
    )
    weaker = scaled(signals, 0.4)
    assert excitation(weaker, "a", times) == pytest.approx(
        0.4 * excitation(signals, "a", times), abs=1e-4
    )
    assert weaker["b"] == {}


def test_loops_that_share_an_experiment_share_no_frequency():
    one, other = (multisine(LOOP, 500.0, (0, 2), (place, 2), None) for place in (0, 1))
    assert set(one["frequencies"]).isdisjoint(other["frequencies"])
