"""Measured margins against python-control's: `python -m benchmarks.margins [--loops 20]`.

Each loop is linear, with a delay, and is run plain and then excited, with a move and a load step in
both. Its clock jitters and its log is quantised. The estimator was developed on other families.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import control
import numpy as np
from benchmarks.tasks import Floats

from msafeopt import Study, Trial
from msafeopt.optimizer.judge import judge
from msafeopt.optimizer.responses import Responses

PERIOD = 0.002
FORMS = {"command": {"command": "u"}, "setpoint": {"setpoint": "r", "measured": "y"}}
Draw = Callable[[float, float], float]
s = control.tf("s")


def _mode(frequency: float, damping: float) -> control.TransferFunction:
    return 1 + 2 * damping * s / frequency + (s / frequency) ** 2


def _pid(draw: Draw) -> control.TransferFunction:
    return (1 + draw(0.08, 0.25) / s) * (1 + s * draw(1.5, 3)) / (1 + s / draw(5, 10))


def _two_masses(draw: Draw) -> control.TransferFunction:
    mode, damping = draw(2, 5), draw(0.02, 0.1)
    return _mode(mode / draw(1.1, 1.5), damping) / _mode(mode, damping) / s / (1 + s / draw(2, 5))


def _notched(draw: Draw) -> control.TransferFunction:
    mode = draw(3, 6)
    notch = _mode(mode * draw(0.92, 1.08), 0.1) / _mode(mode, 0.7)
    return (1 + draw(0.05, 0.2) / s) * notch / _mode(mode, draw(0.02, 0.06)) / s


FAMILIES: dict[str, Callable[[Draw], control.TransferFunction]] = {
    "three lags": lambda d: _pid(d) / (s + d(0.1, 0.5)) / (s + d(0.2, 1)) / (1 + s / d(3, 9)),
    "inverse response": lambda d: (1 + d(0.2, 0.6) / s) * (d(2, 6) - s) / (s + 0.3) / (s + d(2, 6)),
    "runaway": lambda d: (1 + d(0.05, 0.3) / s) / (s - d(0.1, 0.45)),
    "levitation": lambda d: _pid(d) / (s**2 - d(0.2, 0.5) ** 2) / (1 + s / d(8, 20)),
    "two masses": _two_masses,
    "notched mode": _notched,
}
"""Each gives L, but for its gain and delay, in a time in which the crossover is at 1."""


@dataclass(frozen=True)
class Linear:
    shape: control.TransferFunction
    crossover: float
    """In radians a second."""
    delay: int
    gain: float = 1.0

    def at(self, z: np.ndarray) -> np.ndarray:
        """L, made discrete by Tustin's rule."""
        scaled = 2 / PERIOD * (z - 1) / (z + 1) / self.crossover
        return self.gain * self.shape(scaled) / abs(self.shape(1j)) * z**-self.delay

    def is_stable(self) -> bool:
        discrete = control.c2d(control.ss(self.shape), PERIOD * self.crossover, "tustin")
        delay = control.ss(control.tf([1], [1] + [0] * self.delay, discrete.dt))
        loop = self.gain / abs(self.shape(1j)) * discrete * delay
        return bool(np.abs(control.feedback(loop).poles()).max() < 1)

    def margins(self) -> dict[str, float]:
        omega = np.geomspace(self.crossover / 100, 0.9 * np.pi / PERIOD, 1500)
        loop = self.at(np.exp(1j * omega * PERIOD))
        gains, phases, *_ = control.stability_margins(control.frd(loop, omega), returnall=True)
        return {
            "sensitivity": float(1 / np.abs(1 + loop).min()),
            "gain_margin": float(np.maximum(gains, 1 / gains).min(initial=np.inf)),
            "phase_margin": float(np.abs(phases).min(initial=180)),
        }

    def through_s(self, signal: Floats) -> Floats:
        """By the z-transform on a circle just outside the unit one, so that nothing wraps round."""
        count = 4 * len(signal)
        radius = 1e12 ** (1 / count)
        fade = radius ** -np.arange(len(signal))
        z = radius * np.exp(2j * np.pi * np.fft.rfftfreq(count))
        spectrum = np.fft.rfft(signal * fade, count) / (1 + self.at(z))
        return np.fft.irfft(spectrum)[: len(signal)] / fade

    def run(self, trial: Trial, samples: int, noise: float, rng: np.random.Generator) -> dict:
        """In both forms at once. `noise` is a share of the amplitude, which is 1."""
        clock = PERIOD * np.arange(samples)
        added = trial.excitation("loop", clock)
        move = 8 * np.clip((clock - clock[-1] / 10) * self.crossover / 3, 0, 1)
        load = 3 * (clock > 0.6 * clock[-1]) + noise * rng.normal(size=samples)
        error = self.through_s(added + move + load)
        logged = {"u": error - load, "r": move + added, "y": move + added + load - error}
        for name in ("u", "y") if noise else ():
            read = logged[name] + noise * rng.normal(size=samples)
            logged[name] = np.round(read / noise) * noise
        jitter = PERIOD * rng.uniform(-0.2, 0.2, samples) * bool(noise)
        return logged | {"time": 5000 + clock + jitter, "a": added, "cost": 1.0}


def drawn(family: str, rng: np.random.Generator) -> tuple[Linear, dict[str, float]]:
    """A stable loop such as someone might run, and its margins."""

    def draw(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    while True:
        crossover = 2 * np.pi * draw(2, 15)
        delay = 1 + int(draw(0.1, 0.5) / crossover / PERIOD)
        loop = Linear(FAMILIES[family](draw), crossover, delay)
        if loop.is_stable() and (true := loop.margins())["sensitivity"] < 4:
            return loop, true


def study_of(form: str = "command", **loop: object) -> Study:
    return Study(
        parameters={"gain": {"low": 0.1, "high": 10, "start": 1}},
        loops={"loop": FORMS[form] | {"added": "a", "amplitude": 1} | loop},
        objective={"minimize": "cost"},
        constraints={"cost": {"max": 2}},
    )


def twin_of(study: Study, run: Callable[[Trial], dict]) -> Trial:
    """The judged twin of a plain trial."""
    responses, plain = Responses(study), Trial(0, study.start, multisines={"loop": {}})
    responses.take(judge(study, plain, run(plain), responses.before(plain)))
    twin = Trial(1, study.start, twin_of=0, multisines=responses.multisines(None, None))
    return judge(study, twin, run(twin), responses.before(twin)).trial


def shortfalls(trial: Trial, true: dict[str, float]) -> tuple[float, float, float]:
    """How much worse than the truth it reports: two shares, and degrees."""
    peak, gain, phase = (trial.outputs[f"loop.{name}"] for name in true)
    return (
        peak / true["sensitivity"] - 1,
        1 - gain / true["gain_margin"],
        true["phase_margin"] - phase,
    )


def main(count: int) -> None:
    rng = np.random.default_rng(0)
    loops = [drawn(family, rng) for family in FAMILIES for _ in range(count)]
    print("form, samples, noise: measured; within 10%, 10% and 4 degrees; better than the truth")
    for form, (samples, noise) in product(
        FORMS, ((1000, 0), (1000, 0.05), (5000, 0.05), (5000, 0.3))
    ):
        study, found, began = study_of(form), [], time.process_time()
        for loop, true in loops:
            trial = twin_of(study, lambda t: loop.run(t, samples, noise, rng))  # noqa: B023
            found += [shortfalls(trial, true)] if trial.state == "completed" else []
        within = (np.abs(found) <= (0.1, 0.1, 4)).sum(axis=0)
        slightly, badly = (
            (found < -share * np.array([1, 1, 40])).any(axis=1).sum() for share in (0.02, 0.1)
        )
        print(
            f"{form}, {samples}, {noise}: {len(found)} of {len(loops)}; {within};"
            f" {slightly} by a fifth of that, {badly} by all of it;"
            f" {1e3 * (time.process_time() - began) / len(loops):.0f} ms a pair, simulation and all"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=20, help="of each family")
    main(parser.parse_args().loops)
