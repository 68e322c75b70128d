"""A function that a study file names, as "model.py:simulate"."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from ..goals import nearest


class NamedFunction:
    """It travels to a worker as its name, and is loaded there."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self.__name__ = path, name
        # Under a name of its own, so that a file called code.py or random.py replaces nothing.
        own = f"study_{path.stem}_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:8]}"
        if own not in sys.modules:
            spec = importlib.util.spec_from_file_location(own, path)
            if spec is None or spec.loader is None:
                raise ValueError(f"{path.name} must be a Python file, ending in .py")
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))  # for the files beside it that it imports
            sys.modules[own] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[own])
            except (Exception, SystemExit) as error:
                del sys.modules[own]
                raise ValueError(f"{path.name} can't be loaded: {type(error).__name__}: {error}") from error
        functions = {key: thing for key, thing in vars(sys.modules[own]).items() if callable(thing)}
        if name not in functions:
            raise ValueError(f"{path.name} has no function {name!r}. {nearest(name, functions)}")
        self.__wrapped__ = functions[name]

    @classmethod
    def of(cls, text: Any) -> "NamedFunction":
        file, _, name = text.rpartition(":") if isinstance(text, str) else ("", "", "")
        if not file or not name.strip().isidentifier():
            raise ValueError(f'write a file and a function in it, such as "model.py:simulate", not {text!r}')
        return cls(Path(file).expanduser().absolute(), name.strip())

    def __call__(self, argument: Any) -> Any:
        return self.__wrapped__(argument)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._path, self.__name__)
