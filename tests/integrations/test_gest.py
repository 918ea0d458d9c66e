import pytest
from gest_api.vocs import VOCS, ContinuousVariable
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from tests.toy import slope, toy

from msafeopt import InputError
from msafeopt.integrations.gest import SafeGenerator

SPACE = VOCS(
    variables={name: ContinuousVariable(domain=[0.1, 1], default_value=0.3) for name in "sx"},
    objectives={"f": "MAXIMIZE"},
    constraints={"g": ["LESS_THAN", 1]},
)


def test_under_libensemble_it_tunes_safely(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generator = SafeGenerator(SPACE, budget=40)
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="threads", nworkers=3, disable_log_files=True),
        sim_specs=SimSpecs(simulator=slope, vocs=SPACE),
        gen_specs=GenSpecs(generator=generator, batch_size=3, vocs=SPACE),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=40),
    )
    table = ensemble.run()[0]
    assert len(table) == 40
    assert table["g"].max() <= 1
    assert generator.optimizer.best().outputs["f"] > 0.45


def test_the_host_waits_and_what_it_loses_changes_or_repeats_does_not_pass_for_safe():
    generator = SafeGenerator(SPACE)
    [start] = generator.suggest(4)
    assert generator.suggest(4) == []
    generator.ingest([start | slope(start)])
    failed, changed, repeated, lost = generator.suggest(4)
    with pytest.raises(ValueError, match="_id 99"):
        generator.ingest([start | {"_id": 99}])
    generator.ingest([failed | {"f": float("nan"), "g": 0}, changed | slope(changed) | {"x": 0.2}])
    generator.ingest([repeated | slope(repeated), repeated | {"f": 0, "g": 2}])
    generator.finalize()
    optimizer = generator.optimizer
    assert [t.safe for t in optimizer.trials] == [True, None, None, True, None, True, False]
    assert optimizer.trials[lost["_id"]].state == "interrupted"
    assert not optimizer.predict(optimizer.trials[repeated["_id"]].params).safe


def test_a_study_that_disagrees_with_the_host_is_refused():
    assert SafeGenerator(SPACE, toy()).suggest()[0]["s"] == 0
    with pytest.raises(InputError, match="VOCS"):
        SafeGenerator(SPACE, toy(constraints={"g": {"max": 2}}))
