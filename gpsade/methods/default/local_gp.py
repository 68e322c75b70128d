"""One Gaussian process on the points nearest a centre, refitted now and then and extended in between."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels import taylor, warps
from ...kernels.metric import Metric
from ...kernels.sampling import indices
from ..archive import Archive
from ..base import counted

FIRST_STEPS = 15  # of the likelihood; each later refit takes one
REACH = 30  # the training set's radius, at most, relative to the distance within which a slope is determined
RIVALS = (taylor.separable_guess, None, taylor.first_guess, None)  # tried against the present weights, by turns
# A few points can't show that a term is absent. The least log weight, and its fall for each further d + 1 points:
FLOOR, FLOOR_FALL = -5.0, 7.0
# A convex warp makes a bowl of a cone, but also a minimum of any best point. So it is for a lone output only, and
CONE = (10.0, 0.3)  # must win by this log-likelihood, and this much more for each point
POINTS_PER_ADDITION = 64  # a refit is due when the training set has grown by one part in this many
MOST_LEARNED = 48  # outputs, at most, from which the covariance and the warps are learned
SMOOTHING = 1.0  # in a regression, the Matérn's log weight exceeds the noise's by at most this
SHORTEST = 0.0  # and its log length is at least this, where 0 is the middle point's distance from the centre
CROWD = 3  # times d + 1 points, from which the others can outvote one
WILD = 1e6  # a fit leaves out points whose sum of squares is this many times that of its better points
POLE = 1e-3  # a variable's logarithm is that of its distance from a point this far beyond its nearer bound
LOGARITHM = 0.05  # the log-likelihood that a logarithm must gain, for each point and output
CEILING = 10  # a new value counts as at most this many times the highest in the training set


class Outputs(NamedTuple):
    """What it models."""

    at: Callable[[Tensor | slice], Tensor]  # the values (k, n) at some rows
    floating: Tensor  # (k, 1): which have no meaningful zero, and so are warped about their least value
    of_successes: bool  # whether failed rows are left out
    residuals: bool = False  # whether they are those of a fit, and nothing else


class LocalGP:
    """Rows before `since` count only within `horizon` of the centre."""

    def __init__(self, archive: Archive, outputs: Outputs, size: int, since: int, horizon: float) -> None:
        self._archive, self._outputs, self.size, self._horizon = archive, outputs, size, horizon
        self._since = since
        self._logged = torch.zeros_like(archive.x[:1])  # 1 for each variable that is modelled by its logarithm
        self._parameters = taylor.first_guess(archive.x)
        self._seen = self.fitted_at = self._refits = self._revisions = 0
        self._nuggets = archive.x.new_zeros(0)  # of each row, as of the last refit that saw it
        self.gp: taylor.Taylor
        self.rows: Tensor  # those of the last refit, nearest first
        self.warp: warps.Warp

    def extend(self) -> bool:
        """Take in the new rows, unless a refit is due."""
        archive = self._archive
        new = [
            row for row in range(self._seen, len(archive)) if not (self._outputs.of_successes and archive.failed[row])
        ]
        if not self.fitted_at or len(new) > self.gp.room or archive.revisions > self._revisions:
            return False
        for row in new:
            values = self._outputs.at(slice(row, row + 1)).clamp(-self._ceiling, self._ceiling)
            self.gp.add(archive.x[row : row + 1], self.warp(values)[:, 0])
        self._seen = len(archive)
        return True

    def refit(self, centre: Tensor, metric: Metric, noisy: bool) -> None:
        archive = self._archive
        self.rows = self._nearest(centre, metric)
        x, values = archive.x[self.rows], self._outputs.at(self.rows).clamp(-1e150, 1e150)
        origin = values.amin(-1, keepdim=True) * self._outputs.floating
        offset = origin.abs()
        ceiling = offset + CEILING * (values - origin).abs().amax(-1, keepdim=True)
        self._ceiling = torch.where(ceiling > offset, ceiling, 1e150)
        transform = self._transform(centre, metric, x, self._logged)
        room = min(len(x) // POINTS_PER_ADDITION, 12 + archive.dim // 10)
        # Of many outputs a few, evenly spread, stand for the rest: neighbouring entries of a curve are alike.
        stride = -(-len(values) // MOST_LEARNED)
        learned = values[::stride]
        family = warps.family(learned, origin[::stride])
        warped, slopes = family(learned), family.slope(learned).log().sum(-1)
        warped = warped - warped[..., :1]
        slopes -= (family.power[..., 0] > 1).to(x.dtype) * (CONE[0] + CONE[1] * len(x) if len(values) == 1 else 1e30)

        self._nuggets = torch.nn.functional.pad(self._nuggets, (0, len(archive) - len(self._nuggets)))
        nuggets = self._nuggets[self.rows]

        def fitted(transform: taylor.InputTransform, parameters: Tensor) -> tuple[taylor.Taylor, Tensor]:
            """The model, and its negative log-likelihood (f, k) under each warp."""
            gp = taylor.Taylor(transform, x, parameters, room, noisy, nuggets)
            return gp, (gp.misfit(warped) - slopes).nan_to_num(nan=torch.inf)

        self._refits += 1
        for _ in range(1 if self.fitted_at else FIRST_STEPS):
            self.gp, misfit = fitted(transform, self._parameters)
            if self.fitted_at and (challenge := self._rival(x)):
                logged, parameters, toll = challenge
                moved = transform if logged is self._logged else self._transform(centre, metric, x, logged)
                rival, rival_misfit = fitted(moved, parameters)
                if rival_misfit.amin(0).mean() + toll < misfit.amin(0).mean():
                    self.gp, misfit, self._logged = rival, rival_misfit, logged
            choice = misfit.argmin(0)
            self.warp = family.pick(choice)
            counted(archive, self.gp).condition(self.warp(learned))
            self._parameters = self.gp.relearn().clamp(min=FLOOR - FLOOR_FALL * max(0, len(x) / (archive.dim + 1) - 1))
            if noisy and self._outputs.of_successes:  # or the Matérn would take ruggedness for the shape
                self._parameters[taylor.AT.noise] = self._parameters[taylor.AT.noise].maximum(
                    self._parameters[taylor.AT.matern] - SMOOTHING
                )
                self._parameters[taylor.AT.length].clamp_(min=SHORTEST)
        if self._outputs.of_successes and not noisy and len(x) > CROWD * (archive.dim + 1):
            self._nuggets[self.rows[1:]] = self.gp.nuggets()[1:]  # steps are judged against the nearest, true or not
        if stride > 1:
            self.warp = warps.family(values, origin).pick(choice[indices(len(values), x) // stride])
            self.gp.condition(self.warp(values))
        self._seen = self.fitted_at = len(archive)
        self._revisions = archive.revisions

    def _rival(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor | float] | None:
        """What this refit tries against its model: the logged variables, the weights, and the margin they must win by."""
        # The likelihood has local optima, such as couplings that only undo the errors of a learned metric.
        if guess := RIVALS[self._refits % len(RIVALS)]:
            return self._logged, guess(x), 0.0
        if not self._outputs.residuals:
            return None
        d = self._archive.dim  # one variable at a time tries its other form
        logged = (self._logged - (indices(d, x) == self._refits // 2 % d).to(x.dtype)).abs()
        return logged, self.gp.parameters, LOGARITHM * len(x) * (logged - self._logged).clamp(min=0).sum()

    def _transform(self, centre: Tensor, metric: Metric, x: Tensor, logged: Tensor) -> taylor.InputTransform:
        """A fit's rates and time constants often lie near a bound, and act through their logarithms."""
        if not self._outputs.residuals:
            return taylor.InputTransform.around(centre, metric.root, x)
        inside = centre.clamp(0, 1)
        poles = inside.round() * (1 + 2 * POLE) - POLE
        return taylor.InputTransform.around(centre, metric.root, x, (logged + 1e-12) / (inside - poles))

    def _nearest(self, centre: Tensor, metric: Metric) -> Tensor:
        archive = self._archive
        gaps = metric.length(archive.x - centre)
        if self._since:
            gaps[: self._since].masked_fill_(gaps[: self._since] >= self._horizon, torch.inf)
        if self._outputs.of_successes and archive.failures:
            gaps = gaps.masked_fill(archive.raw.isnan(), torch.inf)
        gaps, rows = gaps.topk(min(self.size, len(archive)), largest=False)
        # Far beyond the scale being searched, another shape holds; but only far points tell of a discrete variable.
        reach = (1e12 if archive.has_discrete else REACH) * gaps[: archive.dim + 5].nan_to_num(posinf=0.0).max()
        kept = gaps <= reach
        if self._outputs.residuals:  # an exponential that has run away drowns all others in rounding
            costs = archive.raw[rows].masked_fill(~kept, torch.inf)
            typical = costs.sort()[0].gather(0, (kept.sum(0, keepdim=True) // 3).clamp(max=archive.dim))
            kept &= costs <= WILD * typical.maximum(costs[0])
            rows = rows[(~kept).to(gaps.dtype).argsort(stable=True)]
        return rows[: max(1, int(kept.sum()))]
