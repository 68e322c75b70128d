"""One Gaussian process on the points nearest a centre, refitted now and then and extended in between."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...kernels import taylor, warps
from ...kernels.metric import Metric
from ..archive import Archive
from ..base import counted

FIRST_STEPS = 15  # of the likelihood; each later refit takes one
REACH = 30  # the window's radius, at most, relative to the distance within which a slope is determined
RIVAL_EVERY = 4  # refits
IDENTITY_BONUS = 3.0  # log-likelihood by which a warp must beat no warp


class Window:
    """`outputs` gives the values (k, n) to model at some rows. Rows before `since` count only within `horizon`."""

    def __init__(
        self,
        archive: Archive,
        size: int,
        since: int,
        horizon: float,
        outputs: Callable[[Tensor | slice], Tensor],
        *,
        objective: bool,
    ) -> None:
        self._archive, self._size, self._outputs, self._objective = archive, size, outputs, objective
        self._since, self._horizon = since, horizon
        self._parameters = taylor.first_guess(archive.x)
        self._seen = self.fitted_at = self._refits = 0
        self.gp: taylor.Taylor
        self.rows: Tensor  # those of the last refit, nearest first
        self.warp: warps.Warp

    def extend(self) -> bool:
        """Take in the new rows, unless a refit is due."""
        archive = self._archive
        new = [row for row in range(self._seen, len(archive)) if not (self._objective and archive.failed[row])]
        if not self.fitted_at or len(new) > self.gp.room:
            return False
        for row in new:
            outputs = self._outputs(slice(row, row + 1)).clamp(-self._ceiling, self._ceiling)
            self.gp.add(archive.x[row : row + 1], self.warp(outputs)[:, 0])
        self._seen = len(archive)
        return True

    def refit(self, centre: Tensor, metric: Metric, noisy: bool) -> None:
        archive, d = self._archive, self._archive.dim
        gaps = metric.length(archive.x - centre)
        gaps[: self._since].masked_fill_(gaps[: self._since] > self._horizon, torch.inf)
        if self._objective:
            gaps = gaps.masked_fill(archive.raw.isnan(), torch.inf)
        gaps, rows = gaps.topk(min(self._size, len(archive)), largest=False)
        # Far beyond the scale being searched, another shape holds; but only far points tell of a discrete variable.
        reach = (1e12 if archive.has_discrete else REACH) * gaps[: d + 5].nan_to_num(posinf=0.0).max()
        self.rows = rows[: max(1, int((gaps <= reach).sum()))]
        x, values = archive.x[self.rows], self._outputs(self.rows).clamp(-1e150, 1e150)
        origin = torch.zeros_like(values[:, :1])
        if self._objective:
            values[0] = archive.tamed(values[0])
            origin[0] = values[0].min()
        self._ceiling = origin.abs() + 10 * (values - origin).abs().amax(-1, keepdim=True).nan_to_num(0.0)
        self._ceiling = torch.where(self._ceiling > origin.abs(), self._ceiling, 1e150)
        family = warps.family(values, origin)
        warped, slopes = family(values), family.slope(values).log().sum(-1)
        slopes[0] += IDENTITY_BONUS
        chart = taylor.Chart.around(centre, metric.root, x)
        room = max(1, min(len(x) // 16, 12 + d // 10))  # points added before the next refit

        def fitted(parameters: Tensor) -> tuple[taylor.Taylor, Tensor]:
            """The model, and its negative log-likelihood (f, k) under each warp."""
            gp = taylor.Taylor(chart, x, parameters, room, noisy)
            data = len(x) / 2 * gp.whiten(warped).square().sum(-1).clamp(min=1e-300).log()
            return gp, (data + gp.half_log_determinant - slopes).nan_to_num(nan=torch.inf)

        self._refits += 1
        for _ in range(1 if self.fitted_at else FIRST_STEPS):
            self.gp, misfit = fitted(self._parameters)
            if self.fitted_at and self._refits % RIVAL_EVERY == 0:
                # The likelihood has local optima, such as couplings that only undo the errors of a learned metric.
                rival, rival_misfit = fitted(taylor.separable_guess(x))
                if rival_misfit.amin(0).sum() < misfit.amin(0).sum():
                    self.gp, misfit = rival, rival_misfit
            self.warp = family.pick(misfit.argmin(0))
            counted(archive, self.gp).condition(self.warp(values))
            self._parameters = self.gp.relearn()
        self._seen = self.fitted_at = len(archive)
