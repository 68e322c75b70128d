"""Cheap constraints at any scale, and sets that are thin."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpsade
from gpsade import Choice, Integer, Real
from tests.support import SQUARE, checked, s


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize(
    "form",
    [
        lambda total: LinearConstraint([[1, 1]], total, total),
        lambda total: {"type": "EQ", "fun": lambda x: x.sum() - total},
        lambda total: lambda x: [x.sum() - total, total - x.sum()],
        lambda total: [lambda x: x.sum() / total - 1, NonlinearConstraint(np.sum, total, np.inf)],
    ],
    ids=["linear", "dict", "two inequalities", "two of different forms"],
)
def test_an_equality_holds_at_any_scale(form, unit):
    result = checked(
        lambda x: np.sum((x / unit - [20, 30]) ** 2),
        [(unit, 100 * unit)] * 2,
        constraints=form(100 * unit),
        ordinary=False,
    )
    assert result.nfev == 24 and result.x / unit == pytest.approx([45, 55], abs=0.05)
    assert np.abs(result.history.x.sum(1) / unit - 100).max() < 2e-7


@pytest.mark.parametrize(
    ("bounds", "constraints", "error"),
    [
        ([Real(1e-12, 1e-3, log=True)] * 2, LinearConstraint([[1, 1]], 1e-10, 1e-10), lambda x: x.sum() / 1e-10 - 1),
        ([(1e9, 1e9 + 10)] * 2, LinearConstraint([[1, -1]], 0, 0), lambda x: (x[0] - x[1]) / 1e4),
        ([(-1, 1)] * 3, lambda x: [x @ x - 0.5, 0.5 - x @ x], lambda x: x @ x - 0.5),
        ([(0, 1)] * 4, lambda x: x[:3] - x[[1, 2, 0]], lambda x: np.ptp(x[:3])),
        (SQUARE, lambda x: 1 - x[0], lambda x: 1 - x[0]),
        ([(0, 1)] * 3, lambda x: abs(x.sum() - 1), lambda x: x.sum() - 1),
    ],
    ids=["nine decades", "a narrow range", "a sphere", "a ring of three", "against a bound", "an absolute value"],
)
def test_other_sets_without_volume(bounds, constraints, error):
    result = checked(s, bounds, budget=20, constraints=constraints, ordinary=False)
    assert result.nfev == 20 and max(abs(error(x)) for x in result.history.x) < 3e-9
    assert np.ptp(result.space.to_unit(result.history.x), axis=0).max() > 0.01  # it moves along the set


@pytest.mark.parametrize("variable", [Real(0, 0.5, step=0.1), Choice([0.2, 0.1, 0.5, 0.4, 0.3, 0.0])])
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_round_off_is_no_violation(variable, unit):
    bounds = {"a": variable, "b": variable}
    result = gpsade.minimize(lambda p: 0, bounds, budget=36, constraints=lambda p: (p["a"] + p["b"] - 0.3) * unit)
    assert result.nfev == 10 and result.message.startswith("space exhausted")


@pytest.mark.parametrize("bounds", [SQUARE, [(0.1, 0.1), (0.2, 0.2)]])
@pytest.mark.parametrize("constraint", [LinearConstraint([[1, 1]], ub=0.3), lambda x: x[0] + x[1] - 0.3])
def test_a_start_on_the_limit_is_allowed_and_one_beyond_is_not(bounds, constraint):
    assert checked(s, bounds, budget=1, x0=[0.1, 0.2], constraints=constraint).x.tolist() == [0.1, 0.2]
    with pytest.raises(ValueError, match="violates"):
        checked(s, x0=[0.1, 0.2 + 1e-12], constraints=constraint)


@pytest.mark.parametrize("method", ["gpsade", "jade"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_whole_number_mixture(method, seed):
    goal, total = np.array([5, 10, 14, 19, 24, 28]), LinearConstraint(np.ones((1, 6)), 100, 100)
    options = {"budget": 60, "seed": seed, "constraints": total, "method": method, "ordinary": False}
    result = checked(lambda x: np.sum((x - goal) ** 2), [Integer(0, 100)] * 6, **options)
    assert result.nfev == 60 and (result.history.x.sum(1) == 100).all()
    assert result.fun <= (4 if method == "gpsade" else 500)


def test_equalities_over_steps_choices_and_weights():
    gauges = Choice([0.8, 1.5, 1.0, 1.2, 2.5])
    bounds = {"a": gauges, "b": gauges, "c": Real(0, 5, step=0.05), "m": Integer(0, 999), "n": Integer(0, 999)}

    def gaps(p):
        return np.array([p["a"] + p["b"] + p["c"] - 4, 7 * p["m"] + 11 * p["n"] - 5000])

    result = gpsade.minimize(lambda p: p["c"], bounds, budget=25, seed=0, constraints=[gaps, lambda p: -gaps(p)])
    assert result.nfev == 25 and max(abs(gaps(result.space.present(x))).max() for x in result.history.x) < 1e-12


@pytest.mark.parametrize(("high", "message"), [(3, "space exhausted"), (1000, "no further allowed point")])
def test_exhaustion_is_claimed_only_where_it_is_proved(high, message):
    result = checked(
        s, [Integer(0, high)] * 4, budget=40, constraints=LinearConstraint([[1] * 4], 3, 3), ordinary=False
    )
    expected = {x for x in itertools.product(range(4), repeat=4) if sum(x) == 3}
    assert set(map(tuple, result.history.x)) == expected and result.message.startswith(message)


@pytest.mark.parametrize(
    "constraint",
    [lambda x: x.sum() <= 1, lambda x: [x[0] - 2, bool(x[1] < 0.1)], {"type": "ineq", "fun": lambda x: x[0] > 0.5}],
)
def test_a_comparison_is_warned_of_before_any_evaluation(constraint):
    with pytest.warns(UserWarning, match="booleans"):
        gpsade.Optimizer(SQUARE, budget=5, constraints=constraint)


def test_a_linear_constraint_on_a_choice_is_warned_of(recwarn):
    bounds = {"w": (0, 1), "gauge": Choice([0.8, 1.0, 1.2])}
    gpsade.Optimizer(bounds, budget=5, constraints=LinearConstraint([[1, 0]], ub=0.5))
    assert not recwarn
    with pytest.warns(UserWarning, match="'gauge'.*position"):
        gpsade.Optimizer(bounds, budget=5, constraints=LinearConstraint([[1, 1]], ub=1.5))


@pytest.mark.parametrize("seed", range(4))
def test_several_equalities_of_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    weights = np.vstack([np.ones(10), rng.integers(1, 20, (seed // 2 + 1, 10))])
    totals = weights @ rng.integers(0, 30, 10)
    result = checked(s, [Integer(0, 50)] * 10, constraints=LinearConstraint(weights, totals, totals), ordinary=False)
    assert result.nfev == 24 and (result.history.x @ weights.T == totals).all()


def test_a_single_allowed_point_is_paid_for_once():
    result = checked(s, constraints=LinearConstraint([[1, 1], [1, -1]], [1, 0], [1, 0]), ordinary=False)
    assert result.nfev == 1 and result.message.startswith("no further allowed point")


def test_a_nonlinear_equality_of_whole_numbers_is_searched_quietly(capfd):
    result = checked(np.sum, [Integer(1, 400)] * 3, constraints=NonlinearConstraint(np.prod, 360, 360), ordinary=False)
    assert result.nfev == 24 and (result.history.x.prod(1) == 360).all() and capfd.readouterr() == ("", "")


def test_a_masked_constraint_is_violated():
    result = checked(s, constraints=lambda x: np.ma.masked if x[0] < 0.5 else -1.0)
    assert result.history.x[:, 0].min() >= 0.5 and math.isfinite(result.fun)
