"""What a surrogate of a finished run says about the problem, at no new evaluation."""

import numpy as np
import torch

from ..checks.arrays import Array
from ..kernels import kriging
from ..kernels.modes import own_torch_modes
from ..kernels.sammon import sammon
from ..result import Result
from ..variables import Choice

MOST_POINTS = 400
SAMPLES = 256


def successes(result: Result) -> tuple[Array, Array]:
    """The points (n, variables) and values (n,) of the data and the history, without failures."""
    x, y = np.vstack([result.data.x, result.history.x]), np.append(result.data.y, result.history.y)
    if np.isfinite(y).sum() < 3 or not result.space.dim:
        raise ValueError(
            f"This needs a free variable and at least 3 successful evaluations; there are {np.isfinite(y).sum()}"
        )
    return x[np.isfinite(y)], y[np.isfinite(y)]


def _spread_out(unit: Array, first: int) -> list[int]:
    """Farthest-point selection: a converged run's last cluster would otherwise crowd out the rest."""
    chosen, gaps = [first], np.linalg.norm(unit - unit[first], axis=1)
    while len(chosen) < MOST_POINTS and gaps.max() > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
    return chosen


class Insight:
    """A Kriging model of the history, on the CPU, that takes points in the user's units."""

    def __init__(self, result: Result) -> None:
        x, y = successes(result)
        self.space = result.space
        self.best: Array = x[y.argmin()] if result.x is None else self.space.read(result.x, "x")[0]
        unit = self.space.to_unit(x)
        rows = _spread_out(unit, int(y.argmin()))
        with own_torch_modes():
            self._model = kriging.fit(
                torch.from_numpy(unit[rows]), torch.from_numpy(y[rows]), correlation="matern52", prior=0.3
            )
        self._a, self._b = (
            self.space.from_unit(u) for u in np.random.default_rng(0).random((2, SAMPLES, self.space.dim))
        )

    def predict(self, x: Array) -> Array:
        return self._model.predict(torch.from_numpy(self.space.to_unit(x))).numpy()

    def leave_one_out(self) -> tuple[Array, Array]:
        """Actual and predicted values."""
        return self._model.y.numpy(), self._model.leave_one_out()[0].numpy()

    def _with_swapped(self, *variables: int) -> Array:
        return self.predict(np.where(np.isin(range(self._a.shape[1]), variables), self._b, self._a))

    def importance(self) -> Array:
        """Each variable's total Sobol index (Jansen's estimate): the share of the variance that involves it."""
        base = self.predict(self._a)
        return np.array([np.mean((base - self._with_swapped(i)) ** 2) for i in range(len(self.best))]) / (
            2 * base.var() or 1
        )

    def interactions(self, variables: list[int]) -> Array:
        """(k, k): the share of the variance that involves both variables of a pair (Liu and Owen's estimate)."""
        base, alone = self.predict(self._a), [self._with_swapped(i) for i in variables]
        shares = np.zeros((len(variables), len(variables)))
        for i, j in zip(*np.triu_indices(len(variables), 1)):
            contrast = base - alone[i] - alone[j] + self._with_swapped(variables[i], variables[j])
            shares[i, j] = shares[j, i] = np.mean(contrast**2) / (4 * base.var() or 1)
        return shares

    def slice(self, index: int) -> tuple[Array, Array, Array]:
        """A variable's values, and the mean and deviation along them through the best point."""
        variable = self.space.variables[index]
        count = len(variable.values) if isinstance(variable, Choice) else 100
        levels = (np.geomspace if getattr(variable, "log", False) else np.linspace)(variable.low, variable.high, count)
        levels = np.unique(levels.round()) if self.space.discrete[index] else levels
        x = np.tile(self.best, (len(levels), 1))
        x[:, index] = levels
        mean, deviation = self._model.posterior(torch.from_numpy(self.space.to_unit(x)))
        return levels, mean.numpy(), deviation.numpy()


def search_map(result: Result) -> tuple[Array, Array, int]:
    """A Sammon map (n, 2) of up to 1000 evaluations, their order (n,), and which of them is the lowest."""
    x, y = successes(result)
    order = np.union1d(np.linspace(0, len(y) - 1, 999).astype(int), [y.argmin()])
    with own_torch_modes():
        images = sammon(torch.from_numpy(result.space.to_unit(x[order])), 2, iterations=60).numpy()
    return images, order + 1.0, int(y[order].argmin())
