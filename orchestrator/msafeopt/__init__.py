"""Safe, distributed, asynchronous tuning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msafeopt.version import __version__ as __version__

if TYPE_CHECKING:
    from msafeopt.errors import InputError as InputError
    from msafeopt.errors import RunError as RunError
    from msafeopt.launch import Result as Result
    from msafeopt.launch import run as run
    from msafeopt.launch.verifying import verify as verify
    from msafeopt.optimizer import Optimizer as Optimizer
    from msafeopt.study import Study as Study
    from msafeopt.trial import Trial as Trial
    from msafeopt.warm_start import load_optimizer as load_optimizer
    from msafeopt_workers import SafetyAbort as SafetyAbort

# Names load on first use, so that `--help` does not wait for SciPy, Ray or MLflow.
_HOMES = {
    "InputError": "msafeopt.errors",
    "Optimizer": "msafeopt.optimizer",
    "Result": "msafeopt.launch",
    "RunError": "msafeopt.errors",
    "SafetyAbort": "msafeopt_workers",
    "Study": "msafeopt.study",
    "Trial": "msafeopt.trial",
    "load_optimizer": "msafeopt.warm_start",
    "run": "msafeopt.launch",
    "verify": "msafeopt.launch.verifying",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'msafeopt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
