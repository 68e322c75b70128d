"""A metric that follows a model's curvature, so that valleys look round."""

from typing import NamedTuple

from torch import Tensor

from .linalg import eigh, identity

LARGEST_STRETCH = 1e4  # between its longest and shortest axes
UNRESOLVED = 0.03  # a share of the mean curvature, added to each: the model can't tell less from zero


class Metric(NamedTuple):
    """|s|² = |s @ root|². Both matrices (d, d) are symmetric, and keep volumes."""

    root: Tensor
    inverse_root: Tensor

    @classmethod
    def plain(cls, like: Tensor) -> "Metric":
        eye = identity(like.shape[-1], like)
        return cls(eye, eye)

    @property
    def matrix(self) -> Tensor:
        return self.root @ self.root

    def length(self, step: Tensor) -> Tensor:
        return (step @ self.root).norm(dim=-1)  # type: ignore[no-any-return]

    def towards(self, hessian: Tensor, rate: float) -> "Metric":
        """A share `rate` of the way, on a log scale, to the Hessian's magnitude. Two host waits."""
        curvatures, axes = eigh((self.inverse_root @ hessian @ self.inverse_root).nan_to_num(0, 0, 0))
        size = curvatures.abs()
        size = size / size.mean().clamp(min=1e-300) + UNRESOLVED
        moved = self.root @ axes * size ** (rate / 2)
        squares, axes = eigh(moved @ moved.mT)
        stretch = squares.maximum(squares[-1] / LARGEST_STRETCH**2).sqrt()
        stretch = stretch * (-stretch.log().mean()).exp()
        return Metric(axes * stretch @ axes.mT, axes / stretch @ axes.mT)
