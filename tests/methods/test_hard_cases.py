"""Faults that users of other optimizers have met, over every method."""

import contextlib
import functools
import itertools
import random
import warnings

import numpy as np
import pytest
import torch

import gpsade
from tests.support import METHODS, SQUARE, checked, every_method, forked, s


@functools.cache
def plain(method):
    return checked(s, method=method).fun


def test_the_list_covers_every_method():
    assert {method.name for method in METHODS} == set(gpsade.methods.NAMES)


@every_method
def test_known_points_nearly_coincide(method):
    x = 0.6 + 1e-12 * np.arange(30)[:, None] * [1, -1]
    assert checked(s, method=method, budget=10, data=(x, [s(p) for p in x]), ordinary=False).nfev == 10


@every_method
def test_one_variable_converges_and_goes_on(method):
    budget = 40 if method.name in ("ego", "turbo") else 200
    result = checked(s, [(0, 1)], method=method, budget=budget, ordinary=False)
    assert result.nfev == budget and result.fun < 1e-2


@every_method
def test_known_points_on_a_line(method):
    x = np.linspace(0.5, 1, 12)[:, None] * [1, 0.5] + [0, 0.4]
    new = checked(s, method=method, data=(x, [s(p) for p in x])).history.x
    assert np.abs(new[:, 1] - 0.4 - 0.5 * new[:, 0]).max() > 1e-3


@every_method
def test_one_point_known_three_times(method):
    result = checked(s, method=method, budget=16, data=([[0.9, 0.1]] * 3, [1, 1, 1.4]))
    assert result.data.y.tolist() == [1, 1, 1.4] and result.fun < 0.4


@every_method
def test_scale_and_offset_leave_the_quality(method):
    for transform in (lambda v: 1e8 + v, lambda v: 1e-30 * v, lambda v: 1e30 * v):
        result = checked(lambda x, t=transform: t(s(x)), np.array(SQUARE, dtype=np.float32), method=method)
        assert result.history.x.dtype == np.float64 and result.fun == transform(s(result.x))
        assert s(result.x) < 5e-3 or s(result.x) < 3 * plain(method)


@every_method
def test_a_huge_penalty_is_kept_raw_and_spoils_nothing(method):
    def median(fun):
        runs = [checked(fun, method=method, x0=[0.9, 0.5], seed=seed) for seed in range(3)]
        assert all(result.history.y[0] == fun([0.9, 0.5]) for result in runs)
        return np.median([result.fun for result in runs])

    penalised = median(lambda x: 1e300 if x[0] > 0.8 else s(x))
    assert penalised < 1e-2 or penalised < 5 * median(s)


@every_method
@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: min(s(x), 0.01)], ids=["constant", "plateau"])
def test_flat_objectives(method, fun):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert checked(fun, method=method, ordinary=False).nfev == 24


@every_method
def test_the_optimum_is_a_corner(method):
    budget = 30 if method.name in ("ego", "turbo") else 100
    assert checked(lambda x: x[0] + x[1], method=method, budget=budget, ordinary=False).nfev == budget


@every_method
def test_a_small_discrete_space_is_exhausted(method):
    result = checked(s, [gpsade.Integer(0, 2)] * 2, method=method, budget=20, ordinary=False)
    assert result.nfev == 9 and result.message == "space exhausted" and result.success
    assert result.x.tolist() == [0, 0]


@every_method
def test_results_come_back_in_any_order(method):
    optimizer = gpsade.Optimizer(SQUARE, budget=40, method=method, seed=0)
    trials = optimizer.ask(8)
    for trial in reversed(trials[1:]):
        optimizer.tell(trial, s(trial.x))
    more = optimizer.ask(8)
    assert len({tuple(trial.x) for trial in trials + more}) == len(trials + more)
    if method.name == "gpsade":
        assert len(trials) == len(more) == 8


@every_method
def test_values_that_are_not_finite_are_failures(method):
    first, bad = iter([True] * 3), itertools.cycle([np.nan, np.inf, -np.inf])
    result = checked(lambda x: next(bad) if next(first, False) or x[0] > 0.5 else s(x), method=method, budget=20)
    assert result.failures >= 3 and np.isnan(result.history.y[:3]).all() and result.x[0] <= 0.5 and result.nfev == 20


@pytest.mark.parametrize("bad", [np.inf, -np.inf])
def test_an_infinite_value_leads_where_nan_does(bad):
    def points(bad):
        first = iter([True])
        return checked(lambda x: bad if next(first, False) or x[0] > 0.5 else s(x), budget=12).history.x

    assert np.array_equal(points(bad), points(np.nan))


@every_method
def test_always_nan(method):
    result = checked(lambda x: np.nan, method=method, budget=16, ordinary=False)
    assert not result.success and result.x is None and np.isnan(result.fun) and "nan" in result.message


@every_method
def test_exceptions_are_recorded_and_the_run_goes_on(method):
    def fun(x):
        if x[0] < 0.25:
            raise RuntimeError("the mesh folded")
        return s(x)

    result = checked(fun, method=method, budget=20, x0=[0.1, 0.1])
    assert result.nfev == 20 and result.history.errors[0] == "RuntimeError: the mesh folded"
    assert [error is not None for error in result.history.errors] == (result.history.x[:, 0] < 0.25).tolist()


@every_method
def test_an_objective_that_always_raises_stops_the_run(method):
    with pytest.raises(NameError, match="misspelt") as caught:
        gpsade.minimize(lambda x: misspelt, SQUARE, budget=100, method=method)  # noqa: F821
    assert caught.value.result.nfev == 10 and caught.traceback[-1].name == "<lambda>"


@every_method
def test_no_rounding_step_outside_the_bounds(method):
    with np.errstate(invalid="raise"):
        assert (
            checked(lambda x: np.sqrt(0.9 - x[0]), [(0.3, 0.9)], method=method, budget=16, ordinary=False).failures == 0
        )


@every_method
def test_x0_comes_first_bit_for_bit(method):
    x0 = [[0.1 + 0.2, 0.9], [1 / 3, 0.3]]
    assert checked(s, [(0.3, 0.9)] * 2, method=method, budget=10, x0=x0).history.x[:2].tolist() == x0


@every_method
def test_pinned_variables(method):
    result = checked(lambda x: s(x[::2]), [(0, 1), (2.5, 2.5), (0, 1)], method=method, budget=14)
    assert (result.history.x[:, 1] == 2.5).all()
    assert np.array_equal(result.history.x[:, ::2], checked(s, method=method, budget=14).history.x)
    assert checked(s, [(2.5, 2.5)] * 2, method=method).nfev == 1


@every_method
def test_the_callers_state_changes_nothing(method):
    def meddler(x):
        random.seed(1), np.random.seed(1), torch.manual_seed(1)
        value, x[:] = s(x), -7
        return value

    @contextlib.contextmanager
    def default_dtype(dtype):
        torch.set_default_dtype(dtype)
        yield
        torch.set_default_dtype(torch.float32)

    options = {"method": method, "budget": 10 if method.name in ("ego", "turbo") else 16}
    expected = checked(s, **options).history.x
    assert np.array_equal(gpsade.minimize(meddler, SQUARE, seed=0, **options).history.x, expected)
    modes = (
        torch.no_grad(),
        torch.inference_mode(),
        default_dtype(torch.float16),
        torch.device("meta"),
        torch.autocast("cpu"),
    )
    for mode in modes:
        with mode:
            assert np.array_equal(checked(s, **options).history.x, expected), mode


@pytest.mark.own_seed
def test_ties_fall_the_same_way_in_another_process():
    code = """
        from tests.support import *
        print([checked(lambda x: round(s(x), 1), method=m, budget=18, ordinary=False).history.x.tolist() for m in METHODS])
    """
    own = [checked(lambda x: round(s(x), 1), method=m, budget=18, ordinary=False).history.x.tolist() for m in METHODS]
    assert forked(code).strip() == str(own)


@every_method
def test_data_informs_but_outside_rows_are_never_the_answer(method):
    x = np.random.default_rng(0).uniform(0.4, 1, (20, 2))
    x[:3] = [[0.3, 0.3], [0.2, 0.5], [0.35, 1.5]]
    result = checked(s, [(0.4, 1)] * 2, method=method, budget=5, data=(x, [s(p) for p in x]))
    assert result.nfev == 5 and (result.x >= 0.4).all() and result.fun <= min(s(p) for p in x[3:])


@every_method
def test_bounds_of_very_different_sizes(method):
    low, width = np.array([1e-9, 2e7]), np.array([1e-9, 4e7])
    result = checked(lambda x: s((x - low) / width), np.stack([low, low + width], 1), method=method)
    assert result.fun < 5e-3 or result.fun < 3 * plain(method)


@every_method
def test_constraints_of_both_kinds_with_an_integer(method):
    bounds = [(0, 1), (0, 1), gpsade.Integer(0, 3)]
    result = checked(
        lambda x: (s(x), [0.4 - x[1]]),
        bounds,
        method=method,
        n_constraints=1,
        constraints=lambda x: 0.5 - x[0],
        ordinary=False,
    )
    history = result.history
    assert result.nfev == 24 and (history.x[:, 0] >= 0.5).all() and (history.x[:, 2] % 1 == 0).all()
    assert result.feasible and result.fun == history.y[history.g[:, 0] <= 0].min()
