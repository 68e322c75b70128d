"""The trust region, and the rule for how many samples a step costs."""

import math
from dataclasses import dataclass

GROW, SHRINK = 2.0, 0.7  # the radius after a win and after a loss, relative to the step's length
LEAP = 8.0  # the same after a step that the model foretold exactly
RETRY = 0.95  # in place of SHRINK, after a near miss
AFTER_WIN, AFTER_LOSS = 2.5, 1.25  # what sigma drifts to, relative to the step's length
DRIFT = 3.0  # the factors of e by which it can drift in d + 3 evaluations
STREAK = 0.5  # and by this share more for each loss in a row
FAR_OFF, CATCH_UP = 2.0, 0.3  # when that many factors of e off, it also makes up this share of the rest at once
STRETCH, MOST_STRETCH = 0.7, 3.0  # the share of a step's surplus gain by which the next is longer, and the most
LONGEST = 0.25  # sigma, in each variable
# With many workers:
TALLEST = 3.0  # radii, that a winning step counts for at most
RECENTRE, ALL_LOST = 0.8, 0.5  # the radius's factor for each rung that a winner beat, and after a round without a win
FOLLOW = 0.7  # the share of the way to the steps' length that sigma goes in one round, at most


@dataclass
class Region:
    dim: int
    sigma: float  # about the length of recent steps, which sets the distance of samples
    radius: float
    owed: float = 0.0  # samples due before the next step
    rung: int = 0  # of the ladder, which is first in line
    losses: int = 0  # in a row
    stretch: float = 1.0  # of the model's next step, within the radius

    def compare(self, gain: float, hoped: float) -> None:
        """A model that shrinks its slopes towards zero steps too short, and its steps then gain more than it hoped."""
        surplus = min(gain / max(hoped, 1e-300), MOST_STRETCH) - 1
        self.stretch = min(max(1 + (self.stretch - 1) / 2 + STRETCH * surplus, 1), MOST_STRETCH) if gain > 0 else 1.0

    def learn(self, length: float, samples: float, *, won: bool, exact: bool = False) -> None:
        """From a step of that length, which now owes `samples`."""
        self.owed += samples
        length = min(length, self.radius)  # a step among limits is held by a box, whose corners lie further
        self.losses = 0 if won else self.losses + 1
        if won:
            self.radius = max(self.radius, (LEAP if exact else GROW) * length)
        else:
            self.radius = max(SHRINK * min(self.radius, GROW * length), self.sigma / 2)
        wanted = math.log(max(length * (AFTER_WIN if won else AFTER_LOSS), 1e-300) / self.sigma)
        drift = (
            max(-1, min(1, wanted)) * DRIFT * (1 + samples) * (1 + STREAK * max(0, self.losses - 1)) / (self.dim + 3)
        )
        jump = math.copysign(CATCH_UP * min(3, max(0, abs(wanted) - FAR_OFF)), wanted) if wanted < 0 or exact else 0
        self._drift(max(drift, -1) + jump)

    def retry(self, length: float) -> None:
        """After a step that overshot a limit. It has shown where the limit bends, so it owes no sample."""
        self.radius = RETRY * min(self.radius, GROW * length)

    def learn_together(self, lengths: list[float], results: int, *, won: bool) -> None:
        """From a ladder's steps that came back at once, the best first, and all the results since the last such."""
        news = min(1, DRIFT * results / (self.dim + 3))
        if won:  # the more of the ladder is back, the more its winner says where it should stand
            length = min(lengths[0], TALLEST * self.radius)
            self.radius = max(self.radius * RECENTRE ** (len(lengths) - 1), GROW * length)
        else:
            length = min(lengths)
            self.radius = ALL_LOST**news * min(self.radius, GROW * length)
        wanted = math.log(max(length * (AFTER_WIN if won else AFTER_LOSS), 1e-300) / self.sigma)
        self._drift(max(-FAR_OFF, min(1, wanted)) * min(FOLLOW, news))
        self.radius = max(self.radius, self.sigma / 4)

    def _drift(self, factors: float) -> None:
        self.sigma = min(self.sigma * math.exp(factors), LONGEST * math.sqrt(self.dim))
