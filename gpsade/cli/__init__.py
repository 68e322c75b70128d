"""The `gpsade` command: a study file, and the verbs that run it."""

from typing import Any


def main(*arguments: Any, **options: Any) -> Any:
    from .verbs import group  # not at the top: a worker that only runs a study's function imports this package too

    return group(*arguments, **options)
