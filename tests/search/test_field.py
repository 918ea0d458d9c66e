import numpy as np
import pytest
from tests.toy import run, settings, toy

from msafeopt import Optimizer
from msafeopt.search.columns.field import Field, GridField


@pytest.mark.parametrize("rule", ["optimistic", "m-safeopt"])
def test_skipping_cells_changes_no_choice_with_noise_and_running_trials(monkeypatch, rule):
    def trials():
        optimizer = Optimizer(toy(search={"rule": rule, "grid": 40}, budget=50))
        noise, running = np.random.default_rng(0), []
        while True:
            while len(running) < 3 and (trial := optimizer.ask()):
                running.append(trial)
            if not running:
                return settings(optimizer)
            trial = running.pop(0)
            s, x = trial.params.values()
            f, g = np.array([s + np.sin(8 * x), s * (1 + x)]) + 0.02 * noise.normal(size=2)
            optimizer.tell(trial.id, {"f": f, "g": g})

    lazy, update = trials(), Field.update

    def eager(field, output):
        update(field, output)
        field.at(*np.nonzero(np.ones((40, 40))))

    monkeypatch.setattr(Field, "update", eager)
    assert trials() == lazy


def test_a_step_between_refits_looks_at_a_part_of_the_grid(monkeypatch):
    optimizer, counts = run(toy(search={"grid": 100}, budget=60), count=48), []
    compute = Field._compute
    monkeypatch.setattr(Field, "_compute", lambda f, *a: (counts.append(len(a[0])), compute(f, *a)))
    run(optimizer, count=10)
    assert 0 < sum(counts) / 10 < 2 * 100**2 / 4


@pytest.mark.parametrize("seed", range(4))
def test_what_a_grid_remembers_after_a_refit_bounds_every_cell(seed):
    def rough(p):
        return {"f": np.sin((5 + 6 * seed) * p["s"] ** 0.5) + p["x"], "g": p["s"] * (1 + p["x"])}

    optimizer = run(toy(seed=seed), rough, count=6 + 5 * seed)
    output, levels = (
        optimizer._reviewed().lead.surrogate.posterior().objective,
        np.linspace(0, 1, 90),
    )
    x, s, cells = levels[::9, None], np.tile(levels, (10, 1)), np.ones((10, 90), dtype=bool)
    field = GridField(output, x, s)
    field._prepare(cells)
    exact = Field(output, x, s).at(*np.nonzero(cells))
    assert field._fresh.mean() < 0.2
    assert (np.abs(field._mean.ravel() - exact.mean) <= field._error.ravel() + 1e-9).all()
    assert (exact.sd <= field._sd.ravel() + 1e-9).all()
