"""TMAO with one of our departures from its paper undone, as benchmark methods: `--method bench.departures:pair_tests`."""

import functools
from unittest import mock

import torch

import gpsade
from gpsade.kernels import linalg, regression, surrogates
from gpsade.methods.papers import first_level, tmao


def _with(patch, **settings):
    def method(problem, budget, seed):
        with patch:
            chosen = tmao.TMAO(tolerance=0, **settings)
            gpsade.minimize(
                problem.fun, problem.bounds, budget=budget, method=chosen, seed=seed, device="cpu", progress=False
            )

    method.wraps = "tmao"
    return method


def _every_pair(tests):
    cut = tests.axes.model.cut
    a, b = linalg.identity(len(cut), cut).bool()[torch.triu_indices(len(cut), len(cut), 1, device=cut.device)]
    strengths = yield from tests.between(a, b)
    return (strengths[:, None] * (a | b)).amax(0)


pair_tests = _with(mock.patch.object(first_level.Interactions, "coupled", _every_pair), first_share=0.7)
no_gmdh_sample = _with(mock.patch.object(tmao, "_gmdh_minimum", lambda network, best, rng: best))
quadratic_mls = _with(mock.patch.dict(surrogates.FITS, mls=functools.partial(regression.fit_moving, degree=2)))
