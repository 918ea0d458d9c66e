"""What `ask` and `tell` have worked out from the results, kept for the next command in `.cache/`.

A file is used only if it is whole, and was made from the same inputs by the same code on the same
machine. So deleting it costs only time. Outside `caching` nothing is read or kept.
"""

import functools
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

import msafeopt_workers
from msafeopt.arrays import Floats

FOLDER = ".cache"
_SEAL_BYTES = hashlib.sha256().digest_size
_ARRAY = "\0array"
T = TypeVar("T")


class _Cache(NamedTuple):
    folder: Path
    unsaved: dict[str, bytes]


_current: ContextVar[_Cache | None] = ContextVar("cache", default=None)


@contextmanager
def caching(folder: Path, *, save: bool = True) -> Iterator[None]:
    """Files are written only on leaving, so that the journal has the first claim on the disk."""
    token = _current.set(cache := _Cache(folder / FOLDER, {}))
    try:
        yield
    finally:
        _current.reset(token)
    with suppress(OSError):
        for name, content in cache.unsaved.items() if save else ():
            cache.folder.mkdir(exist_ok=True)
            (cache.folder / name).unlink(missing_ok=True)  # A copied folder may share its files.
            (cache.folder / name).write_bytes(content)


def stamp_of(path: Path) -> tuple[int, ...] | None:
    """It changes whenever the file is written, replaced or removed."""
    with suppress(OSError):
        found = path.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


def cached(name: str, work: Callable[..., T], *inputs: object) -> T:
    """`work(*inputs)`, which must follow from those alone.

    It is what JSON can hold, with arrays. Tuples come back as lists, and arrays as read-only.
    """
    if (cache := _current.get()) is None:
        return work(*inputs)
    key = _code() + _digest(inputs)
    with suppress(OSError):
        stored = (cache.folder / name).read_bytes()
        seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        if seal == hashlib.sha256(key + content).digest():
            return cast(T, _unpacked(content))
    content = _packed(result := work(*inputs))
    cache.unsaved[name] = hashlib.sha256(key + content).digest() + content
    return result


def _packed(value: object) -> bytes:
    """A line of JSON, and the arrays' bytes. `np.load` is slow, and a pickle could run code."""
    samples = bytearray()

    def place(array: Floats) -> object:
        offset = len(samples)
        samples.extend(array.tobytes())
        return {_ARRAY: (array.shape, array.dtype.str, array.size, offset)}

    return json.dumps(value, default=place).encode() + b"\n" + samples


def _unpacked(content: bytes) -> object:
    text, _, samples = content.partition(b"\n")

    def restore(table: dict[str, Any]) -> object:
        if _ARRAY not in table:
            return table
        shape, *where = table[_ARRAY]
        return np.frombuffer(samples, *where).reshape(shape)

    return json.loads(text, object_hook=restore)


@functools.cache
def _code() -> bytes:
    """A digest of what does the work. A checkout changes while its version stays the same."""
    import scipy  # Reading a journal does without it.

    packages = Path(__file__).parents[1], Path(msafeopt_workers.__file__).parent
    sources = [stamp_of(path) for each in packages for path in each.rglob("*.py")]
    return _digest([sources, np.__version__, scipy.__version__, os.uname()])


def _digest(inputs: object) -> bytes:
    return hashlib.sha256(json.dumps(inputs, default=_plain).encode()).digest()


def _plain(value: Any) -> object:
    """An array, a part of a study or a dataclass, as JSON can hold it."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
    return value.model_dump_json() if hasattr(value, "model_dump_json") else vars(value)
