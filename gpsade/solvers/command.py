"""An external program as the objective."""

import contextlib
import copy
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..checks import limits
from . import output as solver_output
from .output import OutputError
from .processes import kill_descendants

_PLACEHOLDER = re.compile(r"\{\{\s*([^{}\n]+?)\s*\}\}")
MAX_OUTPUT = 64 * 2**20  # bytes read, from the end of a longer output
PathLike = str | os.PathLike[str]


def _inside(name: PathLike) -> str:
    if PurePath(name).is_absolute() or ".." in PurePath(name).parts:
        raise ValueError(f"{os.fspath(name)!r} must be a name inside the evaluation's folder")
    return os.fspath(name)


def _template(given: PathLike) -> tuple[str, str]:
    """Its text, and the encoding that keeps a file's other bytes as they were."""
    if isinstance(given, str):
        if "{{" not in given and "\n" not in given and os.path.isfile(given):
            raise ValueError(f"A str is a template's text. For the file {given!r}, give pathlib.Path({given!r})")
        return given, "utf-8"
    raw = Path(given).read_bytes()
    encoding = solver_output.encoding_of(raw)
    return raw.decode(encoding), encoding


class Command:
    """Runs a program in a fresh folder for each evaluation, with no shell, and reads its answer.

    Args:
        args: the program and its arguments. `{{name}}` stands for a variable, `{{x[0]}}` if they have no names.
        templates: input files to write, from each name to its text, or to a `Path` that holds the text.
        output: the file to read; standard output by default.
        value: where the value is: a regular expression, or a dotted path with `json`. By default, on the last line.
        constraints: patterns or paths for the constraint values; or how many follow the value on the last line.
        json: the output is JSON.
        decimal: "." or ",", as the output has it.
        folder: where the evaluations' folders go. Each keeps its inputs, `stdout.log` and `stderr.log`.
        timeout: seconds, after which the program's whole process group is killed.
        env: environment variables to add.
    """

    def __init__(
        self,
        args: Sequence[PathLike],
        *,
        templates: Mapping[str, PathLike] | None = None,
        output: PathLike | None = None,
        value: str | None = None,
        constraints: Sequence[str] | int = 0,
        json: bool = False,
        decimal: str = ".",
        folder: PathLike = "gpsade-runs",
        timeout: float | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        if isinstance(args, str | os.PathLike) or not args:
            raise TypeError("args must be a list, such as ['solver', 'input.dat']: no shell splits it")
        if decimal not in (".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
        if json and value is None:
            raise ValueError("With json=True, give the value's path, such as value='results.mass'")
        if constraints and isinstance(constraints, int) != (value is None):
            raise ValueError(
                "constraints is a count when the last line is read, and patterns or paths when `value` is given"
            )
        self._templates = {_inside(name): _template(given) for name, given in (templates or {}).items()}
        self._output = "stdout.log" if output is None else _inside(output)
        self._count = constraints if isinstance(constraints, int) else 0
        listed = [] if isinstance(constraints, int) else [constraints] if isinstance(constraints, str) else constraints
        self._places = [] if value is None else [value, *listed]
        for pattern in [] if json else self._places:
            re.compile(pattern)
        self._json, self._decimal, self._env = json, decimal, dict(env or {})
        self._folder, self._timeout = Path(folder).expanduser().absolute(), limits.seconds("timeout", timeout)
        self._args = [os.fspath(arg) if isinstance(arg, os.PathLike) else str(arg) for arg in args]
        # The program, and a script that it runs, are named from here, but the program starts elsewhere.
        if program := shutil.which(self._args[0], path=self._env.get("PATH")):
            self._args[0] = os.path.abspath(program)
        if self._args[1:] and self._args[1] not in (*self._templates, self._output) and os.path.isfile(self._args[1]):
            self._args[1] = os.path.abspath(self._args[1])

    def prepared(self, example: Any, n_constraints: int, timeout: float | None, local: bool) -> "Command":
        """For `minimize`: refuse now what would fail every evaluation, and take over the time-out."""
        self._filled(example)
        count = len(self._places) - 1 if self._places else self._count
        if count != n_constraints and not (self._json and count and n_constraints):
            raise ValueError(f"The Command reads {count} constraint values, but n_constraints is {n_constraints}")
        if local:
            if not _PLACEHOLDER.search(self._args[0]) and not shutil.which(self._args[0]):
                raise FileNotFoundError(f"The program {self._args[0]!r} wasn't found, or isn't executable")
            self._folder.mkdir(parents=True, exist_ok=True)
        prepared = copy.copy(self)
        prepared._timeout = min((limit for limit in (timeout, self._timeout) if limit), default=None)
        return prepared

    def _filled(self, x: Any) -> tuple[list[str], dict[str, bytes]]:
        """The arguments and the input files. `str` of a float is the shortest text that reads back exactly."""
        values = x if isinstance(x, Mapping) else {f"x[{i}]": float(value) for i, value in enumerate(x)}

        def fill(match: re.Match[str]) -> str:
            if match[1] not in values:
                raise ValueError(f"The Command has {match[0]}, but the variables are {', '.join(list(values)[:30])}")
            return str(values[match[1]])

        files = {
            name: _PLACEHOLDER.sub(fill, text).encode(encoding) for name, (text, encoding) in self._templates.items()
        }
        return [_PLACEHOLDER.sub(fill, arg) for arg in self._args], files

    def __call__(self, x: Any) -> float | tuple[float, list[float]]:
        args, files = self._filled(x)
        self._folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=self._folder))
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        status = self._run(args, folder)
        if status:
            complaint = _tail(folder / "stderr.log", 600).strip() or _tail(folder / "stdout.log", 600).strip()
            raise RuntimeError(f"{Path(args[0]).name} ended with status {status} in {folder}: {complaint}")
        try:
            value, *g = self._read(_tail(folder / self._output, MAX_OUTPUT))
        except (OutputError, OSError) as error:
            raise OutputError(f"Can't read {folder / self._output}: {error}") from None
        return (value, g) if g else value

    def _run(self, args: list[str], folder: Path) -> int:
        with open(folder / "stdout.log", "wb") as out, open(folder / "stderr.log", "wb") as err:
            process = subprocess.Popen(
                args,
                cwd=folder,
                env=os.environ | self._env,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        try:
            return process.wait(self._timeout)
        except BaseException as error:
            kill_descendants(process.pid)
            with contextlib.suppress(OSError):
                process.kill() if sys.platform == "win32" else os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            if isinstance(error, subprocess.TimeoutExpired):
                raise TimeoutError(f"the evaluation timed out after {self._timeout:g} s, in {folder}") from None
            raise

    def _read(self, text: str) -> list[float]:
        if self._json:
            return solver_output.from_json(text, self._places, self._decimal)
        if self._places:
            return [solver_output.from_pattern(text, pattern, self._decimal) for pattern in self._places]
        return solver_output.from_last_line(text, 1 + self._count, self._decimal)


def _tail(path: Path, size: int) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size) // 4 * 4)  # on a character's boundary in UTF-16 too
        return solver_output.decode(file.read())
