"""The default method's Gaussian process: a Taylor expansion about a centre, plus a remainder.

With u the offset from the centre in a learned metric, the covariance is a weighted sum of

    1,  u·u',  |u|²|u'|²                      level, slope and bowl
    the products of `monomials`               each variable alone, and with its neighbours in the user's order
    (u·u')²,  (u·u')³,  Matérn(|u - u'|)      every coupling, and what no polynomial fits
    δ |u|² (or δ, if noisy),  δ |u|⁶          distrust of a point, growing with its distance
    δ doubt                                   and of one that the others contradict

The likelihood sets the weights, so the model finds out how separable, how smooth and how noisy a problem is without
an evaluation spent on asking. Several outputs (..., k) share one covariance, and so one factorisation.
"""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from . import distance, linalg, monomials
from .correlation import decay
from .modes import own_torch_modes
from .reductions import median
from .sampling import indices

QUADRATIC, CUBIC, MATERN, NOISE, FAR, LENGTH, LEVEL, SLOPE, BOWL, MONOMIALS = range(10)
_FIRST_GUESS = (-1.0, -3.0, -1.0, -6.0, -5.0, 0.5, 0.0, 0.0, 0.0, -1.0, -4.0, -5.0, -2.0, -3.0, -5.0, -5.0, -6.0)
_SEPARABLE_GUESS = (-16.0, -20.0, -16.0, -16.0, -20.0, 0.5, 0.0, 0.0, -20.0, 0.0, -14.0, *[-16.0] * 6)
_FLOOR = 1e-13  # of the noise, relative to a point's own variance: keeps the factorisation within float64
_RANGE = 25.0  # of the log weights; one that falls further would take too long to come back
_LOG_LENGTH = (-1.5, 2.0)
# The least log weight of the level and the slope. The centre is chosen where the model is low and flat, so the
# likelihood would conclude that it must be, and the search would stop.
_VAGUE = -2.5
OUTLIER = 4.0  # deviations from what the other points predict, beyond which a point is doubted
_REPEAT = 1e-7  # a point repeats the others if they leave less than this share of its variance unexplained
_MOST_DOUBT = 1e3  # a point has no say left by then
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


def first_guess(like: Tensor) -> Tensor:
    """Log weights, and among them the Matérn's log length."""
    return like.new_tensor(_FIRST_GUESS)


def separable_guess(like: Tensor) -> Tensor:
    """The same, for a sum of terms in one variable each."""
    return like.new_tensor(_SEPARABLE_GUESS)


class Embedded(NamedTuple):
    u: Tensor  # (n, d)
    square: Tensor  # |u|², (n, 1)
    features: Tensor  # (n, f): level, slope, bowl and monomials


class Chart(NamedTuple):
    """Coordinates about a centre."""

    centre: Tensor  # (1, d)
    transform: Tensor  # (d, d): u = (x - centre) @ transform
    stretch: Tensor  # (d,): z = (x - centre) * stretch

    @classmethod
    def around(cls, centre: Tensor, metric_root: Tensor, x: Tensor) -> "Chart":
        """Scaled so that the middle one of the points x (n, d) is at |u| = 1."""
        lengths = ((x - centre) @ metric_root).norm(dim=-1)
        scale = lengths.median().maximum(1e-3 * lengths.max()).clamp(min=1e-14)
        stretch = metric_root.norm(dim=-1)
        typical = ((x - centre) * stretch).norm(dim=-1).median().maximum(scale)
        return cls(centre, metric_root / scale, stretch / typical)

    def embed(self, x: Tensor) -> Embedded:
        offset = x - self.centre
        u, z = offset @ self.transform, offset * self.stretch
        square = torch.linalg.vecdot(u, u)[:, None]
        return Embedded(u, square, torch.cat([torch.ones_like(square), u, square, monomials.values(z)], -1))


@functools.lru_cache(maxsize=8)
@own_torch_modes()
def _blocks(d: int, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Which weight each feature has, as (b, f) ones, and factors (f,) that give each block a variance near 1."""
    sizes = [1, d, 1, *(max(0, d - lag) for _, _, lag in monomials.KINDS)]
    block = torch.tensor([b for b, size in enumerate(sizes) for _ in range(size)], device=device, dtype=torch.int64)
    norms = [1, 1, 1, *(min(d, 30) ** (p + q - 1) for p, q, _ in monomials.KINDS)]
    members = (indices(len(sizes), block)[:, None] == block).to(dtype)
    return members, members.new_tensor(norms) @ members


def _matern_parts(dot: Tensor, a: Embedded, b: Embedded, sharpness: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """s², s and exp(-s), with s = √5 r / length."""
    s2 = torch.add(a.square, dot, alpha=-2).add_(b.square.mT).mul_(sharpness).clamp_min_(distance.TINY)
    s = distance.root(s2)
    return s2, s, decay(s.clone())


class Taylor:
    """A fit to x (n, d) that then takes in up to `room` more points at O(n²) each, in place: copying L⁻¹ would cost as much.

    `doubts` (n,) are each point's further noise, as a share of its prior variance.
    """

    def __init__(
        self, chart: Chart, x: Tensor, parameters: Tensor, room: int, noisy: bool, doubts: Tensor | float = 0.0
    ) -> None:
        n, d = x.shape
        self._noise_power, self._doubts = 0.0 if noisy else 1.0, doubts
        self.chart, self.parameters, self.n, self.room = chart, parameters, n, room
        weights = parameters.exp()
        self._w, self._sharpness = weights[:LENGTH].unbind(), 5 / weights[LENGTH] ** 2
        self._members, self._norms = _blocks(d, x.device, x.dtype)
        self._feature_weights = weights[LEVEL:] @ self._members * self._norms
        points = chart.embed(x)
        self._stored = Embedded(*(torch.cat([part, part.new_zeros(room, part.shape[1])]) for part in points))
        self._points = Embedded(*(part[:n] for part in self._stored))
        dot = points.u @ points.u.mT
        s2, s, fall = _matern_parts(dot, points, points, self._sharpness)
        first = s.add_(1).mul_(fall)
        quadratic = dot * dot
        # The three dense terms, and the Matérn's derivative by its log length, less a factor of 1/3.
        self._dense = [quadratic, dot.mul_(quadratic), fall.mul_(s2).div_(3).add_(first), first.mul_(s2)]
        covariance = (points.features * self._feature_weights) @ points.features.mT
        for weight, term in zip(self._w[QUADRATIC : MATERN + 1], self._dense):
            covariance.addcmul_(term, weight)
        variance = linalg.diagonal(covariance)
        self._prior = variance.clone()
        variance += self._noise(points, variance) + doubts * variance
        factor, self.retries = linalg.cholesky(covariance)
        self.half_log_determinant = linalg.diagonal(factor).log().sum()
        self._inverse_factor = torch.nn.functional.pad(linalg.invert_lower(factor), (0, room, 0, room))

    def _noise(self, points: Embedded, variance: Tensor) -> Tensor:
        return (
            self._w[NOISE] * (points.square[:, 0] + 1e-12) ** self._noise_power
            + self._w[FAR] * points.square[:, 0] ** 3
            + _FLOOR * variance
        )

    def _prior_variance(self, points: Embedded) -> Tensor:
        square, w = points.square[:, 0], self._w
        return (
            points.features.square() @ self._feature_weights
            + square * square * (w[QUADRATIC] + w[CUBIC] * square)
            + w[MATERN]
        )

    def _covariance(self, a: Embedded, b: Embedded) -> Tensor:
        dot, w = a.u @ b.u.mT, self._w
        s2, s, fall = _matern_parts(dot, a, b, self._sharpness)
        total = s.add_(s2, alpha=1 / 3).add_(1).mul_(fall).mul_(w[MATERN])
        total.addcmul_(torch.addcmul(w[QUADRATIC], dot, w[CUBIC]), dot.square_())
        return total.addmm_(a.features * self._feature_weights, b.features.mT)

    def whiten(self, targets: Tensor) -> Tensor:
        """L⁻¹ t for targets (..., n); its squared norm is the likelihood's data term."""
        return targets @ self._inverse_factor[: self.n, : self.n].mT

    def condition(self, targets: Tensor) -> None:
        """Set the outputs (k, n) at the model's points. The first is the prior mean, so an offset costs no accuracy."""
        self._level = targets[:, :1]
        targets = targets - self._level
        white = self.whiten(targets)
        self._targets = torch.nn.functional.pad(targets, (0, self.room))
        self.alpha = white @ self._inverse_factor[: self.n, : self.n]  # K⁻¹ t, (k, n)
        self.variance = white.square().mean(-1, keepdim=True).clamp(min=distance.TINY)  # each output's scale, (k, 1)

    def add(self, x: Tensor, targets: Tensor) -> None:
        """One more point (1, d), with its outputs (k,)."""
        n, new = self.n, self.chart.embed(x)
        projected = self.whiten(self._covariance(new, self._points))[0]
        prior = self._prior_variance(new)
        pivot = ((prior - projected @ projected).clamp(min=0) + self._noise(new, prior) + 10 * _FLOOR * prior).rsqrt()
        row = self._inverse_factor[n, : n + 1]
        row[:n], row[n:] = projected @ self._inverse_factor[:n, :n] * -pivot, pivot
        for stored, part in zip(self._stored, new):
            stored[n : n + 1] = part
        self._targets[:, n] = targets - self._level[:, 0]
        self.alpha = torch.addr(torch.nn.functional.pad(self.alpha, (0, 1)), self._targets[:, : n + 1] @ row, row)
        self._points = Embedded(*(part[: n + 1] for part in self._stored))
        self.n, self.room = n + 1, self.room - 1

    def predict(self, x: Tensor) -> Tensor:
        """Means (k, q) at x (q, d)."""
        return torch.addmm(self._level, self.alpha, self._covariance(self.chart.embed(x), self._points).mT)

    def posterior(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Means and deviations, each (k, q)."""
        queries = self.chart.embed(x)
        cross = self._covariance(queries, self._points)
        explained = linalg.whitened_norms(cross, self._inverse_factor[: self.n, : self.n])
        return torch.addmm(self._level, self.alpha, cross.mT), (
            (self._prior_variance(queries) - explained).clamp(min=distance.TINY) * self.variance
        ).sqrt()

    def leave_one_out_errors(self) -> Tensor:
        """Each output (k, n) less its prediction from the other points."""
        return self.alpha / self._inverse_factor[: self.n, : self.n].square().sum(0)

    def doubts(self) -> Tensor:
        """The least doubts (n,) at which no leave-one-out error is an outlier. Call it before `add`."""
        variances = self._inverse_factor[: self.n, : self.n].square().sum(0).reciprocal()
        squares = self.alpha.square() * variances
        # The outliers inflate the likelihood's scale, but not the median's.
        squares = (squares / (median(squares)[:, None] + distance.TINY)).amax(0) * _MEDIAN_SQUARE
        unexplained = variances / self._prior
        doubts = self._doubts + unexplained * (squares / OUTLIER**2 - 1)
        # Where most points only repeat the others, as in one crowded spot, any point that tells something stands out.
        return doubts.nan_to_num(0.0).clamp(0, _MOST_DOUBT) * (median(unexplained) > _REPEAT)

    def expand(self, x: Tensor, mix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At x (b, d): the means (b, k), their gradients (b, k, d), and the Hessians (b, d, d) of their sums by mix (b, k)."""
        chart, points, here, w, d = self.chart, self._points, self.chart.embed(x), self._w, x.shape[-1]
        dot, u = here.u @ points.u.mT, here.u[:, None]
        _, s, fall = _matern_parts(dot, here, points, self._sharpness)
        fall *= w[MATERN] * self._sharpness / 3
        pull, bend = torch.addcmul(fall, s, fall), self._sharpness * fall  # the Matérn's -pull δ, and bend δδᵀ - pull I
        alpha, weights = mix @ self.alpha, self._feature_weights
        mixed = alpha @ points.features * weights
        # Gradients are taken of each output, or of the covariance with each point if those are fewer.
        by_output = len(self.alpha) <= self.n
        sums = (self.alpha @ points.features if by_output else points.features) * weights
        slopes, curvature = monomials.derivatives(
            (x - chart.centre) * chart.stretch, sums[:, d + 2 :], mixed[:, d + 2 :]
        )
        explicit = torch.addcmul(sums[:, 1 : d + 1], sums[:, d + 1, None], u, value=2)
        along = torch.addcmul(pull, dot, torch.addcmul(2 * w[QUADRATIC], dot, w[CUBIC], value=3))
        dense = (along[..., None] * points.u).addcmul_(pull[..., None], u, value=-1)
        gradients = ((self.alpha @ dense if by_output else dense) + explicit) @ chart.transform.mT
        gradients.addcmul_(slopes, chart.stretch)
        bend *= alpha
        outer = torch.addcmul(bend, alpha, torch.addcmul(2 * w[QUADRATIC], dot, w[CUBIC], value=6))
        shift = u.mT * (bend.sum(-1, keepdim=True) / 2 * here.u - bend @ points.u)[:, None]
        hessians = ((points.u.mT * outer[:, None]) @ points.u).add_(shift).add_(shift.mT)
        linalg.diagonal(hessians).add_(2 * mixed[:, d + 1, None] - (alpha * pull).sum(-1, keepdim=True))
        hessians = (chart.transform @ hessians @ chart.transform.mT).addcmul_(
            curvature, chart.stretch[:, None] * chart.stretch
        )
        means = torch.addmm(self._level.mT, self._covariance(here, points), self.alpha.mT)
        return means, gradients if by_output else self.alpha @ gradients, hessians

    def relearn(self) -> Tensor:
        """Better parameters, by one step of MacKay's fixed point w ← w αᵀK_jα / tr(K⁻¹K_j). Call it before `add`."""
        points, inverse_factor = self._points, self._inverse_factor[: self.n, : self.n]
        inverse = linalg.gram_of_lower(inverse_factor)
        varying = (self.variance > distance.TINY).sum().clamp(min=1)  # a constant output tells nothing
        alpha = self.alpha / (self.variance * varying).sqrt()
        near, far = points.square[:, 0] ** self._noise_power, points.square[:, 0] ** 3

        def gathered(dense: list[Tensor], by_point: Tensor, by_feature: Tensor) -> Tensor:
            named = torch.stack([*dense[:3], by_point @ near, by_point @ far, dense[3]])
            return torch.cat([named, self._members @ by_feature])

        pushed = [alpha @ term for term in self._dense]
        fit = gathered(
            [(alpha * p).sum() for p in pushed], alpha.square().sum(0), (alpha @ points.features).square().sum(0)
        )
        traces = [inverse.flatten() @ term.flatten() for term in self._dense]
        cost = gathered(traces, linalg.diagonal(inverse), (inverse_factor @ points.features).square_().sum(0))
        steps = (fit.clamp(min=distance.TINY) / cost.clamp(min=distance.TINY)).log().clamp(-3, 3)
        # The length takes a Newton step, with the average information as its curvature.
        share = self._w[MATERN] / 3
        information = share**2 * self.whiten(pushed[3]).square().sum()
        length_step = (share * (fit[LENGTH] - cost[LENGTH]) / (information + 1)).clamp(-0.3, 0.3)
        self._dense = []
        weights = (self.parameters + steps).nan_to_num(0.0)
        weights[LENGTH : LENGTH + 1].fill_(-torch.inf)
        weights = (weights - weights.max()).clamp(min=-_RANGE)
        weights[LEVEL : SLOPE + 1].clamp_(min=_VAGUE)
        weights[LENGTH] = (self.parameters[LENGTH] + length_step.nan_to_num(0.0)).clamp(*_LOG_LENGTH)
        return weights
