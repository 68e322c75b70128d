"""What the default method believes near a point, and the step that follows from it."""

import math

import torch
from torch import Tensor

from ...kernels import distance, steps
from ...kernels.metric import Metric
from ...kernels.rows import lowest
from ...kernels.sampling import indices
from ..archive import Archive
from .window import Window

METRIC_RATE = 1.8  # how far the metric moves to the model's curvature in d + 10 evaluations
ACCEPTED_RISK = -0.5  # where failure is 1 and success -1: a chance of one in four
RISKY = 1e9  # a candidate that may fail or violate a constraint scores above this, and every other below
MARGIN = 0.5  # deviations by which a step keeps inside a modelled constraint


class Model:
    """The objective and the expensive constraints in one window, the chance of failure in another, and their metric."""

    def __init__(
        self,
        archive: Archive,
        size: int,
        learn_metric: bool,
        since: int = 0,
        horizon: float = math.inf,
        *,
        noisy: bool = False,
    ) -> None:
        self.archive, self._learn_metric = archive, learn_metric
        self.metric = Metric.plain(archive.x)
        self._noisy = noisy  # whether to regress through the points, not interpolate them
        self.window = Window(
            archive,
            size,
            since,
            horizon,
            lambda rows: torch.cat([archive.raw[rows][None], archive.g[rows].mT]),
            objective=True,
        )
        self._hazard = Window(
            archive,
            size,
            0,
            math.inf,
            lambda rows: 2 * archive.raw[rows].isnan().to(archive.x.dtype)[None] - 1,
            objective=False,
        )
        self._wary = False  # whether a failure is close enough to matter
        self._failures = 0
        self._mix = (indices(1 + archive.g.shape[1], archive.x) == 0).to(archive.x.dtype)  # the Lagrangian's weights

    def update(self, centre: Tensor, *, refit: bool = False) -> None:
        """Take in the new rows. If a refit is due it is made about `centre` (1, d)."""
        archive = self.archive
        refit = refit or not self.window.extend()
        if refit:
            if self.window.fitted_at and self._learn_metric:
                rate = min(0.75, METRIC_RATE * (len(archive) - self.window.fitted_at) / (archive.dim + 10))
                self.metric = self.metric.towards(self.window.gp.expand(centre, self._mix)[2], rate)
            self.window.refit(centre, self.metric, self._noisy)
        if archive.failures > self._failures or (refit and archive.failures):
            gaps = self.metric.length(archive.x - centre)
            self._wary = archive.failures > self._failures or bool(
                gaps.masked_fill(~archive.raw.isnan(), torch.inf).min() < gaps[self.window.rows].max()
            )
            self._failures = archive.failures
        if self._wary and not self._hazard.extend():
            self._hazard.refit(centre, self.metric, noisy=True)

    def promise(self, candidates: Tensor, optimism: float = 0.0) -> Tensor:
        """A score (q,) for candidates (q, d), lower being better: the mean, less `optimism` deviations.

        Those expected to violate a constraint, or to fail, come after all others; those paid for already come last.
        """
        if optimism:
            mean, deviation = self.window.gp.posterior(candidates)
            mean = mean - optimism * deviation
        else:
            mean = self.window.gp.predict(candidates)
        risk = mean[1:].clamp(min=0).sum(0)
        if self._wary:
            risk = risk + (self._hazard.gp.predict(candidates)[0] - ACCEPTED_RISK).clamp(min=0)
        if self.archive.has_discrete:
            known = torch.cat([self.archive.x[self.window.rows], self.archive.x[-50:], self.archive.pending])
            risk = risk.masked_fill(distance.squared(candidates, known).amin(-1) < 1e-14, 1e6)
        return torch.where(risk > 0, RISKY * (1 + risk), mean[0]).nan_to_num(nan=torch.inf)

    def step(self, start: Tensor, radius: float, *, hold_discrete: bool = False) -> Tensor:
        """The model's best point (1, d) within about `radius` of start (1, d), in the metric."""
        archive = self.archive
        low, high = torch.zeros_like(start[0]), torch.ones_like(start[0])
        solve = self._constrained if len(self._mix) > 1 or archive.has_cheap_constraints or self._wary else self._free
        if archive.has_discrete:  # step as if all were real, round, and let the real ones make up for the rounding
            start = start if hold_discrete else archive.snap(solve(start, radius, low, high))
            low, high = torch.where(archive.levels > 0, start[0], low), torch.where(archive.levels > 0, start[0], high)
        return solve(start, radius, low, high)

    def _free(self, start: Tensor, radius: float, low: Tensor, high: Tensor) -> Tensor:
        """Newton steps under a ladder of dampings, from none to one that leaves a short step downhill."""
        gp, metric = self.window.gp, self.metric
        _, gradients, hessian = gp.expand(start, self._mix)
        pull = (gradients[0] @ metric.inverse_root).norm() / radius
        curvature = (metric.inverse_root @ hessian @ metric.inverse_root).norm()
        rungs = 7 if start.shape[-1] <= 300 else 2  # each costs a factorisation, which by then outweighs all else
        ladder = torch.logspace(-3, 0, rungs, device=start.device, dtype=start.dtype) * pull
        damping = torch.cat([1e-6 * ladder[:1], ladder, (pull + curvature)[None]])
        moves = steps.in_box(
            hessian + damping[:, None, None] * metric.matrix, gradients[0], low - start[0], high - start[0]
        )
        moves = moves * (radius / metric.length(moves)).clamp(max=1)[:, None]
        candidates = (start + torch.cat([moves, 0.5 * moves[:4]])).clamp(low, high)
        return lowest(candidates, gp.predict(candidates)[0].nan_to_num(nan=torch.inf))

    def _constrained(self, start: Tensor, radius: float, low: Tensor, high: Tensor) -> Tensor:
        """Sequential quadratic programming on the model. Later rounds keep inside by the model's own doubt."""
        gp, archive, x = self.window.gp, self.archive, start
        half = radius / math.sqrt(archive.dim) * self.metric.inverse_root.norm(dim=-1)
        low, high = low.maximum(start[0] - half), high.minimum(start[0] + half)
        modelled = len(self._mix) - 1
        for round_ in range(3 if modelled else 1):
            values, gradients, hessian = gp.expand(x, self._mix)
            if round_:
                values = values + MARGIN * gp.posterior(x)[1][:, 0] + 1e-9 * gradients.norm(dim=-1)
            limits = [(values[1:], gradients[1:])]
            if archive.has_cheap_constraints:
                limits.append(archive.cheap_constraints(x))
            if self._wary:
                risk, slope, _ = self._hazard.gp.expand(x, torch.ones_like(self._mix[:1]))
                # The start succeeded, so whatever its risk, that much is acceptable.
                limits.append((risk - self._hazard.gp.predict(start)[0].clamp(min=ACCEPTED_RISK), slope))
            heights, slopes = (torch.cat(part) for part in zip(*limits))
            move, multipliers = steps.constrained(
                steps.convex(hessian)[None], gradients[0], heights, slopes, low - x, high - x
            )
            self._mix = torch.cat([self._mix[:1], multipliers[0, :modelled].nan_to_num(0).clamp(max=1e3)])
            x = (x + move).clamp(low, high)
        return x
