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
    digests: dict[int, tuple[object, str]]
    """By `id`, of inputs that cannot change. Each is held, so that its id stays its own."""


_current: ContextVar[_Cache | None] = ContextVar("cache", default=None)


@contextmanager
def caching(folder: Path, *, save: bool = True) -> Iterator[None]:
    """Files are written only on leaving, so that the journal has the first claim on the disk."""
    token = _current.set(cache := _Cache(folder / FOLDER, {}, {}))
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


def cached(name: str | None, work: Callable[..., T], *inputs: object) -> T:
    """`work(*inputs)`, which must follow from those alone.

    It is what JSON can hold, with arrays. Tuples come back as lists, and arrays as read-only.
    It replaces whatever had this `name`. With none, it is named after its inputs.
    """
    if (cache := _current.get()) is None:
        return work(*inputs)
    digest = _digest(json.dumps(inputs, default=functools.partial(_plain, cache)).encode())
    name, key = name or digest, (_code() + digest).encode()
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
def _code() -> str:
    """A digest of what does the work. A checkout changes while its version stays the same."""
    import scipy  # Reading a journal does without it.

    packages = Path(__file__).parents[1], Path(msafeopt_workers.__file__).parent
    sources = [stamp_of(path) for each in packages for path in each.rglob("*.py")]
    return _digest(repr([sources, np.__version__, scipy.__version__, os.uname()]).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _plain(cache: _Cache, value: Any) -> object:
    """An array, a part of a study or a dataclass, as JSON can hold it."""
    if id(value) in cache.digests:
        return cache.digests[id(value)][1]
    if isinstance(value, np.ndarray | np.generic):
        digest = f"{value.shape} {value.dtype.str} {_digest(value.tobytes())}"
        if value.flags.writeable:
            return digest
    elif hasattr(value, "model_dump_json"):
        digest = _digest(value.model_dump_json().encode())
    else:
        return vars(value)
    cache.digests[id(value)] = value, digest
    return digest
