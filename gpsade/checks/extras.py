"""Optional dependencies, imported when first needed."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which is part of gpsade's '{extra}' extra. "
            f'In the gpsade folder run: pip install ".[{extra}]"   (or: pip install {package})'
        ) from error
