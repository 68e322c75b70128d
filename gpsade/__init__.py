"""Surrogate-assisted differential evolution for expensive black boxes."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "Choice",
    "Command",
    "Integer",
    "Optimizer",
    "Real",
    "Result",
    "Trial",
    "decompose",
    "load",
    "methods",
    "minimize",
    "plots",
    "problems",
    "scipy_method",
    "to_botorch",
]

if TYPE_CHECKING:
    from . import methods, plots, problems
    from .campaign import minimize
    from .command import Command
    from .decomposition import decompose
    from .integrations import scipy_method, to_botorch
    from .optimizer import Optimizer, Trial
    from .records import load
    from .result import Result
    from .variables import Choice, Integer, Real

# Names load on first use, so that a worker process that only runs the objective never imports torch.
_HOMES = {
    "minimize": "campaign",
    "Command": "command",
    "decompose": "decomposition",
    **dict.fromkeys(("scipy_method", "to_botorch"), "integrations"),
    "load": "records",
    "Result": "result",
    **dict.fromkeys(("Optimizer", "Trial"), "optimizer"),
    **dict.fromkeys(("Choice", "Integer", "Real"), "variables"),
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    if name in ("methods", "plots", "problems", "kernels", "optuna"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module 'gpsade' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
