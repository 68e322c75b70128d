"""The trust region, and the rule for how many samples a step costs."""

import math
from dataclasses import dataclass

GROW, SHRINK = 2.0, 0.7  # the radius after a win and after a loss, relative to the step's length
LEAP = 8.0  # the same after a step that the model foretold exactly
AFTER_WIN, AFTER_LOSS = 2.5, 1.25  # what sigma drifts to, relative to the step's length
DRIFT = 3.0  # the factors of e by which it can drift in d + 3 evaluations
FAR_OFF, CATCH_UP = 2.0, 0.3  # beyond that many factors of e, it also makes up this share of the rest at once
LONGEST = 0.25  # sigma, in each variable


@dataclass
class Region:
    dim: int
    sigma: float  # about the length of recent steps, which sets the distance of samples
    radius: float
    owed: float = 0.0  # samples due before the next step

    def learn(self, length: float, samples: float, *, won: bool, exact: bool = False) -> None:
        """From a step of that length, which now owes `samples`."""
        self.owed += samples
        if won:
            self.radius = max(self.radius, (LEAP if exact else GROW) * length)
        else:
            self.radius = max(SHRINK * min(self.radius, GROW * length), self.sigma / 2)
        wanted = math.log(max(length * (AFTER_WIN if won else AFTER_LOSS), 1e-300) / self.sigma)
        drift = max(-1, min(1, wanted)) * DRIFT * (1 + samples) / (self.dim + 3)
        jump = math.copysign(CATCH_UP * min(3, max(0, abs(wanted) - FAR_OFF)), wanted) if wanted < 0 or exact else 0
        self.sigma = min(self.sigma * math.exp(drift + jump), LONGEST * math.sqrt(self.dim))
