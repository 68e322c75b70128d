"""The group method of data handling: layers of two-input nodes, grown while a held-out error falls."""

from typing import NamedTuple

import torch
from torch import Tensor

from . import distance, svr
from .linalg import apply
from .regression import least_squares, monomials
from .rows import smallest
from .sampling import indices
from .surrogates import Surrogate

HELD_OUT = 3  # every third point judges the nodes that the others fit


class _Quadratics(NamedTuple):
    coefficients: Tensor  # (nodes, 6)

    def predict(self, x: Tensor) -> Tensor:
        return apply(monomials(x, 2), self.coefficients)


class GMDH(NamedTuple):
    frame: distance.Frame
    layers: list[tuple[Tensor, Surrogate]]  # each node's two inputs (nodes, 2), and the nodes, in one batch
    output: Tensor  # (1,): the best node of the last layer
    mean: Tensor
    deviation: Tensor

    def predict(self, x: Tensor) -> Tensor:
        """Values (q,) at x (q, d)."""
        columns = self.frame(x).mT
        for pairs, nodes in self.layers:
            columns = nodes.predict(columns[pairs].mT)
        return self.mean + self.deviation * columns[self.output].squeeze(0)

    def uses(self) -> Tensor:
        """Which variables (d,) reach the output."""
        used = self.output
        for pairs, _ in reversed(self.layers):
            used = pairs[used].flatten()
        return torch.zeros_like(self.frame.centre[0], dtype=torch.bool).index_fill_(0, used, True)


def fit(x: Tensor, y: Tensor, *, nodes: str = "svr", width: int = 8, depth: int = 4) -> GMDH:
    """Model y (n,) at x (n, d) with "svr" or "quadratic" nodes. A layer is one batch, and costs one host wait.

    Quadratics rank all pairs of inputs, and the best `width` pairs become nodes: an SVR for every pair would take d²/2
    factorisations a layer.
    """
    if nodes not in ("svr", "quadratic"):
        raise ValueError(f"GMDH nodes are 'svr' or 'quadratic', not {nodes!r}")
    frame = distance.Frame.around(x)
    unit, mean, deviation = distance.standardise(y)
    order = (indices(len(y), y) % HELD_OUT == HELD_OUT - 1).long().argsort(stable=True)
    taught = len(y) - len(y) // HELD_OUT
    columns, unit = frame(x)[order].mT, unit[order]

    def error(predicted: Tensor) -> Tensor:
        return (predicted - unit)[..., min(taught, len(y) - 1) :].square().mean(-1).nan_to_num(nan=torch.inf)

    layers: list[tuple[Tensor, Surrogate]] = []
    lowest_error, output = torch.inf, indices(1, y)
    for _ in range(depth):
        count = len(columns)
        pairs = torch.triu_indices(count, count, int(count > 1), device=y.device, dtype=torch.int64).mT
        features = monomials(columns[pairs].mT, 2)
        coefficients = least_squares(features[:, :taught], unit[:taught])
        kept = smallest(error(apply(features, coefficients)), width)
        inputs = columns[pairs[kept]].mT
        layer: Surrogate = _Quadratics(coefficients[kept])
        if nodes == "svr":
            layer = svr.fit(inputs[:, :taught], unit[:taught].expand(len(kept), -1), svr.Settings(c=10, iterations=20))
        columns = layer.predict(inputs)
        errors = error(columns)
        layer_error = float(errors.min())
        if layers and layer_error >= lowest_error:
            break
        layers.append((pairs[kept], layer))
        lowest_error, output = layer_error, errors.argmin(0, keepdim=True)
    return GMDH(frame, layers, output, mean, deviation)
