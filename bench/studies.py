"""Our methods under conditions that the suites don't cover, as benchmark methods: `--method bench.studies:pending_8`."""

import math
import zlib
from collections import deque

import numpy as np

import gpsade
from gpsade.bench.run import posed


def _pending(count):
    def method(problem, budget, seed):
        """That many points are always out, and the oldest comes back first."""
        fun, options = posed(problem)
        optimizer = gpsade.Optimizer(budget=budget, seed=seed, device="cpu", **options)
        out = deque(optimizer.ask(count))
        while out:
            trial = out.popleft()
            optimizer.tell(trial, fun(trial.x))
            out += optimizer.ask(1)

    method.wraps = "gpsade"
    return method


pending_4, pending_8, pending_32 = _pending(4), _pending(8), _pending(32)


def rounds_32(problem, budget, seed):
    """All of a round come back before the next is asked for."""
    fun, options = posed(problem)
    optimizer = gpsade.Optimizer(budget=budget, seed=seed, device="cpu", **options)
    while trials := optimizer.ask(32):
        for trial in trials:
            optimizer.tell(trial, fun(trial.x))


def shuffled(problem, budget, seed):
    """With the variables in a random order. It takes no cheap constraints."""
    fun, options = posed(problem)
    order = np.random.default_rng(seed).permutation(len(problem.bounds))
    options["bounds"], back = np.asarray(problem.bounds)[order], order.argsort()
    gpsade.minimize(lambda x: fun(x[back]), budget=budget, seed=seed, device="cpu", progress=False, **options)


rounds_32.wraps = shuffled.wraps = "gpsade"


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

    method.wraps = name
    return method


scaled = _transformed(lambda error: 1e-20 * error)
offset = _transformed(lambda error: error + 1e6)
heavy_tailed = _transformed(lambda error: error + error**4)
# As from a solver that now and then stops short: one point in twenty, the same ones each time, is half too high.
glitchy = _transformed(lambda error: error * (1 if zlib.crc32(float(error).hex().encode()) % 20 else 1.5))
tasea_on_logs = _transformed(math.log, "tasea")  # the ranks are the same, so only Kriging sees a difference
