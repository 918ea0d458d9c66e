"""Keeps what a slow search found in `benchmarks/.cache/`, which may be deleted at any time."""

import hashlib
import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

HERE = Path(__file__).parent
_SEARCHERS = ("tasks.py", "family.py", "loops.py")
"""A change to any of these files makes every search run again."""


def remembered(search: Callable[[], Any], inputs: object, rng: np.random.Generator) -> Any:
    """What `search` returns, as JSON's types. `rng` is left as the search leaves it.

    The `repr` of `inputs` must hold all else that it depends on. A simulator is known by its
    outputs at some setting.
    """
    key = hashlib.sha256(repr((_code(), inputs, rng.bit_generator.state)).encode()).hexdigest()
    path = HERE / ".cache" / f"{key[:32]}.json"
    if not path.exists():
        text = json.dumps([search(), rng.bit_generator.state])
        path.parent.mkdir(exist_ok=True)
        # Other processes may be reading, so the file appears whole or not at all.
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_text(text)
        unfinished.replace(path)
    found, rng.bit_generator.state = json.loads(path.read_text())
    return found


@cache
def _code() -> list[str]:
    return [np.__version__, scipy.__version__, *((HERE / name).read_text() for name in _SEARCHERS)]
