"""Our methods under conditions that the suites don't cover, as benchmark methods: `--method bench.studies:pending_8`."""

import math
from collections import deque
from unittest import mock

import gpsade
from gpsade.methods.papers import ei_hdmr_de


def pending_8(problem, budget, seed):
    """Eight points are always out, and the oldest comes back first."""
    optimizer = gpsade.Optimizer(problem.bounds, budget=budget, seed=seed, device="cpu")
    out = deque(optimizer.ask(8))
    while out:
        trial = out.popleft()
        optimizer.tell(trial, problem.fun(trial.x))
        out += optimizer.ask(1)


def _transformed(transform, name="gpsade"):
    def method(problem, budget, seed):
        gpsade.minimize(
            lambda x: transform(problem.fun(x) - problem.optimum),
            problem.bounds,
            budget=budget,
            method=name,
            seed=seed,
            device="cpu",
            progress=False,
        )

    return method


scaled = _transformed(lambda error: 1e-20 * error)
offset = _transformed(lambda error: error + 1e6)
heavy_tailed = _transformed(lambda error: error + error**4)
tasea_on_logs = _transformed(math.log, "tasea")  # the ranks are the same, so only Kriging sees a difference


def fixed_crossover(problem, budget, seed):
    """EI-HDMR-DE with Cr = 0.9 in place of Eq. 27."""
    with mock.patch.object(ei_hdmr_de, "crossover_rate", lambda x, y: x.new_tensor(0.9)):
        _transformed(float, "ei-hdmr-de")(problem, budget, seed)
