"""Every method on the simulated device, and what each costs there."""

import dataclasses
import functools

import numpy as np
import pytest
import torch

import gpsade
from bench import tables
from gpsade import methods as m
from gpsade.kernels import gmdh, kriging, rbf, search, svr
from gpsade.methods.papers import tmao
from tests.simulated.device import cost, simulated
from tests.support import every_method, rand, s, smooth


@pytest.fixture
def device():
    with simulated() as device:
        yield device


@pytest.mark.parametrize(
    "bug",
    [
        lambda x: x + torch.ones(3),
        lambda x: x @ torch.eye(3, dtype=x.dtype),
        lambda x: torch.cat([x, rand(3)]),
        lambda x: torch.zeros(3)[x.argsort()],
        lambda x: torch.zeros((), dtype=x.dtype).add_(x.sum()),
        lambda x: torch.rand(3, device=x.device, generator=torch.Generator()),
        lambda x: torch.rand(3, generator=torch.Generator(x.device)),
        lambda x: x.numpy(),
    ],
)
def test_planted_device_bugs_are_caught(device, bug):
    with pytest.raises((RuntimeError, TypeError), match="device"):
        bug(rand(3).to(device))


@pytest.mark.parametrize(
    "wait",
    [
        lambda x: bool(x[0] > 0),
        lambda x: x[x > 0.5],
        lambda x: x[x.argmin()],
        lambda x: x.tolist(),
        lambda x: x[[0, 1]],
        lambda x: torch.linalg.cholesky(x.diag()),
    ],
)
def test_planted_waits_are_counted(device, wait):
    x = rand(3).to(device)
    assert cost(lambda: wait(x))[1] >= 1 and cost(lambda: x.sin() + 1) == (2, 0)


def same_on_both(fun, bounds, **options):
    with simulated() as device:
        there = gpsade.minimize(fun, bounds, seed=0, device=device, **options)
    here = gpsade.minimize(fun, bounds, seed=0, device="cpu", **options)
    assert there.device == "sim:0" and there.nfev == options["budget"] and not there.fallbacks
    np.testing.assert_allclose(there.history.x, here.history.x, atol=1e-6)


@every_method
def test_every_method_runs_whole(method):
    budget = {"ego": 11, "turbo": 12, "tmao": 36, "ei-hdmr-de": 40}.get(method.name, 24)
    same_on_both(
        lambda x: s(x) + 3 * x[0] * x[1], [(0, 1)] * (5 if method.name == "tasea" else 3), budget=budget, method=method
    )


def test_the_default_methods_other_paths():
    bounds = {"a": (0, 1), "n": gpsade.Integer(0, 5), "c": gpsade.Choice(["p", "q", "r"])}

    def fun(p):
        return np.nan if p["a"] > 0.7 else p["n"] - p["a"] + (p["c"] == "p"), [1 - p["n"]]

    same_on_both(fun, bounds, budget=18, n_constraints=1, constraints=lambda p: 0.1 - p["a"])
    rugged = gpsade.problems.get("shifted-rastrigin", 2)
    with simulated() as device:
        assert gpsade.minimize(rugged.fun, rugged.bounds, budget=150, seed=0, device=device, target=3).fun < 10


def test_a_tensor_objective_gets_device_tensors(device):
    seen = []
    gpsade.minimize(
        lambda x: seen.append(x.device) or x.square().sum(-1),
        [(0, 1)] * 2,
        budget=9,
        tensors=True,
        vectorized=True,
        device=device,
    )
    assert set(seen) == {device}


def test_inner_loops_never_wait(device):
    x, rng = rand(4, 20, 3).to(device), torch.Generator(device)
    model, y = rbf.fit(x, smooth(x)), smooth(x)
    assert cost(lambda: search.jade(model.predict, 0 * x[:, 0], 0 * x[:, 0] + 1, rng, generations=5))[1] == 0
    assert cost(lambda: svr.fit(x, y, svr.Settings(iterations=5)))[1] == 0
    assert (
        cost(lambda: kriging.fit(x, y, evaluations=3))[1]
        == cost(lambda: kriging.fit(x, y, evaluations=6, starts=3))[1]
        == 1
    )


def step_cost(method, device, steps=1, dim=6):
    """The mean operations and waits of a generation or step, from an archive of 150 points."""
    x = rand(150, dim).numpy()
    fun = lambda x: s(x) + np.sin(9 * x[0] * x[1])  # noqa: E731
    optimizer = gpsade.Optimizer(
        [(0, 1)] * dim,
        budget=140 if method.name == "gpsade" else 9999,
        method=method,
        seed=0,
        device=device,
        data=(x, [fun(p) for p in x]),
    )

    def step():
        trials = optimizer.ask()
        for trial in trials + optimizer.ask(optimizer.ready):
            optimizer.tell(trial, fun(trial.x))

    for _ in range(3 if method.name == "tmao" else 2):
        step()
    operations, waits = cost(lambda: [step() for _ in range(steps)])
    return operations / steps, waits / steps


# method, the setting that makes its batches larger, and the yields to average over
COSTS = [
    (m.DE(), "population", 1),
    (m.JADE(), "population", 1),
    (m.JDE(population=30), "population", 1),
    (m.SaDE(population=30), "population", 1),
    (m.EPSDE(population=30), "population", 1),
    (m.SJADE(), "population", 2),
    (m.SDERand(), "population", 2),
    (m.SDEBest(), "population", 2),
    (m.TASEA(), "children", 2),
    (m.GPEME(population=30), "population", 1),
    (m.EIHDMRDE(threshold=1), "population", 1),
    (m.TMAO(window=30, first_share=0), "window", 2),
    (m.GPSADE(window=40), "window", 24),
]


@pytest.mark.parametrize(("method", "size", "steps"), COSTS, ids=[row[0].name for row in COSTS])
def test_costs_are_pinned_and_do_not_grow_with_the_batch(device, monkeypatch, method, size, steps):
    (most,) = (row for row in tables.load("device_costs") if row["method"] == method.name)
    small = step_cost(method, device, steps)
    large = step_cost(dataclasses.replace(method, **{size: 120}), device, steps)
    assert max(small[0], large[0]) <= most["operations"] and max(small[1], large[1]) <= most["host waits"]
    if method.name == "tmao":  # the data decide its GMDH's depth and which surrogate is searched, so both are fixed
        monkeypatch.setattr(gmdh, "fit", functools.partial(gmdh.fit, depth=1))
        monkeypatch.setattr(tmao, "most_accurate", lambda x, y, real=tmao.most_accurate: ("svr", real(x, y)[1]))
        small, large = (step_cost(dataclasses.replace(method, window=n), device, steps) for n in (30, 120))
    assert large[0] <= small[0] + 5  # the archive's table may double in this step, or not
