"""Any program as an evaluator: JSON in on standard input, JSON out on the last line."""

import contextlib
import json
import os
import selectors
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators.aborts import keeping, unless_aborted
from msafeopt_workers.excitation_table import write_csv

_LONGEST_LINE = 64_000_000


class CommandEvaluator:
    """Starts the program once for each trial. Its standard error is this process's own."""

    def __init__(self, spec: EvaluatorSpec) -> None:
        self._folder, self._options = spec.root, dict(spec.options)
        self._words = resolve_program(spec.command, spec.root)
        reader = self._options.pop("context_command", None)
        self._context_words = None if reader is None else resolve_program(reader, spec.root)
        setter = self._options.pop("apply_command", None)
        self._apply_words = None if setter is None else resolve_program(setter, spec.root)

    @staticmethod
    def locate(spec: EvaluatorSpec) -> str:
        return f"the program {CommandEvaluator(spec)._words[0]}"

    def context(self) -> Any:
        return self._run(self._context_words, {}, {}) if self._context_words else {}

    def apply(self, params: Mapping[str, Any]) -> None:
        assert self._apply_words is not None, "a study refuses `leave` without it"
        self._run(self._apply_words, params, {}, silent=True)

    def __call__(self, params: Mapping[str, Any], trial: Job) -> Any:
        variables = {
            "MSAFEOPT_TRIAL_ID": str(trial.id),
            "MSAFEOPT_TRIAL_SEED": str(trial.seed),
            "MSAFEOPT_CONTEXT": json.dumps(trial.context),
            "MSAFEOPT_SCENARIO": trial.scenario or "",
            "MSAFEOPT_EXCITATION": "",
        }
        if not trial.multisines:
            return self._run(self._words, params, variables)
        with tempfile.TemporaryDirectory(prefix="msafeopt-", ignore_cleanup_errors=True) as folder:
            write_csv(trial, path := Path(folder, "excitation.csv"))
            return self._run(self._words, params, variables | {"MSAFEOPT_EXCITATION": str(path)})

    def _run(
        self,
        words: list[str],
        params: Mapping[str, Any],
        variables: dict[str, str],
        *,
        silent: bool = False,
    ) -> Any:
        options = json.dumps(self._options, default=str)
        # A file, unlike a pipe, needs no care for programs that never read their input.
        with tempfile.TemporaryFile() as stdin:
            stdin.write(json.dumps(params, ensure_ascii=False).encode() + b"\n")
            stdin.seek(0)
            try:
                process = subprocess.Popen(
                    words,
                    stdin=stdin,
                    stdout=subprocess.PIPE,
                    cwd=self._folder,
                    env={**os.environ, **variables, "MSAFEOPT_OPTIONS": options},
                    process_group=0,
                )
            except OSError as error:
                raise EvaluatorError(
                    f"{words[0]} could not be started: {error.strerror};"
                    " if it is a script, check its #! line and its line endings"
                ) from None
        last, printed = _LastLine(), dict[str, Any]()

        def take_news() -> None:
            """Bad news counts, however the program ends after reporting it, or if it never does."""
            with contextlib.suppress(EvaluatorError):
                printed.update(unless_aborted(last.parse()))

        with keeping(printed), process:
            try:
                last.follow(process)
            except BaseException:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGTERM)
                try:
                    take_news()
                finally:
                    last.follow(process)
                raise
            finally:
                take_news()
            if process.returncode:
                raise EvaluatorError(f"the command {describe_exit(process.returncode)}")
        return printed if printed or silent else last.parse()


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    try:
        return f"was killed by {signal.Signals(-code).name}"
    except ValueError:
        return f"was killed by signal {-code}"


class _LastLine:
    """The last line with anything on it, in bounded memory however much is printed."""

    def __init__(self) -> None:
        self._ended, self._open = b"", bytearray()

    def follow(self, process: subprocess.Popen[bytes]) -> None:
        """Read until the program exits. What it left running may hold its output open for ever."""
        assert process.stdout is not None
        with selectors.DefaultSelector() as selector:
            selector.register(process.stdout, selectors.EVENT_READ)
            reads_after_exit = 32  # More than any pipe holds.
            while reads_after_exit:
                exited = process.poll() is not None
                reads_after_exit -= exited
                if selector.select(0 if exited else 0.05):
                    if not (chunk := os.read(process.stdout.fileno(), 1 << 16)):
                        break
                    self._add(chunk)
                elif exited:
                    break
        process.wait()

    def parse(self) -> dict[str, Any]:
        line = self._open if self._open.strip() else self._ended
        if len(line) > _LONGEST_LINE:
            raise EvaluatorError(
                f"the command's last line has more than {_LONGEST_LINE:,} bytes;"
                " write large data to a file, and print its name"
            )
        text = line.decode("utf-8-sig", errors="replace").strip()
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(outputs := json.loads(text), dict):
                return outputs
        found = f"its last line was {text[:200]!r}" if text else "it printed nothing"
        raise EvaluatorError(f"the command must print one JSON object on its last line; {found}")

    def _add(self, chunk: bytes) -> None:
        # A progress bar ends its lines with a carriage return alone.
        more, *lines = chunk.replace(b"\r", b"\n").split(b"\n")
        self._open += more[: _LONGEST_LINE + 1 - len(self._open)]
        if lines:
            ended = [bytes(self._open), *lines[:-1]]
            self._ended = next((line for line in reversed(ended) if line.strip()), self._ended)
            self._open = bytearray(lines[-1])


def resolve_program(words: Any, folder: Path) -> list[str]:
    """The command, with its program as a full path."""
    if not isinstance(words, list | tuple) or not words:
        raise EvaluatorError("a command is a list: the program, then each argument")
    name, *arguments = map(str, words)
    if "/" in name:
        path = folder / Path(name).expanduser()
        if path.is_file():
            if not os.access(path, os.X_OK):
                raise EvaluatorError(f"{path} is not executable; run chmod +x on it")
            return [str(path), *arguments]
        problem = f"there is no program {path}"
    else:
        # With our own environment last, `python` is found even where none was activated.
        search = os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])
        if found := shutil.which(name, path=search):
            return [str(Path(found).absolute()), *arguments]
        problem = f"there is no program {name!r} on the PATH"
        if (folder / name).is_file():
            problem += f"; for the one beside the study, write ./{name}"
    if " " in name:
        problem += "; no shell is used, so give each argument as its own item of the list"
    raise EvaluatorError(problem)
