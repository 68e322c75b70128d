"""What the default method believes near a point: every output, the chance of failure, and the metric."""

import math

import torch
from torch import Tensor

from ...kernels import distance
from ...kernels.metric import Metric
from ...kernels.sampling import indices
from ...kernels.taylor import AT
from ..archive import Archive
from .local_gp import LocalGP, Outputs

MOST_POINTS = 700
POINTS = 12  # in the training set, for each of d + 5
METRIC_RATE = 1.8  # how far the metric moves to the model's curvature in d + 10 evaluations
NOISY_METRIC = 0.3  # the share of that rate in a regression, whose curvature is far less sure
POINTS_PER_TURN, MOST_TURNS = 8, 4  # of a refit, after many results have come back together
ACCEPTED_RISK = -0.5  # where failure is 1 and success -1: a chance of one in four
ROUGH = -2.5  # the log weight of the Matérn or the noise, relative to the heaviest term, above which it is rough
RISKY = 1e9  # a candidate that may fail or violate a constraint scores above this, and every other below


def objectives_of(archive: Archive, terms: Tensor) -> Tensor:
    """The objectives (j, q) that terms (k, q) add up to."""
    return torch.stack(
        [terms[at].square().sum(0) if kind == "squares" else terms[at].amax(0) for kind, at in archive.objectives]
    )


class Model:
    """The objectives' k terms and then the m limits share one Gaussian process. The chance of failure has another."""

    def __init__(
        self,
        archive: Archive,
        size: int | None,
        learn_metric: bool,
        since: int = 0,
        horizon: float = 0.0,
        *,
        noisy: bool = False,
    ) -> None:
        self.archive, self._learn_metric = archive, learn_metric
        self.metric = Metric.plain(archive.x)
        self._noisy = noisy  # whether to regress through the points, not interpolate them
        self.k, self.m = archive.terms.shape[1], archive.g.shape[1]
        # One number to minimise. Any monotone warp of it has the same optimum, so it never needs unwarping.
        self.plain = self.k == 1 and archive.objectives[0][0] == "worst"
        size = size or min(MOST_POINTS, (1 + noisy) * POINTS * (archive.dim + 5))
        floating = archive.x.new_zeros(self.k + self.m, 1)
        for kind, at in archive.objectives:
            floating[at] = kind == "worst"
        residuals = archive.is_fit and not self.m
        self.local = LocalGP(archive, Outputs(self.outputs, floating, True, residuals), size, since, horizon)
        failed = Outputs(
            lambda rows: 2 * archive.raw[rows].isnan().to(floating.dtype)[None] - 1, 0 * floating[:1], False
        )
        self.hidden = LocalGP(archive, failed, size, 0, 0.0)
        self.near_failure = False  # whether a failure is close enough to matter
        self._failures = 0
        # The last step's multipliers of the limits, and the Lagrangian's curvature there, which the metric follows.
        self.multipliers = archive.x.new_zeros(self.m)
        self.curvature: Tensor | None = None
        self._first = (indices(self.k + self.m, floating) == 0).to(floating.dtype)[None]

    @property
    def unlimited(self) -> bool:
        """Whether only the bounds hold a step back."""
        return not (self.m or self.archive.has_cheap_constraints or self.near_failure)

    @property
    def is_rough(self) -> bool:
        """Whether kinks or ripples, and not a polynomial, explain one number near the centre. One host wait."""
        if not (self.plain and self.local.fitted_at):
            return False
        weights = self.local.gp.parameters
        return float(weights[AT.matern].maximum(weights[AT.noise])) > ROUGH

    def follow(self, step: tuple[Tensor, Tensor, Tensor]) -> Tensor:
        """Keep a step's multipliers and curvature for the next, and return its points."""
        x, self.multipliers, self.curvature = step
        return x

    def outputs(self, rows: Tensor | slice) -> Tensor:
        """(k + m, n). In a whole training set, a penalty code counts as the worst real value."""
        terms = self.archive.terms[rows].mT
        if self.plain and isinstance(rows, Tensor):
            terms = self.archive.tamed(terms[0])[None]
        return torch.cat([terms, self.archive.g[rows].mT])

    def update(self, centre: Tensor, *, refit: bool = False) -> None:
        """Take in the new rows. If a refit is due it is made about `centre` (1, d)."""
        archive = self.archive
        refit = refit or not self.local.extend()
        if refit:
            self._refit(centre)
        if archive.failures > self._failures or (refit and archive.failures):
            gaps = self.metric.length(archive.x - centre)
            self.near_failure = archive.failures > self._failures or bool(
                gaps.masked_fill(~archive.raw.isnan(), torch.inf).min() < gaps[self.local.rows].max()
            )
            self._failures = archive.failures
        if self.near_failure and not self.hidden.extend():
            self.hidden.refit(centre, self.metric, noisy=True)

    def _refit(self, centre: Tensor) -> None:
        """Each turn takes the metric and the likelihood one step on. After a round one would leave both far behind."""
        archive, local = self.archive, self.local
        new = len(archive) - local.fitted_at
        turns = 1  # among limits, or for a front, more gain nothing
        if local.fitted_at and len(archive.objectives) == 1 and not (self._noisy or self.m):
            turns = min(max(1, min(new, archive.workers) // POINTS_PER_TURN), MOST_TURNS)
        rate = min(0.75, METRIC_RATE * new / (archive.dim + 10)) * (NOISY_METRIC if self._noisy else 1)
        for turn in range(turns):
            if self._learn_metric and self.curvature is not None:
                if self.plain and not self.m:
                    self.curvature = local.gp.expand(centre, self._first)[2][0]
                    self.metric = self.metric.towards(self.curvature, rate / math.sqrt(turns))
                elif not turn:  # only a step renews this curvature
                    self.metric = self.metric.towards(self.curvature, rate)
            local.refit(centre, self.metric, self._noisy)

    def objectives(self, warped: Tensor) -> Tensor:
        """The objectives (j, q), in their own units, from the model's outputs (k + m, q)."""
        return objectives_of(self.archive, self.local.warp.inverse(warped))

    def rank(self, warped: Tensor) -> Tensor:
        """Something (q,) that rises with the first objective."""
        return (warped if self.plain else self.objectives(warped))[0].nan_to_num(nan=torch.inf)

    def expected(self, candidates: Tensor) -> Tensor:
        """The same at candidates (q, d). A fit's is Σ (μ² + σ²), so that no step leans on the model's errors."""
        gp, warp = self.local.gp, self.local.warp
        if self.plain:
            return self.rank(gp.predict(candidates))
        mean, deviation = gp.posterior(candidates)
        mean = warp.inverse(mean)
        return (mean.square() + (deviation / warp.slope(mean)).square()).sum(0).nan_to_num(nan=torch.inf)

    def risk(self, candidates: Tensor, warped: Tensor) -> Tensor:
        """(q,): above 0 for candidates (q, d) expected to violate a limit or to fail, and most for those paid for."""
        risk = warped[self.k :].clamp(min=0).sum(0)
        if self.near_failure:
            risk = risk + (self.hidden.gp.predict(candidates)[0] - ACCEPTED_RISK).clamp(min=0)
        if self.archive.has_discrete:
            known = torch.cat([self.archive.x[self.local.rows], self.archive.x[-50:], self.archive.pending])
            risk = risk.masked_fill(distance.squared(candidates, known).amin(-1) < 1e-14, 1e6)
        return risk

    def acquisition(self, candidates: Tensor, optimism: float = 0.0) -> Tensor:
        """A score (q,) for candidates (q, d), lower being better. The risky ones come after all others."""
        if optimism and self.plain:
            mean, deviation = self.local.gp.posterior(candidates)
            mean = mean - optimism * deviation
        else:
            mean = self.local.gp.predict(candidates)
        risk = self.risk(candidates, mean)
        rank = self.rank(mean)
        if not self.plain:
            rank = rank.asinh()
        return torch.where(risk > 0, RISKY * (1 + risk), rank).nan_to_num(nan=torch.inf)
