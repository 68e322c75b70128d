"""COCO's 24 noiseless functions, through IOHexperimenter."""

from ..checks.extras import require
from ..variables import Integer
from .problem import Array, Problem


def bbob(number: int, dim: int, instance: int) -> Problem:
    function = require("ioh", "suites").get_problem(number, instance, dim)
    return Problem(f"bbob{number}", function, [(-5.0, 5.0)] * dim, function.optimum.y)


def mixed_bbob(number: int, dim: int, instance: int) -> Problem:
    """COCO's bbob-mixint (Tušar, Brockhoff and Hansen): four fifths of the variables take 2 to 16 whole values."""
    if dim not in (5, 10, 20, 40, 80, 160):
        raise ValueError(f"bbob-mixint has 5, 10, 20, 40, 80 or 160 variables, not {dim}")
    options = f"instances: {instance}", f"dimensions: {dim} function_indices: {number}"
    suite = require("cocoex", "real").Suite("bbob-mixint", *options)
    function = suite[0]
    ends, whole = list(zip(function.lower_bounds, function.upper_bounds)), function.number_of_integer_variables
    bounds = [*(Integer(*pair) for pair in ends[:whole]), *ends[whole:]]

    def fun(x: Array, _owner: object = suite) -> float:  # the suite owns the function's memory
        return float(function(x))

    return Problem(f"bbob{number}-mixed", fun, bounds)
