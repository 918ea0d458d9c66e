"""`file.py:name` and `package.module:name`: found by reading, loaded by importing."""

import ast
import importlib
import importlib.util
import sys
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from msafeopt_workers.contract import EvaluatorError
from msafeopt_workers.evaluators.options import existing, suggest


class Reference:
    def __init__(self, text: str, folder: Path) -> None:
        self._where, _, self._name = (part.strip() for part in text.rpartition(":"))
        self._folder = folder
        self._is_file = self._where.endswith(".py")
        dotted = self._name if self._is_file else f"{self._where}.{self._name}"
        if not all(part.isidentifier() for part in dotted.split(".")):
            raise EvaluatorError(
                f"{text!r} must be file.py:name or package.module:name, such as servo.py:evaluate"
            )

    def locate(self) -> str:
        """Describe what is named, without importing it."""
        if (origin := self._source()) is None:
            return f"{self._name} in the module {self._where}"
        names = dict(_bindings(_parse(origin)))
        first = self._name.split(".")[0]
        if first not in names and not names.keys() & {"*", "__getattr__"}:
            raise EvaluatorError(f"{origin} does not define {first!r}{suggest(first, names)}")
        return f"{names.get(self._name, '')}{self._name} in {origin}"

    def surely_lacks(self, argument: str) -> bool:
        """Whether the source shows that the function, or the class's `evaluate`, takes no such."""
        origin = self._source()
        found = _definition(_parse(origin), self._name) if origin else None
        if isinstance(found, ast.ClassDef):
            found = _definition(found, "evaluate")
        if not isinstance(found, ast.FunctionDef | ast.AsyncFunctionDef):
            return False
        return all(each.arg != argument for each in (*found.args.args, *found.args.kwonlyargs))

    def load(self) -> Any:
        """Import it, with the study's folder and the file's own on `sys.path`."""
        _search_first(self._folder)
        if self._is_file:
            found: Any = _import_file(self._file())
        else:
            self._module()
            found = importlib.import_module(self._where)
        for part in self._name.split("."):
            if not hasattr(found, part):
                hint = suggest(part, dir(found))
                raise EvaluatorError(f"{self._where} does not define {self._name!r}{hint}")
            found = getattr(found, part)
        return found

    def _source(self) -> Path | None:
        origin = str(self._file()) if self._is_file else self._module().origin
        return Path(origin) if origin and origin.endswith(".py") else None

    def _file(self) -> Path:
        return existing(self._folder / Path(self._where).expanduser())

    def _module(self) -> ModuleSpec:
        top, *rest = self._where.split(".")
        importlib.invalidate_caches()
        spec = PathFinder.find_spec(top, [str(self._folder), *sys.path])
        if spec is None and top != "__main__":
            spec = importlib.util.find_spec(top)
        # Given a dotted name, importlib would import the parents, and so run the user's code.
        locations = _locations(spec, top, [str(self._folder), *sys.path])
        for part in rest:
            spec = PathFinder.find_spec(part, locations)
            locations = _locations(spec, part, locations)
        if spec is None or top == "__main__":
            raise EvaluatorError(
                f"there is no module {self._where!r}, in {self._folder} or installed;"
                " to name a file, write file.py:name"
            )
        return spec


def _locations(spec: ModuleSpec | None, name: str, searched: list[str]) -> list[str]:
    """Where a package's modules are. A namespace package's own list needs its parent imported."""
    if spec is None:
        return []
    if spec.origin is None:
        return [str(Path(place, name)) for place in searched if Path(place, name).is_dir()]
    return list(spec.submodule_search_locations or ())


def _parse(path: Path) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(path.read_bytes(), str(path))
    except SyntaxError as error:
        raise EvaluatorError(f"{path}:{error.lineno or 1}: {error.msg}") from None
    except (OSError, ValueError) as error:
        raise EvaluatorError(f"cannot read {path}: {error}") from None


def _bindings(node: ast.AST) -> Iterator[tuple[str, str]]:
    """The names that a module binds, each with the words that introduce it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef):
            yield child.name, "the function "
        elif isinstance(child, ast.ClassDef):
            yield child.name, "the class "
        elif isinstance(child, ast.alias):
            yield child.asname or child.name.split(".")[0], ""
        elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id, ""
        else:
            yield from _bindings(child)


def _definition(scope: ast.Module | ast.ClassDef, name: str) -> ast.stmt | None:
    """None if a decorator or another binding may put something else in its place."""
    if sum(bound in (name, "*") for bound, _ in _bindings(scope)) > 1:
        return None
    kinds = ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef
    plain = (each for each in scope.body if isinstance(each, kinds) and not each.decorator_list)
    return next((each for each in plain if each.name == name), None)


def _search_first(folder: Path) -> None:
    if sys.path[:1] != [str(folder)]:
        sys.path.insert(0, str(folder))


def _import_file(path: Path) -> ModuleType:
    path = path.parent.resolve() / path.name
    root, parts = path.parent, [path.stem]
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, parts = root.parent, [root.name, *parts]
    _search_first(path.parent)
    if root != path.parent and path.stem.isidentifier() and parts[0] not in sys.modules:
        # As a part of its package, where its relative imports work.
        _search_first(root)
        return importlib.import_module(".".join(parts))

    # Under its natural name, pickling works. But that name may be taken: by `signal.py`, say,
    # or by another study's file of the same name.
    name = ".".join(parts)
    while (module := sys.modules.get(name)) is not None:
        if getattr(module, "__file__", None) == str(path):
            return module
        name += "_"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
