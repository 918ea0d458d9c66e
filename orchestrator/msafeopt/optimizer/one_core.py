"""Keeping linear algebra to one thread."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def on_one_core(method: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """The matrices are small: more BLAS threads would only fight the workers for cores."""

    @wraps(method)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        if all(library.num_threads == 1 for library in _blas().lib_controllers):
            return method(*args, **kwargs)
        with _blas().limit(limits=1):
            return method(*args, **kwargs)

    return limited
