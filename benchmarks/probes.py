"""How safely, soon and well probes find a parameter's size: `python -m benchmarks.probes`.

One gain of a control loop starts at 0, or is written as a trim or an offset, in a range that is 3
to 10,000 times too wide. Only its probes are run, so a thousand loops take seconds. The size is
compared with the gain that a rule of thumb gives, and a *step* is the longest from the start.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from benchmarks import plants
from benchmarks.tasks import NOISE, load

from msafeopt import Study, Trial
from msafeopt.model.evidence import PROBE, Evidence
from msafeopt.model.sizes import sizes_of
from msafeopt.safety.trust_region import USUAL
from msafeopt.study.space import Space

FAMILIES = (plants.lags, plants.dead_time, plants.integrator, plants.resonance, plants.unstable)
WRITINGS = ("gain-at-0", "trim", "offset")


class Case(NamedTuple):
    writing: str
    study: Study
    """Its one parameter is `p`."""
    simulate: Callable[[float], dict[str, float]]
    gain: float


class Outcome(NamedTuple):
    probes: int
    worst_probe: float
    worst_step: float
    size: float
    """As a multiple of the gain."""


def cases(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    loop = FAMILIES[seed % len(FAMILIES)](rng)
    usual = loop(loop.gains)
    for name, writing in ((name, writing) for name in loop.gains for writing in WRITINGS):
        start = {key: gain * np.exp(rng.normal(-0.3, 0.3)) for key, gain in loop.gains.items()}
        gain, top = loop.gains[name], loop.gains[name] * 10 ** rng.uniform(0.5, 4)
        shift = {"gain-at-0": 0, "trim": -start[name], "offset": 100 * start[name]}[writing]
        start[name] *= writing != "gain-at-0"

        def simulate(value: float, start=start, name=name, shift=shift) -> dict[str, float]:
            return loop(start | {name: max(value - shift, 1e-9)})

        first = simulate(start[name] + shift)
        limits = {key: value * rng.uniform(1.15, 2.2) for key, value in usual.items()}
        limits["overshoot"] = usual["overshoot"] + rng.uniform(3, 15)
        del limits["cost"]
        if usual["overshoot"] < 25 and load(first, limits) < 0.95 and first["cost"] < 1:
            study = Study(
                parameters={"p": {"low": shift, "high": top + shift, "start": start[name] + shift}},
                objective={"minimize": "cost"},
                constraints={key: {"max": limit} for key, limit in limits.items()},
                budget=100,
            )
            yield Case(writing, study, simulate, gain)


def probed(case: Case, noise: float, rng: np.random.Generator) -> Outcome:
    study, space = case.study, Space(case.study)
    limits = {name: limit.max for name, limit in study.constraints.items()}
    evidence, axis, start = Evidence(study, space), space.axes[0], study.start["p"]
    value, notes, worst = start, {}, 0.0
    while True:
        truth = case.simulate(value)
        worst, scales = max(worst, load(truth, limits)), {"cost": truth["cost"], **limits}
        read = {name: truth[name] + noise * scale * rng.normal() for name, scale in scales.items()}
        ended = {"state": "completed", "outputs": read, "safe": load(read, limits) <= 1}
        trial = Trial(len(evidence), {"p": value}, notes=notes, **ended)
        evidence.add(trial, point := space.point(trial.params, {}), point)
        size = sizes_of(study, space, evidence, len(evidence))[0]
        if size.next_probe is None or not evidence.trials[0].safe:
            break
        ways = (start + size.next_probe, start - size.next_probe)
        value, notes = next(way for way in ways if axis.low <= way <= axis.high), {PROBE: ["p", 0]}
    steps = np.clip(start + np.array([-USUAL, USUAL]) * size.at(start), axis.low, axis.high)
    worst_step = max(load(case.simulate(step), limits) for step in steps)
    return Outcome(len(evidence) - 1, worst, worst_step, size.at(start) / case.gain)


def table(every: list[Case]) -> None:
    print(
        "| Start | Rig | Loops | Probes | Unsafe probe | Worst | Unsafe step | Size: 10, 50, 90% |"
    )
    for writing, noise in ((writing, noise) for writing in WRITINGS for noise in (0, NOISE)):
        own = [case for case in every if case.writing == writing]
        runs = [probed(case, noise, np.random.default_rng(at)) for at, case in enumerate(own)]
        probes, worst, step, size = np.array(runs).T
        cells = [writing, "Noisy" if noise else "Exact", len(own), f"{probes.mean():.1f}"]
        cells += [(worst > 1).sum(), f"{worst.max():.2f}", (step > 1).sum()]
        cells.append(", ".join(f"{each:.2f}" for each in np.percentile(size, [10, 50, 90])))
        print(f"| {' | '.join(map(str, cells))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=200, help="plants")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    table([case for seed in seeds for case in cases(seed)])


if __name__ == "__main__":
    main()
