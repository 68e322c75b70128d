"""Margins, what limits cost, and standard errors, against closed forms and SciPy."""

import contextlib
import math
import pickle
from unittest import mock

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import gpsade
from gpsade import Fit, Integer, Real
from gpsade.kernels import taylor
from gpsade.surrogate.insight import Insight

BOUNDS = {"a": (0.1, 4), "b": Real(0.1, 4, log=True), "c": (1, 2)}


def part(p):
    mass = p["a"] + 4 * p["b"] + p["c"]
    return {"mass": mass, "saving": -mass, "gain": 80e6 * p["a"] * p["b"], "stress": [3 * p["a"], 100 + p["b"]]}


@pytest.mark.parametrize(("objective", "sign"), [({"mass": "min"}, 1), ({"saving": "max"}, -1)])
def test_limits_bounds_and_costs(objective, sign):
    result = gpsade.minimize(part, BOUNDS, budget=60, seed=0, goals=objective | {"gain": ">= 8e7", "stress": "<= 160"})
    gain, stress = result.limits
    assert (gain.binds, stress.binds, stress.met) == (True, False, True) and result.at_bounds == {"c": "lower"}
    assert stress.value == 100 + result.x["b"] and stress.margin == 160 - stress.value
    (cost,) = result.costs()
    assert cost.slope == pytest.approx(sign * 2 / 80e6, rel=0.02)  # the least mass is 4 √(gain / 80e6) + 1
    assert (
        cost.text
        == f"1meg less gain would {'lower mass' if sign > 0 else 'raise saving'} by {abs(cost.slope) * 1e6:.3g}"
    )
    with mock.patch.object(taylor, "Taylor", side_effect=AssertionError("printing fits no model")):
        printed = str(result)
        assert "binds" in printed and "binds" in result._repr_html_()
    assert "c: 1, at its lower bound" in printed and "stress <= 160: 100.5, met" in printed


@pytest.mark.parametrize("seed", [0, 2, 3, 11])
def test_a_cost_agrees_with_solving_again_at_a_moved_limit(seed):
    def beam(x):
        return {"volume": x.sum(), "sag": ([61, 37, 19, 7, 1] / x**3).sum(), "heights": x}

    def least(sag, height):
        limit = {"type": "ineq", "fun": lambda x: sag - beam(x)["sag"]}
        return scipy.optimize.minimize(np.sum, [5] * 5, bounds=[(1, height)] * 5, constraints=limit, tol=1e-12).fun

    goals = {"volume": "min", "sag": "<= 1", "heights": "<= 5.4"}
    by_sag, by_height = gpsade.minimize(beam, [(1, 10)] * 5, budget=120, seed=seed, goals=goals).costs()
    assert by_sag.slope == pytest.approx((least(1.001, 5.4) - least(1, 5.4)) / 0.001, rel=0.03)
    assert by_height.slope == pytest.approx((least(1, 5.401) - least(1, 5.4)) / 0.001, rel=0.03)


def test_far_points_with_huge_values_do_not_bend_the_costs():
    beam = gpsade.problems.get("welded-beam")

    def solved(eased):
        limits = {"type": "ineq", "fun": lambda x: eased - np.array(beam.fun(x)[1])}
        options = {"bounds": beam.bounds, "constraints": limits, "tol": 1e-12}
        return scipy.optimize.minimize(lambda x: beam.fun(x)[0], [0.2, 3.5, 9, 0.21], **options)

    best, rng, (low, high) = solved(-1e-7), np.random.default_rng(0), np.transpose(beam.bounds)
    x = np.vstack(
        [
            best.x * (1 + np.geomspace(1e-4, 0.1, 20)[:, None] * rng.normal(size=(20, 4))),
            rng.uniform(low, high, (50, 4)),
        ]
    )
    x = np.vstack([best.x, x.clip(low, high)])
    data = (x, *zip(*map(beam.fun, x)))
    costs = gpsade.Optimizer(beam.bounds, budget=1, n_constraints=7, data=data).result().costs()
    expected = [(solved(1e-4 * np.eye(7)[j] - 1e-7).fun - best.fun) / 1e-4 for j in (0, 1, 2, 6)]
    assert [cost.slope for cost in costs] == pytest.approx(expected, rel=0.03)


def test_a_cheap_constraint_takes_its_share_of_the_cost_or_the_cost_is_unknown():
    result = gpsade.minimize(
        lambda x: (x @ x, [1 - x[0]]),
        [(0, 3)] * 3,
        budget=50,
        seed=0,
        n_constraints=1,
        constraints=lambda x: x[0] - x[1],
    )
    assert result.costs()[0].slope == pytest.approx(-4, rel=0.03)  # x0 = x1 = 1 - bound
    (without,) = pickle.loads(pickle.dumps(result)).costs()
    assert math.isnan(without.slope) and "isn't known" in without.text


def test_an_infeasible_answer_says_which_limit_and_by_how_much():
    result = gpsade.minimize(part, BOUNDS, budget=30, seed=0, goals={"mass": "min", "stress": (None, 100)})
    assert not result.costs() and "stress <= 100: 100.1, violated by 0.1" in str(result)


TIMES = np.linspace(0, 4, 40)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


MEASURED = decay(TIMES, 2.5, 1.3, 0.5) + 0.05 * np.random.default_rng(0).normal(size=40)


@pytest.mark.parametrize("sigma", [None, 0.2])
def test_standard_errors_agree_with_curve_fit(sigma):
    bounds = {"height": (0, 5), "rate": Real(0.1, 10, log=True), "floor": (-1, 1)}
    goals = {"curve": Fit(MEASURED, sigma)}
    result = gpsade.minimize(lambda p: decay(TIMES, **p), bounds, budget=80, seed=0, goals=goals)
    given = {} if sigma is None else {"sigma": np.full(40, sigma), "absolute_sigma": True}
    covariance = scipy.optimize.curve_fit(decay, TIMES, MEASURED, [2, 1, 0], **given)[1]
    errors, found = np.sqrt(covariance.diagonal()), result.uncertainty()
    assert list(found.standard_errors.values()) == pytest.approx(errors, rel=0.03) and not found.undetermined
    assert found.correlation == pytest.approx(covariance / np.outer(errors, errors), abs=0.03)


@pytest.mark.parametrize("measured", [MEASURED, decay(TIMES, 2.5, 1.3, 0.5)], ids=["scattered", "exact"])
def test_parameters_that_the_data_cannot_determine(measured):
    bounds = {"a": (1, 3), "b": (1, 3), "rate": (0.5, 3), "idle": (0, 1), "halves": Integer(0, 3)}
    result = gpsade.least_squares(
        lambda p: decay(TIMES, p["a"] * p["b"], p["rate"], p["halves"] / 2) - measured, bounds, budget=120, seed=0
    )
    found = result.uncertainty()
    assert found.undetermined == ["a", "b", "idle"] and found.standard_errors["rate"] < 0.1


def test_too_few_evaluations_give_no_standard_errors():
    result = gpsade.least_squares(lambda x: x - 0.3, [(0, 1)] * 4, budget=4)
    with pytest.raises(ValueError, match="needs 7 distinct successes, not 4"):
        result.uncertainty()


def exact_errors(residuals, x, variances=1.0):
    """J⁺ Σ J⁺ᵀ, with the function's own Jacobian."""
    inverse = np.linalg.pinv(scipy.optimize.approx_fprime(x, residuals, 1e-7 * np.abs(x)))
    return np.sqrt((inverse * variances @ inverse.T).diagonal())


def fitted(curve, bounds, measured=MEASURED, sigma=0.05, budget=45, **options):
    return gpsade.minimize(curve, bounds, budget=budget, seed=0, goals={"curve": Fit(measured, sigma)}, **options)


@pytest.mark.parametrize(("height", "free"), [(Real(0, 5, step=0.001), True), (Real(0, 5, step=0.5), False)])
def test_a_stepped_parameter_is_held_only_if_its_next_value_is_ruled_out(height, free):
    result = fitted(lambda x: decay(TIMES, *x, 0.5), [height, (0.1, 5)])
    both = exact_errors(lambda x: decay(TIMES, *x, 0.5) / 0.05, result.x)
    alone = exact_errors(lambda x: decay(TIMES, 2.5, *x, 0.5) / 0.05, result.x[1:])
    assert list(result.uncertainty().standard_errors.values()) == pytest.approx(both if free else alone, rel=0.03)


def test_a_solver_that_prints_three_decimals_still_gives_standard_errors():
    result = fitted(lambda x: decay(TIMES, *x, 0.5).round(3), [(0, 5), (0.1, 5)], budget=60)
    expected = exact_errors(lambda x: decay(TIMES, *x, 0.5) / 0.05, result.x)
    assert list(result.uncertainty().standard_errors.values()) == pytest.approx(expected, rel=0.1)


def test_shares_that_sum_to_one_have_the_error_of_either():
    def mixture(x):
        return decay(TIMES, 2.5 * x[0], 1, 0.5) + decay(TIMES, 2.5 * x[1], 2, 0)

    result = fitted(mixture, [(0, 1)] * 2, budget=20, constraints=scipy.optimize.LinearConstraint([1, 1], 1, 1))
    (expected,) = exact_errors(lambda x: mixture([x[0], 1 - x[0]]) / 0.05, result.x[:1])
    assert list(result.uncertainty().standard_errors.values()) == pytest.approx([expected] * 2, rel=0.03)


@pytest.mark.parametrize("seed", [0, 1, 8])  # the last two converge in a few steps, and leave a crowd at the answer
def test_a_prior_keeps_its_sigma_beside_a_curve_that_has_none(seed):
    goals = {"curve": Fit(MEASURED), "prior": Fit(1.25, sigma=0.2)}
    result = gpsade.minimize(
        lambda x: {"curve": decay(TIMES, *x, 0.5), "prior": x[1]}, [(0, 5), (0.1, 5)], budget=40, seed=seed, goals=goals
    )
    scatter = np.sum((result.outputs["curve"] - MEASURED) ** 2) / 39
    expected = exact_errors(lambda x: np.append(decay(TIMES, *x, 0.5), x[1] / 0.2), result.x, [scatter] * 40 + [1])
    with pytest.warns(UserWarning, match="sigma"):
        assert list(result.uncertainty().standard_errors.values()) == pytest.approx(expected, rel=0.03)


def test_an_unsure_direction_makes_no_error_too_small():
    times, bounds = np.geomspace(0.03, 30, 30), [(0.1, 5), (0.05, 2), (0.1, 5), (2.5, 20)]

    def curve(x):
        return decay(times, x[0], 1 / x[1], 0) + decay(times, x[2], 1 / x[3], 0)

    rng, ratios = np.random.default_rng(1), []
    for truth, budget in zip(rng.uniform(*np.transpose(bounds), (7, 4)), [22] * 5 + [45] * 2):
        result = fitted(curve, bounds, curve(truth) + 0.01 * rng.normal(size=30), 0.01, budget=budget)
        with contextlib.suppress(ValueError):  # too unsure to say
            errors = list(result.uncertainty().standard_errors.values())
            ratios += list(errors / exact_errors(lambda x: curve(x) / 0.01, result.x))
    assert min(ratios) > 0.7 and np.isfinite(ratios).sum() >= 8


def test_importance_is_trusted_only_where_it_is_right_over_the_whole_box(tmp_path):
    """The exact indices are SciPy's, of the function itself."""

    def fun(x):
        return {
            "smooth": x[0] * x[1] + 0.3 * np.exp(x[2]),
            "wavy": np.sin(3 * x[0]) * x[1] ** 4 + np.sin(5 * x[2]) ** 2,
        }

    def known(x):
        data = x, [fun(point) for point in x]
        return gpsade.Optimizer([(-1, 2)] * 4, budget=1, goals={"smooth": "min"}, data=data).result()

    x = 3 * scipy.stats.qmc.LatinHypercube(4, seed=0).random(50) - 1
    smooth, wavy = Insight(known(x), "smooth"), Insight(known(x / 3), "wavy")
    assert wavy.explained() > 0.9 and wavy.spanned == pytest.approx([1 / 3] * 4, abs=0.02)
    known(x / 3).report(tmp_path / "report.html")
    assert "Beyond them the model extrapolates" in (tmp_path / "report.html").read_text("utf-8")
    box = [scipy.stats.uniform(-1, 3)] * 4
    exact = scipy.stats.sobol_indices(func=lambda x: fun(x)["smooth"], n=4096, dists=box, random_state=0).total_order
    assert smooth.trust() > 0.9 and smooth.importance() == pytest.approx(exact, abs=0.05) and wavy.trust() < 0.5
