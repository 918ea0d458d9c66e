from contextlib import ExitStack

import pytest
from tests.cluster.desk import Desk


@pytest.fixture
def desk(tmp_path):
    with ExitStack() as stack:
        desk = Desk(tmp_path, stack)
        yield desk
        desk.coordinator._recorder.close()
