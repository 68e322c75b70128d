"""Pictures of a run. Each takes a Result and returns its matplotlib axes; none spends an evaluation."""

from .evaluations import convergence, draw_band, fit, front, parallel
from .surrogate import importance, interactions, leave_one_out, sammon_map, slices

__all__ = [
    "convergence",
    "draw_band",
    "fit",
    "front",
    "importance",
    "interactions",
    "leave_one_out",
    "parallel",
    "sammon_map",
    "slices",
]
