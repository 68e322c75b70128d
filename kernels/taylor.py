"""The default method's Gaussian process: a Taylor expansion about a centre, plus a remainder.

With u the offset from the centre in a learned metric, the covariance is a weighted sum of

    1,  u·u',  |u|²|u'|²                      level, slope and bowl
    Σᵢ (zᵢ zᵢ')ᵖ for p = 2, 3 and 4            each variable alone, with z the offset itself
    (u·u')²,  (u·u')³,  Matérn(|u - u'|)      every coupling, and what no polynomial fits
    δ |u|² (or δ, if noisy),  δ |u|⁶          noise, which grows with a point's distance
    δ nugget                                  and more of it for a point that the others contradict

The likelihood sets the weights, so the model finds out how separable, how smooth and how noisy a problem is without
an evaluation spent on asking. Several outputs (..., k) share one covariance, and so one factorisation.

Shapes: n points, d variables, k outputs, f features, and q or b points that are asked about.
"""

import functools
from typing import Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from . import distance, linalg
from .correlation import decay
from .modes import own_torch_modes
from .reductions import median
from .sampling import indices

Value = TypeVar("Value", float, int, Tensor)


class Hyperparameters(NamedTuple, Generic[Value]):
    """The weight of each term of the covariance, and the Matérn's length. A model holds their logs as one tensor."""

    quadratic: Value
    cubic: Value
    matern: Value
    noise: Value
    far_noise: Value
    length: Value
    # The rest weigh blocks of features.
    level: Value
    slope: Value
    bowl: Value
    squares: Value  # z[i]²
    cubes: Value
    fourths: Value


AT = Hyperparameters(*range(len(Hyperparameters._fields)))  # each one's place in the tensor
_FIRST_GUESS = Hyperparameters[float](
    quadratic=-1, cubic=-3, matern=-1, noise=-6, far_noise=-5, length=0.5, level=0, slope=0, bowl=0, squares=-1, cubes=-4,
    fourths=-5,
)  # fmt: skip
_SEPARABLE_GUESS = Hyperparameters[float](*[-16] * len(AT))._replace(
    cubic=-20, far_noise=-20, length=0.5, level=0, slope=0, bowl=-20, squares=0, cubes=-14
)
_FLOOR = 1e-13  # of the noise, relative to a point's own variance: keeps the factorisation within float64
_RANGE = 25.0  # of the log weights; one that falls further would take too long to come back
_LOG_LENGTH = (-1.5, 2.0)
# The least log weight of the level and the slope. The centre is chosen where the model is low and flat, so the
# likelihood would conclude that it must be, and the search would stop.
_VAGUE = -2.5
OUTLIER = 4.0  # deviations from what the other points predict, beyond which a point gets a nugget
_REPEAT = 1e-7  # a point repeats the others if they leave less than this share of its variance unexplained
_LARGEST_NUGGET = 1e3  # a point has no say left by then
_LEAST_RATIO = 1e-9  # of which a logarithm is taken: a known point may lie outside the bounds
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


def first_guess(like: Tensor) -> Tensor:
    """The logs of `Hyperparameters`."""
    return like.new_tensor(_FIRST_GUESS)


def separable_guess(like: Tensor) -> Tensor:
    """The same, for a sum of terms in one variable each."""
    return like.new_tensor(_SEPARABLE_GUESS)


class Embedded(NamedTuple):
    u: Tensor  # (n, d)
    square: Tensor  # |u|², (n, 1)
    features: Tensor  # (n, f): level, slope, bowl, and the powers of z


def _bent(offsets: Tensor, bends: Tensor | None) -> Tensor:
    return offsets if bends is None else (offsets * bends).clamp(min=_LEAST_RATIO - 1).log1p() / bends


class InputTransform(NamedTuple):
    """From the unit cube to coordinates about a centre.

    With `bends`, each offset s is first replaced by log(1 + bend s) / bend, which has the same slope at the centre.
    """

    centre: Tensor  # (1, d)
    matrix: Tensor  # (d, d): u = (x - centre) @ matrix
    stretch: Tensor  # (d,): z = (x - centre) * stretch
    bends: Tensor | None = None  # (1, d), none of them 0

    @classmethod
    def around(cls, centre: Tensor, metric_root: Tensor, x: Tensor, bends: Tensor | None = None) -> "InputTransform":
        """Scaled so that the middle one of the points x (n, d) is at |u| = 1."""
        offsets = _bent(x - centre, bends)
        lengths = (offsets @ metric_root).norm(dim=-1)
        scale = lengths.median().maximum(1e-3 * lengths.max()).clamp(min=1e-14)
        stretch = metric_root.norm(dim=-1)
        typical = (offsets * stretch).norm(dim=-1).median().maximum(scale)
        return cls(centre, metric_root / scale, stretch / typical, bends)

    def embed(self, x: Tensor) -> Embedded:
        offset = _bent(x - self.centre, self.bends)
        u, z = offset @ self.matrix, offset * self.stretch
        square = torch.linalg.vecdot(u, u)[:, None]
        z2 = z * z
        return Embedded(u, square, torch.cat([torch.ones_like(square), u, square, z2, z2 * z, z2 * z2], -1))


@functools.lru_cache(maxsize=8)
@own_torch_modes()
def _blocks(d: int, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Which weight each feature has, as (b, f) ones, and factors (f,) that give each block a variance near 1."""
    sizes = [1, d, 1, d, d, d]
    block = torch.tensor([b for b, size in enumerate(sizes) for _ in range(size)], device=device, dtype=torch.int64)
    norms = [1, 1, 1, *(min(d, 30) ** (p - 1) for p in (2, 3, 4))]
    members = (indices(len(sizes), block)[:, None] == block).to(dtype)
    return members, members.new_tensor(norms) @ members


def _matern_parts(dot: Tensor, a: Embedded, b: Embedded, sharpness: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """s², s and exp(-s), with s = √5 r / length."""
    s2 = torch.add(a.square, dot, alpha=-2).add_(b.square.mT).mul_(sharpness).clamp_min_(distance.TINY)
    s = distance.root(s2)
    return s2, s, decay(s.clone())


class Taylor:
    """A fit to x (n, d) that then takes in up to `room` more points at O(n²) each, in place: copying L⁻¹ would cost as much.

    `nuggets` (n,) are each point's further noise, as a share of its prior variance.
    """

    def __init__(
        self,
        transform: InputTransform,
        x: Tensor,
        parameters: Tensor,
        room: int,
        noisy: bool,
        nuggets: Tensor | float = 0.0,
    ) -> None:
        n, d = x.shape
        self._noise_power, self._nuggets = 0.0 if noisy else 1.0, nuggets
        self.transform, self.parameters, self.n, self.room = transform, parameters, n, room
        weights = parameters.exp()
        self._w = w = Hyperparameters(*weights.unbind())
        self._sharpness = 5 / w.length**2
        self._members, self._norms = _blocks(d, x.device, x.dtype)
        self._feature_weights = weights[AT.level :] @ self._members * self._norms
        points = transform.embed(x)
        self._stored = Embedded(*(torch.cat([part, part.new_zeros(room, part.shape[1])]) for part in points))
        self._points = Embedded(*(part[:n] for part in self._stored))
        dot = points.u @ points.u.mT
        s2, s, fall = _matern_parts(dot, points, points, self._sharpness)
        first = s.add_(1).mul_(fall)
        quadratic = dot * dot
        # The three dense terms, and the Matérn's derivative by its log length, less a factor of 1/3.
        self._dense = [quadratic, dot.mul_(quadratic), fall.mul_(s2).div_(3).add_(first), first.mul_(s2)]
        covariance = (points.features * self._feature_weights) @ points.features.mT
        for weight, term in zip((w.quadratic, w.cubic, w.matern), self._dense):
            covariance.addcmul_(term, weight)
        variance = linalg.diagonal(covariance)
        self._prior = variance.clone()
        variance += self._noise(points, variance) + nuggets * variance
        factor, self.retries = linalg.cholesky(covariance)
        self._half_log_determinant = linalg.diagonal(factor).log().sum()
        self._inverse_factor = torch.nn.functional.pad(linalg.invert_lower(factor), (0, room, 0, room))

    def _noise(self, points: Embedded, variance: Tensor) -> Tensor:
        return (
            self._w.noise * (points.square[:, 0] + 1e-12) ** self._noise_power
            + self._w.far_noise * points.square[:, 0] ** 3
            + _FLOOR * variance
        )

    def _prior_variance(self, points: Embedded) -> Tensor:
        square, w = points.square[:, 0], self._w
        return (
            points.features.square() @ self._feature_weights
            + square * square * (w.quadratic + w.cubic * square)
            + w.matern
        )

    def _covariance(self, a: Embedded, b: Embedded) -> Tensor:
        dot, w = a.u @ b.u.mT, self._w
        s2, s, fall = _matern_parts(dot, a, b, self._sharpness)
        total = s.add_(s2, alpha=1 / 3).add_(1).mul_(fall).mul_(w.matern)
        total.addcmul_(torch.addcmul(w.quadratic, dot, w.cubic), dot.square_())
        return total.addmm_(a.features * self._feature_weights, b.features.mT)

    def whiten(self, targets: Tensor) -> Tensor:
        """L⁻¹ t for targets (..., n)."""
        return targets @ self._inverse_factor[: self.n, : self.n].mT

    def misfit(self, targets: Tensor) -> Tensor:
        """The negative log-likelihood (...,) of targets (..., n), each at its likeliest scale, less a constant."""
        return self.n / 2 * self.whiten(targets).square().sum(-1).clamp(min=1e-300).log() + self._half_log_determinant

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
        n, new = self.n, self.transform.embed(x)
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
        return torch.addmm(self._level, self.alpha, self._covariance(self.transform.embed(x), self._points).mT)

    def posterior(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Means and deviations, each (k, q)."""
        queries = self.transform.embed(x)
        cross = self._covariance(queries, self._points)
        explained = linalg.whitened_norms(cross, self._inverse_factor[: self.n, : self.n])
        return torch.addmm(self._level, self.alpha, cross.mT), (
            (self._prior_variance(queries) - explained).clamp(min=distance.TINY) * self.variance
        ).sqrt()

    def leave_one_out_errors(self) -> Tensor:
        """Each output (k, n) less its prediction from the other points."""
        return self.alpha / self._inverse_factor[: self.n, : self.n].square().sum(0)

    def nuggets(self) -> Tensor:
        """The least nuggets (n,) at which no leave-one-out error is an outlier. Call it before `add`."""
        variances = self._inverse_factor[: self.n, : self.n].square().sum(0).reciprocal()
        squares = self.alpha.square() * variances
        # The outliers inflate the likelihood's scale, but not the median's.
        squares = (squares / (median(squares)[:, None] + distance.TINY)).amax(0) * _MEDIAN_SQUARE
        unexplained = variances / self._prior
        nuggets = self._nuggets + unexplained * (squares / OUTLIER**2 - 1)
        # Where most points only repeat the others, as in one crowded spot, any point that tells something stands out.
        return nuggets.nan_to_num(0.0).clamp(0, _LARGEST_NUGGET) * (median(unexplained) > _REPEAT)

    def expand(self, x: Tensor, mix: Tensor, *, curved: bool = True) -> tuple[Tensor, Tensor, Tensor]:
        """At x (b, d): the means (b, k), their gradients (b, k, d), and the Hessians (b, d, d) of their sums by mix (b, k).

        Unless `curved`, the Hessians are left empty. They take O(d³), and the rest O(d²).
        """
        transform, points, here, w, d = self.transform, self._points, self.transform.embed(x), self._w, x.shape[-1]
        dot, u = here.u @ points.u.mT, here.u[:, None]
        _, s, fall = _matern_parts(dot, here, points, self._sharpness)
        fall *= w.matern * self._sharpness / 3
        pull, bend = torch.addcmul(fall, s, fall), self._sharpness * fall  # the Matérn's -pull δ, and bend δδᵀ - pull I
        alpha, weights = mix @ self.alpha, self._feature_weights
        mixed = alpha @ points.features * weights
        # Gradients are taken of each output, or of the covariance with each point if those are fewer.
        by_output = len(self.alpha) <= self.n
        sums = (self.alpha @ points.features if by_output else points.features) * weights
        offsets = _bent(x - transform.centre, transform.bends)
        z, (squares, cubes, fourths) = (offsets * transform.stretch)[:, None], sums[:, d + 2 :].chunk(3, -1)
        slopes = z * torch.addcmul(2 * squares, z, torch.addcmul(3 * cubes, z, fourths, value=4))
        explicit = torch.addcmul(sums[:, 1 : d + 1], sums[:, d + 1, None], u, value=2)
        along = torch.addcmul(pull, dot, torch.addcmul(2 * w.quadratic, dot, w.cubic, value=3))
        dense = (along[..., None] * points.u).addcmul_(pull[..., None], u, value=-1)
        gradients = ((self.alpha @ dense if by_output else dense) + explicit) @ transform.matrix.mT
        gradients.addcmul_(slopes, transform.stretch)
        gradients = gradients if by_output else self.alpha @ gradients
        means = torch.addmm(self._level.mT, self._covariance(here, points), self.alpha.mT)
        if transform.bends is not None:  # the chain rule, with the logarithm's slope
            rates = (-offsets * transform.bends).exp()
            gradients = gradients * rates[:, None]
        if not curved:
            return means, gradients, z[:, :0]
        bend *= alpha
        outer = torch.addcmul(bend, alpha, torch.addcmul(2 * w.quadratic, dot, w.cubic, value=6))
        shift = u.mT * (bend.sum(-1, keepdim=True) / 2 * here.u - bend @ points.u)[:, None]
        hessians = ((points.u.mT * outer[:, None]) @ points.u).add_(shift).add_(shift.mT)
        linalg.diagonal(hessians).add_(2 * mixed[:, d + 1, None] - (alpha * pull).sum(-1, keepdim=True))
        hessians = transform.matrix @ hessians @ transform.matrix.mT
        z, (squares, cubes, fourths) = z[:, 0], mixed[:, d + 2 :].chunk(3, -1)
        bends = torch.addcmul(squares, z, torch.addcmul(cubes, z, fourths, value=2), value=3)
        linalg.diagonal(hessians).addcmul_(bends, transform.stretch.square(), value=2)
        if transform.bends is not None:
            hessians = hessians * rates[:, None] * rates[..., None]
            linalg.diagonal(hessians).sub_((mix[:, None] @ gradients)[:, 0] * rates * transform.bends)
        return means, gradients, hessians

    def slopes(self) -> tuple[Tensor, Tensor]:
        """At the centre: the gradients (k, d), and their posterior covariance (d, d) as a share of `variance`."""
        points, w, matrix = self._points, self._w, self.transform.matrix
        s = (points.square * self._sharpness).sqrt()
        steepness = w.matern * self._sharpness / 3
        cross = matrix @ ((w.slope + steepness * (1 + s) * decay(s.clone())) * points.u).mT  # ∂k(x, point)/∂x, (d, n)
        white = self.whiten(cross)
        return self.alpha @ cross.mT, (w.slope + steepness) * matrix @ matrix.mT - white @ white.mT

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
        share = self._w.matern / 3
        information = share**2 * self.whiten(pushed[3]).square().sum()
        length_step = (share * (fit[AT.length] - cost[AT.length]) / (information + 1)).clamp(-0.3, 0.3)
        self._dense = []
        weights = (self.parameters + steps).nan_to_num(0.0)
        weights[AT.length : AT.length + 1].fill_(-torch.inf)
        weights = (weights - weights.max()).clamp(min=-_RANGE)
        weights[AT.level : AT.slope + 1].clamp_(min=_VAGUE)
        weights[AT.length] = (self.parameters[AT.length] + length_step.nan_to_num(0.0)).clamp(*_LOG_LENGTH)
        return weights
