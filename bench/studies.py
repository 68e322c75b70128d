"""The default method under conditions that the suites don't cover, as benchmark methods: `--method bench.studies:pending_8`."""

from collections import deque

import gpsade


def pending_8(problem, budget, seed):
    """Eight points are always out, and the oldest comes back first."""
    optimizer = gpsade.Optimizer(problem.bounds, budget=budget, seed=seed, device="cpu")
    out = deque(optimizer.ask(8))
    while out:
        trial = out.popleft()
        optimizer.tell(trial, problem.fun(trial.x))
        out += optimizer.ask(1)


def _transformed(transform):
    def method(problem, budget, seed):
        gpsade.minimize(
            lambda x: transform(problem.fun(x) - problem.optimum),
            problem.bounds,
            budget=budget,
            seed=seed,
            device="cpu",
            progress=False,
        )

    return method


scaled = _transformed(lambda error: 1e-20 * error)
offset = _transformed(lambda error: error + 1e6)
heavy_tailed = _transformed(lambda error: error + error**4)
