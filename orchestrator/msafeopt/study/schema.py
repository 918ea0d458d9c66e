"""The study: one schema behind both YAML and Python."""

import base64
import copy
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, ValidationError, model_validator

from msafeopt.errors import InputError
from msafeopt.study.checks import check_study
from msafeopt.study.keys import Keys
from msafeopt.study.loading import Document, read_study_file
from msafeopt.study.parts import SimulatorSettings
from msafeopt.study.problems import Problem, StudyError, explain
from msafeopt.study.simulator import GIVEN, overridden_claim, sign_of_a_machine

_SIMULATED_SETTINGS = 40
"""For each parameter: the settings that a simulator's default budget allows for."""


class Study(Keys):
    """What to tune, what to improve, and which limits must hold while searching."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _document: Document | None = PrivateAttr(default=None)
    _pickled: dict[str, str | None] = PrivateAttr(default_factory=dict)
    """What Python handed over as the `evaluator`, and as the `simulator`."""
    _is_a_part: bool = PrivateAttr(default=False)

    def __init__(self, /, **keys: Any) -> None:
        """Take the keys of a study file. Raises InputError, which names the keys at fault."""
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error, keys) from None

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Self:
        """Read a study file, with `KEY=VALUE` overrides as `--set` takes them.

        Raises InputError, which names the file, line and key.
        """
        document = read_study_file(Path(path))
        as_written = copy.deepcopy(document.data)
        for assignment in [overrides] if isinstance(overrides, str) else overrides:
            document.override(assignment)
        try:
            study = cls(**{"name": Path(path).stem, **document.data})
        except StudyError as error:
            raise document.located(error.problems) from None
        study._folder, study._document = Path(path).parent.resolve(), document
        if document.overridden and (problem := overridden_claim(as_written, study)):
            raise document.located([problem])
        return study

    def replace(self, **keys: Any) -> Self:
        """A checked copy with other values for some top-level keys."""
        study = type(self)(**{**self.model_dump(exclude_unset=True), **keys})
        study._folder, study._document = self._folder, self._document
        study._pickled = {key: each for key, each in self._pickled.items() if key not in keys}
        study._is_a_part = self._is_a_part
        return study

    @property
    def searches_simulator(self) -> bool:
        """Whether it has two parts: its simulator's study, and then the machine's."""
        return self.simulator is not None and not self.safety.simulator

    @property
    def may_be_a_machine(self) -> bool:
        """Only a built-in simulator or an FMU is known to be none, unless the study says so."""
        return not (self.evaluator is None or self.evaluator.is_simulated or self.safety.simulator)

    @property
    def is_a_part(self) -> bool:
        """Whether `for_simulator` made it."""
        return self._is_a_part

    def for_simulator(self) -> Self:
        """The study of its `simulator`: the same problem, searched boldly by that evaluator."""
        given = self.simulator or SimulatorSettings()
        # A poor setting is dropped at once, so few are run in the other scenarios and plants.
        others = max(len(self.scenarios) - 1, 0) / 4 + bool(given.vary) / 2
        runs = _SIMULATED_SETTINGS * len(self.parameters) * (1 + bool(self.loops)) * (1 + others)
        of_a_machine = {"max_step": None, "readback": None}
        readbacks = self.readbacks.values()
        study = self.replace(
            parameters={n: p.model_copy(update=of_a_machine) for n, p in self.parameters.items()},
            log_names={n: each for n, each in self.log_names.items() if n not in readbacks},
            evaluator=given.evaluator,
            simulator={"vary": given.vary} if given.vary else None,
            workers=given.workers,
            cluster=given.cluster,
            budget=given.budget or round(runs),
            safety={"simulator": True, "seeds": self.safety.seeds},
            search={"grid": self.search.grid},
            model={},
            known_optimum=None,
            warm_start=(),
            prior=(),
        )
        study._pickled, study._is_a_part = {"evaluator": self._pickled.get("simulator")}, True
        return study

    def simulated_by(self, bold: "Study") -> Self:
        """A copy whose simulator has that study's evaluator."""
        keys = self.simulator.model_dump(exclude_unset=True) if self.simulator else {}
        study = self.replace(simulator=keys | {"evaluator": bold.evaluator})
        study._pickled["simulator"] = bold.pickled_evaluator
        return study

    def evaluated_by(self, evaluator: Any) -> Self:
        """A copy whose evaluator is this function, class or object. `timeout` and `leave` stay."""
        import cloudpickle

        name = getattr(evaluator, "__name__", type(evaluator).__name__)
        if not (callable(evaluator) or hasattr(evaluator, "evaluate")):
            raise InputError(f"evaluator must be a function or a class, not a {name}")
        try:
            pickled = base64.b64encode(cloudpickle.dumps(evaluator)).decode()
        except Exception as error:
            raise InputError(
                f"the evaluator {name} cannot be sent to the workers: {error}. Open connections and"
                " files inside it, such as in the `__init__` of a class, and pass the class."
            ) from None
        old = self.evaluator.model_dump(include={"timeout", "leave"}) if self.evaluator else {}
        study = self.replace(evaluator=old | {"python": f"{GIVEN}:{name}"})
        study._pickled["evaluator"] = pickled
        return study

    @property
    def pickled_evaluator(self) -> str | None:
        return self._pickled.get("evaluator")

    def error(self, message: str, *path: str | int) -> InputError:
        """An error about the key at `path`, with the file and line where there is a file."""
        if self._is_a_part and path and path[0] in SimulatorSettings.model_fields:
            path = ("simulator", *path)
        problem = Problem(message, *path)
        return self._document.located([problem]) if self._document else StudyError(problem)

    def check_new_trials(self) -> None:
        """Raise InputError if it may have none: it is searched boldly, and looks like a machine."""
        if problem := sign_of_a_machine(self):
            raise self.error(problem.message, *problem.path)

    def __eq__(self, other: object) -> bool:
        """Studies are equal when they say the same, wherever they were read from."""
        keys = Study.model_fields
        return isinstance(other, Study) and all(getattr(self, k) == getattr(other, k) for k in keys)

    @model_validator(mode="after")
    def _check_as_a_whole(self) -> Self:
        check_study(self)
        return self

    @property
    def folder(self) -> Path:
        """Where the study's relative paths start."""
        return self._folder

    @property
    def file(self) -> Path | None:
        return self._folder / self._document.path.name if self._document else None

    @property
    def text(self) -> str | None:
        """What its file said when it was loaded."""
        return self._document.text if self._document else None

    def out_folder(self, out: str | os.PathLike[str] | None = None) -> Path:
        """Where its journal and results go."""
        return Path("runs", self.name) if out is None else Path(out)
