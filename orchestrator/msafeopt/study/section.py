"""What every part of a study has in common."""

import ast
import inspect
from collections.abc import Mapping
from itertools import pairwise
from pathlib import PurePath
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, model_validator

from msafeopt.study.problems import Problem, quoted, suggestion


def _add_help(schema: dict[str, Any], section: type) -> None:
    """Pydantic could read the docstrings itself, but would do so at the start of every command."""
    for each in (each for each in section.__mro__ if issubclass(each, Section)):
        (definition,) = ast.parse(inspect.getsource(each)).body
        for pair in pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    field = schema["properties"].get(key, {})
                    field.setdefault("description", inspect.cleandoc(text))


class Section(BaseModel):
    """Frozen, with unknown keys refused. A field's docstring is its help text in editors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, json_schema_extra=_add_help
    )

    other_words: ClassVar[dict[str, str]] = {}
    """Keys that people write for one of this section's, and the key that they mean."""

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        kept = {}
        for key, given in data.items():
            field = cls.model_fields.get(key)
            if field is None:
                raise Problem(f"unknown key; {cls._advice(str(key))}", str(key))
            value = plain(given)
            # Pydantic would take `low: true` for 1.
            if isinstance(value, bool) and bool not in (
                field.annotation,
                *get_args(field.annotation),
            ):
                raise Problem(f"cannot be {quoted(value)}", key)
            # A heading with everything under it commented out is as good as absent.
            if value is not None or not isinstance(field.default, Section | dict | tuple):
                kept[key] = value
        return kept

    @classmethod
    def _advice(cls, key: str) -> str:
        name, colon, rest = key.replace("=", ":").partition(":")
        if colon and name.strip() in cls.model_fields:
            return f"put a colon and a space between key and value: `{name.strip()}: {rest}`"
        if key.casefold() in cls.other_words:
            return f"did you mean {cls.other_words[key.casefold()]!r}?"
        for heading, field in cls.model_fields.items():
            if isinstance(field.default, Section) and key in type(field.default).model_fields:
                return f"indent it under `{heading}:`"
        return suggestion(key, cls.model_fields)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Without the cached properties, which may not hold for the copy."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - type(self).model_fields:
            del vars(copy)[name]
        return copy

    def _require_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise Problem(f"needs one of {', '.join(keys)}")
        if len(given) > 1:
            raise Problem(f"cannot go with {given[0]}; keep one of them", given[1])


class TimeWindow(Section):
    """A section that applies to a part of each experiment's time."""

    after: float | None = None
    """It begins at this time. Without it, with the experiment."""
    before: float | None = None
    """It ends at this time. Without it, with the experiment."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.after is not None and self.before is not None and self.after >= self.before:
            after, before = quoted(self.after), quoted(self.before)
            raise Problem(f"after ({after}) must be below before ({before})")
        return self

    def overlaps(self, after: float | None, before: float | None) -> bool:
        """Whether any of it lies between these times. None is that end."""
        earlier = self.before is not None and after is not None and self.before <= after
        later = self.after is not None and before is not None and self.after >= before
        return not earlier and not later


def plain(value: Any) -> Any:
    """NumPy values and paths, which Python callers pass, as the numbers and text they hold."""
    if isinstance(value, PurePath):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
