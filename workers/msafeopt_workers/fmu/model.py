"""What an FMU says of itself. None of its code is run here."""

import math
import operator
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt_workers.contract import EvaluatorError, UnavailableError
from msafeopt_workers.evaluators.options import existing, is_number, suggest

CO_SIMULATION, MODEL_EXCHANGE = "co-simulation", "model-exchange"
REAL_TYPES = ("Real", "Float32", "Float64")
MAX_UNPACKED_BYTES = 1_000_000_000
_ENTRY = re.compile(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]")
_NO_NUMBERS = ("String", "Binary", "Clock")


class MissingFunctionError(EvaluatorError):
    """The FMU's binary lacks a function that was called."""


class Fmu:
    def __init__(self, path: Path, interface: str | None) -> None:
        self.path = path
        self.description = _read_description(path)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        offered = {
            CO_SIMULATION: self.description.coSimulation,
            MODEL_EXCHANGE: self.description.modelExchange,
        }
        names = [name for name, details in offered.items() if details is not None]
        if not names or interface not in (None, *names):
            has = f"; it has only {names[0]}" if names else ""
            raise EvaluatorError(f"{path.name} has no {interface or ' or '.join(offered)}{has}")
        self.interface = interface or names[0]
        self.details = details = offered[self.interface]
        self.version = int(self.description.fmiVersion[0])
        solved_here = self.interface == MODEL_EXCHANGE
        self.varies_step = solved_here or details.canHandleVariableCommunicationStepSize
        self.has_events = solved_here or (self.varies_step and details.hasEventMode)
        """It says when its own events are, and takes changes only in its event mode."""

    def check_binary(self) -> None:
        import fmpy  # type: ignore[import-untyped]

        platform = fmpy.platform if self.version == 2 else fmpy.platform_tuple
        wanted = f"binaries/{platform}/{self.details.modelIdentifier}{fmpy.sharedLibraryExtension}"
        with zipfile.ZipFile(self.path) as archive:
            files = archive.namelist()
        if wanted not in files:
            found = {file.split("/")[1] for file in files if re.match(r"binaries/[^/]+/.", file)}
            has = f"binaries for {', '.join(sorted(found))}" if found else "no binaries"
            advice = f"export it for {platform}"
            if any(re.fullmatch(r"sources/.+\.c", file) for file in files):
                advice += f", or build it from its sources with `fmpy compile {self.path.name}`"
            raise UnavailableError(f"{self.path.name} lacks {wanted}, and has {has}; {advice}")

    def find(self, name: str) -> Any:
        return self._locate(name)[0]

    def series(self, table: Any, name: str) -> Any:
        """(samples,) or (samples, entries), from what FMPy recorded."""
        variable, entry = self._locate(name)
        samples = np.array(table[variable.name], dtype=float)
        samples = samples.reshape(len(samples), -1) if variable.shape else samples
        return samples if entry is None else samples[:, entry]

    def as_start_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """As FMPy takes them: an array whole, and an enumeration's item by its number."""
        whole = {name: value for name, value in values.items() if name in self.variables}
        for name, value in values.items():
            variable, entry = self._locate(name)
            if entry is not None:
                given = whole.get(variable.name) or variable.start.split()
                # One start value stands for all the entries.
                entries = list(given) * (math.prod(variable.shape) // len(given))
                whole[variable.name] = [*entries[:entry], value, *entries[entry + 1 :]]
            elif isinstance(value, str):
                whole[name] = _items(variable).get(value, value)
        return whole

    def check_readable(self, name: str) -> None:
        if (kind := self.find(name).type) in _NO_NUMBERS:
            raise EvaluatorError(f"{name} is of type {kind}, and only numbers can be recorded")

    def check_value(self, name: str, value: Any) -> None:
        """FMPy would cut 2.7 down to 2, and an FMU may ignore what it is not meant to be given."""
        variable, entry = self._locate(name)
        if reason := _why_not_settable(variable):
            raise EvaluatorError(f"{name} cannot be set: {reason}")
        size = math.prod(variable.shape) if variable.shape and entry is None else None
        if size != (len(value) if isinstance(value, list) else None):
            form = f"an array, and needs a flat list of {size}" if size else "no array"
            raise EvaluatorError(f"{name} cannot be {value!r:.80}: it is {form}")
        for each in value if size else [value]:
            if wanted := _unmet(variable, each):
                raise EvaluatorError(f"{name} cannot be {each!r:.80}: it must be {wanted}")

    def _locate(self, name: str) -> tuple[Any, int | None]:
        """The variable, and for an array's `y[1]` or `A[0,2]`, the entry's flat index."""
        if name in self.variables:
            return self.variables[name], None
        match = _ENTRY.fullmatch(name)
        if not (match and (array := self.variables.get(match[1])) and array.shape):
            public = ("parameter", "input", "output")
            known = sorted(self.variables, key=lambda n: self.variables[n].causality not in public)
            raise EvaluatorError(f"{self.path.name} has no variable {name!r}{suggest(name, known)}")
        indices, shape = [int(each) for each in match[2].split(",")], array.shape
        if len(indices) != len(shape) or any(map(operator.ge, indices, shape)):
            ends = (f"{array.name}{[end * (n - 1) for n in shape]}" for end in (0, 1))
            raise EvaluatorError(f"there is no {name}: its entries go from {' to '.join(ends)}")
        return array, sum(index * math.prod(shape[n + 1 :]) for n, index in enumerate(indices))


def _read_description(path: Path) -> Any:
    try:
        import fmpy
    except ImportError:
        raise EvaluatorError(
            "the fmu evaluator needs FMPy; install it with: pip install fmpy (the `fmu` extra of"
            " msafeopt)"
        ) from None
    existing(path)
    try:
        # No part is unpacked beyond the size that the archive states for it.
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"it unpacks to {size:,} bytes, and the most is {MAX_UNPACKED_BYTES:,}"
            )
        # Many tools' FMUs break a rule of the standard somewhere, and run well.
        description = fmpy.read_model_description(path, validate=False)
    except Exception as error:
        raise EvaluatorError(f"{path.name} cannot be read as an FMU: {error}") from None
    if description.fmiVersion.startswith("1"):
        raise EvaluatorError(f"{path.name} is of FMI version 1; export it as version 2 or 3")
    return description


def _why_not_settable(variable: Any) -> str | None:
    if variable.type in ("Binary", "Clock"):
        return f"it is of type {variable.type}"
    if variable.causality == "input":
        return None
    if variable.variability == "constant":
        return "it is a constant; export it as a parameter"
    if variable.causality == "structuralParameter":
        return "it is a structural parameter, which changes the model's shape"
    if variable.causality == "calculatedParameter":
        return (
            "the FMU calculates it from other parameters, or had it fixed on export. Set those, or"
            " export it as a free parameter"
        )
    if variable.initial == "approx":
        return "its start is only a guess, which the FMU replaces"
    return None if variable.initial == "exact" else "the FMU calculates it"


def _items(variable: Any) -> dict[str, int]:
    """Of an enumeration."""
    return {item.name: int(item.value) for item in getattr(variable.declaredType, "items", ())}


def _unmet(variable: Any, value: Any) -> str | None:
    """What a value of the variable must be, if this one is not."""
    if variable.type == "String":
        return None if isinstance(value, str) else "text"
    if variable.type == "Boolean":
        return None if value in (0, 1) else "true or false"
    if items := _items(variable):
        known = value in (*items, *items.values())
        return None if known else f"one of {', '.join(f'{n!r} ({v})' for n, v in items.items())}"
    if not is_number(value):
        return "a number"
    if variable.type not in REAL_TYPES and value != int(value):
        return "a whole number; to tune it, give it `integer: true`"
    # A variable's own bounds override those of its declared type.
    least = variable.min or getattr(variable.declaredType, "min", None)
    most = variable.max or getattr(variable.declaredType, "max", None)
    if least is not None and value < float(least):
        return f"at least {least}"
    if most is not None and value > float(most):
        return f"at most {most}"
    return None
