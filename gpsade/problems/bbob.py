"""COCO's 24 noiseless functions, through IOHexperimenter."""

from ..checks.extras import require
from .problem import Problem


def bbob(number: int, dim: int, instance: int) -> Problem:
    function = require("ioh", "suites").get_problem(number, instance, dim)
    return Problem(f"bbob{number}", function, [(-5.0, 5.0)] * dim, function.optimum.y)
