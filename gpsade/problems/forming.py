"""EI-HDMR-DE's sheet-forming study, as two pieces to put around your own forming simulation."""

import numpy as np
from numpy.typing import ArrayLike

from .problem import Array

DURATION = 100.0  # ms
# Six key times, each in its own part of the stroke (ours: the paper's table wasn't to hand), then eight forces in kN.
SCHEDULE_BOUNDS = [(DURATION * (i + 0.55) / 7, DURATION * (i + 1.45) / 7) for i in range(6)] + [(400.0, 600.0)] * 8


def blank_holder_force(x: ArrayLike, time: ArrayLike) -> Array:
    """The force (kN) at `time` (ms) under the 14 variables: linear between the start, the key times and the end."""
    x = np.asarray(x, dtype=np.float64)
    if x.shape != (14,):
        raise ValueError(f"A schedule is 6 key times and 8 forces, not an array of shape {x.shape}")
    return np.asarray(np.interp(np.asarray(time, dtype=np.float64), np.r_[0, x[:6], DURATION], x[6:]))


def forming_limit_objective(major: ArrayLike, minor: ArrayLike, power: float = 4) -> float:
    """Eq. 29-33: how far the elements' strains lie outside the band between cracking and wrinkling."""
    major, minor = np.asarray(major, dtype=np.float64), np.asarray(minor, dtype=np.float64)
    cracking, wrinkling = 0.2120 + minor * (0.027254 * minor - 1.1965), -2 * minor
    excess = np.where(major > cracking, major - cracking, np.maximum(wrinkling - major, 0))
    return float((excess**power).sum() ** (1 / power))
