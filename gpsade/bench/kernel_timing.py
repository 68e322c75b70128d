"""Each kernel and two whole runs, timed on a device and on the CPU, with a check that the two agree."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import problems
from ..driver.minimize import minimize
from ..kernels import kriging, rbf, sammon, search, taylor
from ..kernels.linalg import identity

COLUMNS = ("work", "device", "ms", "CPU ms", "speed-up", "GFLOP/s", "share of matmul peak", "difference", "agree")
CPU = torch.device("cpu")


class Work(NamedTuple):
    name: str
    prepare: Callable[[torch.device], Callable[[], Tensor]]
    flops: float  # in its matrix products and factorisations
    tolerance: float  # on the difference between devices, relative to the result's size


def sample(device: torch.device, *shape: int) -> tuple[Tensor, Tensor]:
    """Points and smooth values, drawn on the CPU so that every device gets the same."""
    x = torch.rand(shape, generator=torch.Generator().manual_seed(sum(shape)), device=CPU, dtype=torch.float64)
    weights = torch.linspace(0.2, 2, shape[-1], device=CPU, dtype=torch.float64)
    return x.to(device), (weights * (x - 0.3) ** 2 + 0.2 * torch.sin(3 * x * x.roll(1, -1))).sum(-1).to(device)


def _matmul(device: torch.device) -> Callable[[], Tensor]:
    a = sample(device, *[1500 if device.type == "cpu" else 4096] * 2)[0]
    return lambda: a @ a


def _kriging_fit(device: torch.device) -> Callable[[], Tensor]:
    x, y = sample(device, 300, 30)
    return lambda: kriging.fit(x, y, starts=4).predict(1 - x)


def _posterior(device: torch.device) -> Callable[[], Tensor]:
    (x, y), queries = sample(device, 500, 50), sample(device, 10_000, 50)[0]
    model = kriging.condition(x, y, "gaussian", x.new_tensor([-1.5, -10.0]))
    return lambda: torch.stack(model.posterior(queries))


def _local_rbfs(device: torch.device) -> Callable[[], Tensor]:
    (x, y), queries = sample(device, 30, 250, 50), sample(device, 30, 1000, 50)[0]
    return lambda: rbf.fit(x, y).predict(queries)


def _sammon(device: torch.device) -> Callable[[], Tensor]:
    x = sample(device, 350, 100)[0]
    return lambda: sammon.stress(x, sammon.sammon(x))


def _inner_jade(device: torch.device) -> Callable[[], Tensor]:
    model, low = rbf.fit(*sample(device, 30, 150, 30)), torch.zeros(30, 30, device=device, dtype=torch.float64)
    return lambda: search.jade(model.predict, low, low + 1, torch.Generator(device).manual_seed(0))[1].mean()


def _taylor(device: torch.device) -> Callable[[], Tensor]:
    x, y = sample(device, 700, 100)

    def refit() -> Tensor:
        model = taylor.Taylor(
            taylor.Chart.around(x[:1], identity(100, x), x), x, taylor.first_guess(x), room=0, noisy=False
        )
        model.condition((y - y[0])[None])
        return model.relearn()

    return refit


def _whole_run(method: str) -> Callable[[torch.device], Callable[[], Tensor]]:
    def prepare(device: torch.device) -> Callable[[], Tensor]:
        problem = problems.get("shifted-ellipsoid", 30, 1)

        def share_of_first_error_removed() -> Tensor:
            result = minimize(
                problem.fun, problem.bounds, budget=300, method=method, seed=0, device=device, progress=False
            )
            return torch.tensor(1 - result.fun / result.history.y[0], device=CPU, dtype=torch.float64)

        return share_of_first_error_removed

    return prepare


# The last three draw random numbers, whose streams differ between devices, so they agree only in quality.
WORKS = [
    Work("Kriging fit, n=300 d=30, 4 starts", _kriging_fit, 4 * 20 * (300**3 + 4 * 300**2 * 30), 1e-2),
    Work("Kriging mean and variance, 10,000 × n=500 d=50", _posterior, 1e4 * (500**2 + 2 * 500 * 52), 1e-7),
    Work("30 RBFs, n=250 d=50, 1000 queries each", _local_rbfs, 30 * (2 / 3 * 301**3 + 2 * 1250 * 250 * 52), 1e-7),
    Work("Sammon, 350 points from 100-D", _sammon, 2 / 3 * 350**3 + 2 * 350**2 * (102 + 30 * 19), 1e-4),
    Work("default method's refit, n=700 d=100", _taylor, 700**3 + 2 * 700**2 * (2 * 402 + 100), 1e-4),
    Work("inner JADE on 30 RBFs, n=150 d=30", _inner_jade, 101 * 900 * 150 * 2 * 33, 0.1),
    Work("gpsade, 300 evaluations at 30-D", _whole_run("gpsade"), math.nan, 0.1),
    Work("s-jade, 300 evaluations at 30-D", _whole_run("s-jade"), math.nan, 0.1),
]


def timed(work: Callable[[], Any], device: torch.device = CPU, repeats: int = 5) -> tuple[float, Any]:
    """The least seconds after a warm-up, and the result. Slow work is repeated less."""
    times: list[float] = []
    while len(times) < 2 or (len(times) <= repeats and sum(times) < 3):
        start = time.perf_counter()
        result = work()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        times.append(time.perf_counter() - start)
    return min(times[1:]), result


def table(device: torch.device) -> list[list[Any]]:
    """In the order of COLUMNS. On the CPU there is nothing to compare with, so those cells stay empty."""
    seconds, product = timed(_matmul(device), device)
    peak = 2 * len(product) ** 3 / seconds
    rows: list[list[Any]] = [
        [f"float64 matmul, n={len(product)}", str(device), 1e3 * seconds, None, None, peak / 1e9, "100%", None, None]
    ]
    for work in WORKS:
        seconds, result = timed(work.prepare(device), device)
        rate = (
            [None, None]
            if math.isnan(work.flops)
            else [work.flops / seconds / 1e9, f"{work.flops / seconds / peak:.0%}"]
        )
        against: list[Any] = [None, None]
        check: list[Any] = [None, None]
        if device.type != "cpu":
            cpu_seconds, expected = timed(work.prepare(CPU))
            difference = float((result.cpu() - expected).abs().max() / expected.abs().max())
            against, check = (
                [1e3 * cpu_seconds, cpu_seconds / seconds],
                [difference, "yes" if difference <= work.tolerance else "NO"],
            )
        rows.append([work.name, str(device), 1e3 * seconds, *against, *rate, *check])
    return rows
