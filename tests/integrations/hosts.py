"""Running a search under the real hosts, with as little as each needs."""

import os

import pytest
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from ray import tune


def tuner(train, search, folder, run=None, **config):
    config = {"num_samples": -1, "reuse_actors": True} | config
    return tune.Tuner(
        train,
        tune_config=tune.TuneConfig(search_alg=search, **config),
        run_config=tune.RunConfig(name="run", storage_path=str(folder), verbose=0, **run or {}),
    )


def under_libensemble(generator, simulator, trials, *, vocs=None, sim_specs=None, **specs):
    """Returns the host's own table of results."""
    vocs = vocs or generator.vocs
    ensemble = Ensemble(
        libE_specs=LibeSpecs(
            **{"comms": "threads", "nworkers": 3, "disable_log_files": True} | specs,
            save_H_and_persis_on_abort=False,
        ),
        sim_specs=sim_specs or SimSpecs(simulator=simulator, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, batch_size=2, vocs=vocs),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=trials),
    )
    return ensemble.run()[0]


def need_xopt():
    """It is installed apart from the other tools, as it needs PyTorch. CI must have it."""
    if not os.environ.get("CI"):
        pytest.importorskip("xopt", reason="Xopt is not installed; `make xopt` installs it")


def under_xopt(generator, function, workers=1):
    """An Xopt that evaluates in this thread. It has its own copy of the generator."""
    need_xopt()
    from xopt import Evaluator, Xopt
    from xopt.evaluator import DummyExecutor

    evaluator = Evaluator(function=function, max_workers=workers, executor=DummyExecutor())
    return Xopt(generator=generator, evaluator=evaluator, strict=False)
