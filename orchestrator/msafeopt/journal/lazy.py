"""A dict whose large values are read when they are first asked for.

The values are then plain lists. A list could not wait itself: `json` and NumPy read a list's memory
directly, and would find it empty.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any


class Later(partial[Any]):
    """The call that gives a value."""


class LazyDict(dict[str, Any]):
    def __getitem__(self, key: str) -> Any:
        if isinstance(value := super().__getitem__(key), Later):
            self[key] = value = value()
        return value

    def __iter__(self) -> Iterator[str]:
        # With this defined, `dict(self)`, `{**self}` and `|` go through `__getitem__`.
        return super().__iter__()

    def __eq__(self, other: object) -> bool:
        return dict(self) == (dict(other) if isinstance(other, LazyDict) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (this is `get`)

    def items(self) -> Any:
        return dict(self).items()

    def values(self) -> Any:
        return dict(self).values()

    def pop(self, key: str, *default: Any) -> Any:
        self.get(key)
        return super().pop(key, *default)

    def popitem(self) -> tuple[str, Any]:
        key, value = super().popitem()
        return key, value() if isinstance(value, Later) else value

    def setdefault(self, key: str, default: Any = None) -> Any:
        super().setdefault(key, default)
        return self[key]
