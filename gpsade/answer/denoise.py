"""The answer to a noisy problem: the evaluated point that a model thinks best, not the luckiest draw."""

import numpy as np
import torch

from ..history.ledger import Ledger, Row
from ..kernels import taylor
from ..kernels.linalg import FitError, identity
from ..kernels.modes import own_torch_modes
from ..kernels.rows import smallest

WINDOW, PASSES, STEPS = 400, 2, 6


def likeliest_best(ledger: Ledger) -> tuple[Row, float]:
    """That row, and the model's estimate of its true value. It runs on the CPU, so a journal gives it anywhere."""
    assert ledger.best is not None
    rows = [row for row in ledger.rows if row.usable and row.verdict.feasible]
    values = np.array([row.verdict.value for row in rows])
    if not ledger.space.dim:
        return ledger.best, float(values.mean())
    height = values / 2 - values.min() / 2
    # The noise near the best is no larger than the spread of the best values. Far worse points would only mask that.
    unit = np.sort(height)[min(len(rows) // 2, 2 * ledger.space.dim + 10)]
    if len(rows) < 5 or not unit:
        return ledger.best, ledger.best.verdict.value
    kept = np.flatnonzero(height <= 50 * unit)
    with own_torch_modes():
        x = torch.from_numpy(ledger.space.to_unit(np.array([rows[i].x for i in kept])))
        y = torch.from_numpy(height[kept] / unit)
        centre, parameters = x[smallest(y, max(3, len(y) // 20))].mean(0, keepdim=True), taylor.first_guess(x)
        try:
            for _ in range(PASSES):
                near = smallest((x - centre).norm(dim=-1), WINDOW)
                chart = taylor.Chart.around(centre, identity(x.shape[1], x), x[near])
                for _ in range(STEPS):
                    model = taylor.Taylor(chart, x[near], parameters, room=0, noisy=True)
                    model.condition(y[near][None])
                    parameters = model.relearn()
                mean, deviation = model.posterior(x[near])
                choice = (mean + deviation)[0].argmin()  # a point that the model is sure of is the safer answer
                centre = x[near[choice]][None]
        except FitError:
            return ledger.best, ledger.best.verdict.value
    return rows[kept[near[choice]]], float(values.min() + 2 * unit * float(mean[0, choice]))
