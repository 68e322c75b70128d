"""Monotone warps of an output, so that heavy tails and cones can be modelled as smooth bowls."""

from typing import NamedTuple

import torch
from torch import Tensor

from .reductions import median

# (power, knee) of Box-Cox's (1 + h / knee)^power - 1, with the height h in units of its median. First, the identity.
FAMILY = ((1.0, 1.0), (0.5, 0.3), (0.01, 1.0), (0.01, 0.1), (1.5, 0.3), (2.0, 0.3), (0.25, 0.01), (0.01, 0.001))
_LARGEST_LOG = 60.0


class Warp(NamedTuple):
    """Odd about `origin`, so that a constraint keeps its sign. Each field is (..., k, 1), for k outputs."""

    origin: Tensor
    knee: Tensor
    power: Tensor
    unit: Tensor

    def __call__(self, values: Tensor) -> Tensor:
        """Values (k, n), warped."""
        height = (values - self.origin) / self.knee
        return (height.abs().log1p() * self.power).expm1().copysign(height) * self.unit

    def inverse(self, warped: Tensor) -> Tensor:
        """The values (k, n) that warp to these. They stay finite."""
        height = ((warped / self.unit).abs().log1p() / self.power).clamp(max=_LARGEST_LOG).expm1()
        return self.origin + height.copysign(warped) * self.knee

    def slope(self, values: Tensor) -> Tensor:
        """dt/dy at values (k, n)."""
        return (1 + ((values - self.origin) / self.knee).abs()) ** (self.power - 1) * (
            self.power * self.unit / self.knee
        )

    def pick(self, choice: Tensor) -> "Warp":
        """From a family (f, k, 1), member choice[j] for each output j."""
        return Warp(*(field.gather(0, choice[None, :, None])[0] for field in self))


def family(values: Tensor, origin: Tensor) -> Warp:
    """Every warp (f, k, 1) for values (k, n), about origin (k, 1). Each takes the median height to 1."""
    height = (values - origin).abs()
    peak = height.amax(-1, keepdim=True)
    middle = torch.where(peak > 0, median(height).unsqueeze(-1).maximum(1e-12 * peak), 1.0)
    power, knee = values.new_tensor(FAMILY).mT[..., None, None]
    return Warp(*torch.broadcast_tensors(origin, knee * middle, power, 1 / ((1 / knee).log1p() * power).expm1()))
