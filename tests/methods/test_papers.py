"""Each paper's mechanisms: a test fails if one is taken out."""

import dataclasses
import itertools

import gpytorch
import numpy as np
import pytest
import torch

import gpsade
from gpsade import methods as m
from gpsade.kernels import acquisition, de, gmdh, hdmr, kriging, rbf, regression, search
from gpsade.methods.papers import ei_hdmr_de, first_level, prescreening, tmao
from tests.support import SQUARE, checked, rand, s


@pytest.fixture
def spy(monkeypatch):
    """Records (name, arguments, result) of each call of the functions that it is set on."""

    def watch(owner, name):
        real = getattr(owner, name)

        def spied(*args, **kwargs):
            watch.calls.append((name, args, real(*args, **kwargs)))
            return watch.calls[-1][2]

        monkeypatch.setattr(owner, name, spied)

    watch.calls = []
    return watch


def test_s_jade_fits_and_searches_its_local_models_in_one_call_each(spy):
    spy(rbf, "fit"), spy(search, "jade")
    checked(s, [(0, 1)] * 4, budget=30 + 11, method="s-jade")
    shapes = [(name, tuple(args[name == "jade"].shape)) for name, args, _ in spy.calls]
    assert shapes == [("fit", (30, 4)), ("jade", (4,)), ("fit", (30, 20, 4)), ("jade", (30, 4))]


def test_s_jades_switches_and_guidance():
    def median(method):
        return np.median([checked(s, [(0, 1)] * 10, budget=130, method=method, seed=seed).fun for seed in range(3)])

    prescreen_only = median(m.SJADE(global_search=False, local_search=False))
    assert prescreen_only < median("jade")
    assert (
        median(m.SJADE(local_search=False)) < prescreen_only and median(m.SJADE(global_search=False)) < prescreen_only
    )
    assert median(m.SJADE(global_search=False, local_search=False, random_scale=False)) != prescreen_only


@pytest.mark.parametrize(
    ("method", "count"), [(m.SDERand(population=50), 50), (m.SDEBest(population=50, evaluated=7), 7)]
)
def test_s_de_evaluates_every_trial_unless_told_otherwise(method, count):
    method = dataclasses.replace(method, global_search=False, local_search=False)
    optimizer = gpsade.Optimizer([(0, 1)] * 4, budget=200, method=method, seed=0)
    for trial in optimizer.ask(200):
        optimizer.tell(trial, s(trial.x))
    assert len(optimizer.ask(200)) == count


def test_tasea_takes_each_strategys_f_and_cr(spy):
    spy(de, "crossover"), spy(de, "best_1"), spy(de, "current_to")
    values = iter([*range(10, 16), 50, 5, 50])
    rates = {"current_f": 0.7, "current_cr": 0.1, "randbest_f": 1.0, "randbest_cr": 0.2, "best_f": 0.4, "best_cr": 0.3}
    method = m.TASEA(initial=6, population=6, children=6, patience=2, **rates)
    checked(lambda x: next(values), SQUARE, budget=9, method=method)
    used = [args[-2] for _, args, _ in spy.calls]
    assert used == list(rates.values()) and spy.calls[0][1][2] == 0.7
    assert method.to_json()["settings"].items() >= rates.items() and "best_f" not in m.TASEA().to_json()["settings"]


def test_tasea_switches_strategy_on_a_scripted_history(spy):
    spy(de, "crossover"), spy(de, "best_1"), spy(prescreening, "sammon"), spy(kriging, "fit")
    values = iter([*range(10, 22), 50, 50, 50, 50, 5, 4, 50, 50])
    method = m.TASEA(initial=12, population=8, children=20, training=10, local_extra=5, patience=3)
    checked(lambda x: next(values), [(0, 1)] * 8, budget=20, method=method)
    by_name = {
        name: [args for called, args, _ in spy.calls if called == name]
        for name in ("crossover", "best_1", "sammon", "fit")
    }
    # current-to-best, then current-to-randbest from N_f = 3, then best/1 after each improvement
    assert [args[2] for args in by_name["crossover"]] == [0.8, 0.8, 0.6, 0.6, 0.6, 0.9, 0.9, 0.8]
    assert [args[2] for args in by_name["best_1"]] == [0.2, 0.2]
    training = [10, 10, 10, 10, 10, 14, 14, 10]  # the local model has μ + γ points
    assert [tuple(args[0].shape) for args in by_name["fit"]] == [(n, 4) for n in training]
    assert [tuple(args[0].shape) for args in by_name["sammon"]] == [(n + 20, 8) for n in training]


@pytest.mark.parametrize("criterion", ["ei", "pi", "lcb"])
def test_tasea_picks_among_the_top_three(spy, criterion):
    spy(prescreening.Prescreen, "__call__")
    method = m.TASEA(initial=20, population=15, criterion=criterion)
    results = [checked(s, [(0, 1)] * 6, budget=50, method=method, seed=seed) for seed in range(5)]
    ranks = {
        int((args[3][scores.argsort()] - torch.from_numpy(x)).norm(dim=1).argmin())
        for (_, args, scores), x in zip(
            spy.calls, np.vstack([result.history.x[20:] for result in results]), strict=True
        )
    }
    assert ranks == {0, 1, 2}
    assert np.median([result.fun / result.history.y[:20].min() for result in results]) < 0.2


@pytest.mark.parametrize("noisy", [False, True])
def test_tasea_reflects_its_children_and_interpolates_unless_told_of_noise(spy, noisy):
    spy(kriging, "fit"), spy(de, "crossover"), spy(prescreening.Prescreen, "__call__")
    rng = np.random.default_rng(0)
    fun = lambda x: s(x) + 0.2 * rng.normal()  # noqa: E731
    gpsade.minimize(fun, [(0, 1)] * 2, budget=61, method=m.TASEA(initial=60), noisy=noisy, seed=0, device="cpu")
    (_, _, trials), (_, (x, y), model), (_, (*_, children, _), _) = spy.calls
    trials = trials.flatten(0, 1)
    assert ((trials < 0) | (trials > 1)).any() and torch.allclose(children, 1 - (1 - trials.abs()).abs())
    misfit = (model.predict(x) - y).abs().max()
    assert misfit > 0.3 if noisy else misfit < 0.01


@pytest.mark.parametrize(("dim", "modelled"), [(49, 49), (50, 4)])
def test_gpeme_maps_from_fifty_variables(spy, dim, modelled):
    spy(kriging, "fit")
    checked(s, [(0, 1)] * dim, budget=101, method="gpeme")
    assert spy.calls[0][1][0].shape == (100, modelled)


class OwnGP(gpytorch.models.ExactGP):
    def __init__(self, x, y):
        super().__init__(x, y[:, 0], gpytorch.likelihoods.GaussianLikelihood())
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel())

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(0 * x[:, 0], self.kernel(x))


@pytest.mark.parametrize("method", [m.TASEA, m.GPEME])
@pytest.mark.parametrize("kind", ["botorch", "gpytorch"])
def test_a_users_own_model_takes_the_place_of_ours(spy, method, kind, tmp_path):
    from botorch.models import SingleTaskGP

    spy(kriging, "fit")
    settings = method(initial=10, population=10, model=SingleTaskGP if kind == "botorch" else OwnGP)
    result = checked(s, budget=16, method=settings, journal=tmp_path / "j")
    assert not spy.calls and np.median(result.history.y[10:]) < np.median(result.history.y[:10]) / 2


@pytest.mark.parametrize("dim", [10, 30])
def test_cr_is_low_if_separable_and_high_if_rotated_throughout_a_run(spy, dim):
    spy(de, "crossover")

    def rates(name):
        spy.calls.clear()
        problem, budget = gpsade.problems.get(name, dim), (ei_hdmr_de.RENEWAL + 20) * dim
        gpsade.minimize(problem.fun, problem.bounds, budget=budget, method=m.EIHDMRDE(threshold=1, window=20), seed=0)
        return {float(args[2]) for _, args, _ in spy.calls}

    separable, rotated = rates("shifted-ellipsoid"), rates("rotated-rastrigin")
    assert max(separable) < 1e-6 and len(rotated) == 2 and min(rotated) > 0.6


def test_ei_hdmr_de_uses_its_rates_and_samples_the_axes_and_planes(spy):
    spy(de, "crossover"), spy(ei_hdmr_de, "scale_factors"), spy(de, "among_best")
    fun = lambda x: x.sum() + 12 * (x[0] - 0.5) * (x[1] - 0.5)  # noqa: E731
    x = checked(fun, [(0, 1)] * 3, budget=15 + 10 + 1, method="ei-hdmr-de").history.x
    assert (np.abs(x[15:25] - 0.5).sum(1) == [0] + [0.5] * 6 + [1] * 3).all()
    assert [call[0] for call in spy.calls] == ["among_best"] * 2 + ["scale_factors"] * 2 + ["crossover"]
    assert float(spy.calls[-1][1][2]) == pytest.approx(3 / (3 + 3 * 0.5))  # Eq. 27


def test_f_follows_ei_even_where_ei_underflows():
    x = rand(20, 1)
    model = kriging.fit(x, 1e3 * x[:, 0], nugget=(1e-8, 1e-8))
    places = torch.linspace(0.3, 0.9, 7, dtype=x.dtype)[:, None]
    mean, deviation = model.posterior(places)
    factors = ei_hdmr_de.scale_factors(model, places - 0.1, places + 0.1)[:, 0]
    assert not acquisition.log_expected_improvement(mean, deviation, model.y.min()).exp().any()
    assert factors[((mean - model.y.min()) / deviation).argsort()].tolist() == pytest.approx(np.linspace(1, 0.1, 7))


def test_the_gate_opens_and_closes_and_no_prediction_reaches_the_history(spy):
    spy(m.EIHDMRDE, "_stand_in")
    rng, opened = np.random.default_rng(0), []

    def fun(x):
        opened.append(len(spy.calls))
        return s(x) if len(opened) <= 120 else 5 * rng.random()

    result = checked(fun, [(0, 1)] * 4, budget=260, method="ei-hdmr-de")
    assert opened[119] > 10 and opened[-1] == opened[160]
    assert result.history.y[:120].tolist() == [s(x) for x in result.history.x[:120]]


def planted(x):
    return float(
        ((x - 0.3) ** 2).sum() + 6 * (x[1] * x[7] + x[7] * x[20] + x[3] * x[29]) + 3 * (x[10] + x[11] - x[12]) ** 2
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["plain", "offset", "noisy"])
def test_decompose_finds_planted_groups(form, seed):
    rng = np.random.default_rng(seed)
    fun = {
        "plain": planted,
        "offset": lambda x: planted(x) + 1e6,
        "noisy": lambda x: planted(x) * (1 + 0.05 * rng.normal()),
    }[form]
    found = gpsade.decompose(fun, [(-1, 1)] * 30, budget=1000, seed=seed)
    assert sorted(found.groups) == [[1, 7, 20], [3, 29], [10, 11, 12]] and len(found.separable) == 22
    assert found.complete and found.nfev <= (1000 if form == "noisy" else 600)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["dixon-price", "rosenbrock"])
def test_decompose_finds_a_chain_whole(name, seed):
    problem = gpsade.problems.get(name, 20)
    found = gpsade.decompose(
        lambda x: problem.fun(x[:20]) + x[20] ** 4, [problem.bounds[0]] * 21, budget=1000, seed=seed
    )
    assert found.complete and found.groups == [list(range(20))] and found.separable == [20]


def test_decompose_takes_no_rounding_or_slight_noise_for_an_interaction():
    rng = np.random.default_rng(0)
    fun = lambda x: 100 * x[0] * x[1] + np.sin(3 * x[2]) + 1e-3 * x[3]  # noqa: E731
    for blurred in (lambda x: float(f"{fun(x):.7g}"), lambda x: fun(x) + 1e-3 * rng.normal()):
        assert gpsade.decompose(blurred, [(0, 1)] * 5, budget=300, seed=0).groups == [[0, 1]]


def test_decompose_with_names_and_with_too_small_a_budget():
    bounds = {"idle": (0, 1), "a": (0, 1), "pinned": (2, 2), "b": (0, 1), "big": (0, 1)}
    fun = lambda p: p["a"] * p["b"] + 5 * p["big"]  # noqa: E731
    found = gpsade.decompose(fun, bounds, budget=100, seed=0)
    assert found.groups == [["a", "b"]] and found.importance.argmax() == 4 and found.importance[[0, 2]].max() < 1e-3
    short = gpsade.decompose(fun, bounds, budget=14, seed=0)
    assert not short.complete and short.nfev <= 14 and short.groups == [["idle", "a", "b", "big"]]


def test_tmao_searches_only_the_coupled_variables_and_keeps_its_distance(spy):
    spy(gmdh, "fit"), spy(first_level.Axes, "optima")
    method = m.TMAO(restart=False, first_share=0.7)
    result = checked(lambda x: s(x) + 4 * (x[1] - x[4]) ** 2, [(0, 1)] * 6, budget=130, method=method)
    assert {args[0].shape[1] for _, args, _ in spy.calls[1:]} == {2}
    last = result.history.x[-8:]
    assert (last == spy.calls[0][2].numpy())[:, [0, 2, 3, 5]].all()
    assert result.fun < result.history.y[:13].min() / 10
    assert torch.pdist(torch.from_numpy(last)).min() > 0.05
    assert checked(s, SQUARE, budget=60, method=dataclasses.replace(method, restart=True)).nfev == 60


@pytest.mark.parametrize(
    ("settings", "offset", "coupled"),
    [({}, 0, 2), ({"tolerance": 0}, 0, 4), ({}, 1e4, 2), ({"divisor": "value"}, 0, 2), ({"divisor": "value"}, 1e4, 0)],
)
def test_tmaos_tolerance_and_divisor_decide_what_is_coupled(spy, settings, offset, coupled):
    spy(m.TMAO, "_second_level")
    fun = lambda x: offset + s(x) + 9 * x[0] * x[1] + 1e-4 * x[2] * x[3]  # noqa: E731
    checked(fun, [(0, 1)] * 6, budget=70, method=m.TMAO(first_share=0.9, restart=False, **settings))
    assert sum(int(args[3].sum()) for _, args, _ in spy.calls) == coupled


def test_tmaos_inner_search_finds_the_best_point_that_keeps_its_distance():
    best, rng = rand(1, 20), torch.Generator().manual_seed(0)
    found = m.TMAO()._sample(lambda x: (x - best).norm(dim=-1), best, best, rng)
    assert 0.05 < (found - best).norm() < 0.052


def test_a_new_cut_waits_until_the_second_level_has_had_its_share(monkeypatch):
    cuts, real = [], tmao.model_axes

    def watched(archive, *args, **options):
        start = archive.spent
        axes = yield from real(archive, *args, **options)
        cuts.append((start, archive.spent))
        return axes

    monkeypatch.setattr(tmao, "model_axes", watched)
    checked(lambda x: x.sum() ** 2, [(0, 1)] * 4, budget=260, method=m.TMAO(tolerance=0, settled=1e9, window=20))
    assert len(cuts) > 1
    assert all(again - end >= 0.7 * (again - start) for (start, end), (again, _) in itertools.pairwise(cuts))


def test_tmao_stops_once_its_best_point_has_stayed_put_five_times(monkeypatch):
    bests, real = [], tmao.mas_criteria

    def watched(archive, x, y):
        bests.append(archive.x[archive.best()][0, :2].numpy())
        return real(archive, x, y)

    monkeypatch.setattr(tmao, "mas_criteria", watched)
    result = checked(lambda x: s(x) + 4 * x[0] * x[1], [(0, 1)] * 3, budget=200, method=m.TMAO(restart=False))
    bests = np.array([*bests, result.x[:2]])
    calm = np.linalg.norm(np.diff(bests, axis=0), axis=1) <= 0.01 * np.linalg.norm(bests[:-1], axis=1)
    assert calm[-5:].all() and not calm[-6] and result.message == "the method's stopping rule was met"
    assert not any(calm[i : i + 5].all() for i in range(len(calm) - 5))


def test_tmao_places_a_separable_variable_between_the_levels_of_its_grid():
    between = 100.5 / (first_level.GRID - 1)
    cut, levels = torch.full((2,), 0.9, dtype=torch.float64), torch.linspace(0, 1, 9, dtype=torch.float64).expand(2, -1)
    values = torch.stack([(levels[0] - between) ** 2, levels[1]])
    axes = first_level.Axes(hdmr.fit_axes(regression.fit_polynomial, cut, levels, values), levels, None)
    assert axes.optima().tolist() == pytest.approx([between, 0], abs=3e-5)


def test_tmao_trusts_the_surrogate_with_the_least_leave_one_out_error():
    x = rand(60, 2)
    assert tmao.most_accurate(x, (x - 0.3).square().sum(-1))[0] in ("polynomial", "mls")
    assert tmao.most_accurate(x, torch.sin(7 * x).sum(-1))[0] == "kriging"


@pytest.mark.parametrize("name", ["de", "jade", "jde", "sade", "epsde"])
def test_the_baselines_converge(name):
    result = gpsade.minimize(
        lambda x: ((x - 0.3) ** 2).sum(1), [(0, 1)] * 4, budget=7000, method=name, seed=0, vectorized=True, target=1e-6
    )
    assert result.fun <= 1e-6


def test_tmao_gives_a_separable_problems_axes_the_budget_that_they_need():
    """No axis reaches an R² of 1. The usual 0.9 would end an axis whenever its few samples alias the ripple."""
    ripple = lambda x: float(np.sin(25 * x + np.arange(6)).sum())  # noqa: E731
    result = checked(ripple, [(0, 1)] * 6, budget=200, method=m.TMAO(restart=False, accuracy=1))
    on_axes = (result.history.x != result.history.x[0]).sum(-1) <= 1
    assert on_axes.sum() > 0.75 * 200 and result.fun < -5.9
