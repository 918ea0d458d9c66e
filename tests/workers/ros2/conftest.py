import shutil

import pytest
from tests.workers.ros2.network import CHECKOUT, Network

from msafeopt import Study


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    network = Network(tmp_path_factory.mktemp("ros"))
    yield network
    network.close()


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The example study, in a folder of its own. It starts no node by being loaded."""
    folder = tmp_path_factory.mktemp("study")
    return Study.load(shutil.copy(CHECKOUT / "examples/ros2/study.yaml", folder))
