from tests.journal.test_verification import Bench
from tests.tracking.helpers import curve


def test_a_run_has_the_verification_and_drops_a_setting_that_failed(tmp_path, mirror, client):
    bench = Bench(tmp_path)
    [gain] = bench.verify()["improvements"]
    run = mirror(tmp_path)
    tags, files = run.data.tags, {each.path for each in client.list_artifacts(run.info.run_id)}
    assert (tags["msafeopt.best.verified"], tags["msafeopt.verification"]) == ("true", "passed")
    assert float(tags["msafeopt.verification.lower"]) == gain["lower"]
    assert {"verify.json", "verify.html"} <= files
    assert (run.info.status, run.data.metrics["kp"]) == ("FINISHED", bench.best["kp"])
    assert len(curve(client, run.info.run_id, "trial_id")) == 5 + 1, "the search, and its best"

    bench.verify(bench.at_best(lambda _: {"error": 99}), again=True)
    run = mirror(tmp_path)
    tags = run.data.tags
    assert (tags["msafeopt.best.verified"], tags["msafeopt.verification"]) == ("false", "failed")
    assert run.data.metrics["kp"] == float(tags["best.kp"]) == bench.recommended["kp"]
    assert bench.recommended != bench.best
