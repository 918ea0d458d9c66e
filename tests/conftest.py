"""No test may reach another host, a developer's own MLflow store, or their Ray cluster."""

import os
import secrets
from unittest.mock import patch

import pytest

from msafeopt import offline

for name in list(os.environ):
    if name.startswith(("MLFLOW_", "DATABRICKS_", "RAY_ADDRESS", "RAY_AUTH_")):
        del os.environ[name]
os.environ.update(offline.DEFAULTS, RAY_AUTH_TOKEN=secrets.token_hex(16))
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared_ray():
    """The address of one Ray for the whole session. `msafeopt.run` finds it without that."""
    import ray

    from msafeopt.cluster.embedded import Embedded

    embedded = Embedded()
    # Ray would start a process for each of these imaginary CPUs.
    with patch.dict(
        os.environ, RAY_enable_worker_prestart="0", RAY_prestart_worker_first_driver="0"
    ):
        embedded.start(cpus=64)
    yield ray.get_runtime_context().gcs_address
    embedded.close()
