"""A worker's node has only deploy/worker-requirements.txt, and what its evaluator needs."""

import re
import subprocess
import sys
from pathlib import Path

import grimp

REQUIREMENTS = Path(__file__).parents[2] / "deploy" / "worker-requirements.txt"
INSTALLED = {
    name.replace("-", "_") for name in re.findall(r"(?m)^[\w-]+", REQUIREMENTS.read_text())
}
OURS = {"msafeopt", "msafeopt_workers"}


def test_a_worker_loads_nothing_that_its_node_lacks():
    # Ray loads the coordinator's module too, since each worker holds a handle to it.
    code = (
        "import ray, sys; before = set(sys.modules);"
        "import msafeopt.cluster.worker, msafeopt.cluster.coordinator;"
        "print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {name.partition(".")[0] for name in loaded} - sys.stdlib_module_names <= INSTALLED | OURS


def test_an_evaluator_imports_nothing_more_later_but_the_packages_of_its_own_kind():
    graph = grimp.build_graph("msafeopt_workers", include_external_packages=True, cache_dir=None)
    imported = {
        name.partition(".")[0]
        for module in graph.modules
        if ".ros2.bridge" not in module  # It runs in the Python of the user's ROS.
        for name in graph.find_modules_directly_imported_by(module)
    }
    in_the_manual = {"fmpy", "mujoco", "pandas", "pyulog", "rosbags"}
    assert imported - sys.stdlib_module_names - INSTALLED - OURS == in_the_manual
