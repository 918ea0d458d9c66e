import shutil

import pytest
from tests.workers.ros2.network import CHECKOUT, Network, Robot
from tests.workers.studies import with_options

from msafeopt import Study


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    network = Network(tmp_path_factory.mktemp("ros"))
    yield network
    network.close()


@pytest.fixture(scope="module")
def shared_robot(network):
    return Robot(network)


@pytest.fixture
def robot(shared_robot):
    shared_robot.renew()
    return shared_robot


@pytest.fixture(scope="module")
def whole_example(tmp_path_factory):
    """The example study, in a folder of its own. It starts no node by being loaded."""
    folder = tmp_path_factory.mktemp("study")
    return Study.load(shutil.copy(CHECKOUT / "examples/ros2/study.yaml", folder))


@pytest.fixture(scope="module")
def example(whole_example):
    """Without its loop."""
    options = whole_example.evaluator.options
    signals = {name: options["signals"][name] for name in ("angle", "torque")}
    measures = whole_example.model_dump()["measures"] | {"error": {"iae": "angle", "target": 1}}
    experiment = [options["experiment"][1], {"wait": 2}]
    study = whole_example.replace(loops={}, measures=measures)
    return with_options(study, signals=signals, experiment=experiment)
