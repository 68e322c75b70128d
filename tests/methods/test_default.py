"""The default method's kernels, and what each of its parts is for."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import scipy.optimize
import torch
from torch.testing import assert_close

import gpsade
from gpsade.bench.run import Job, run
from gpsade.kernels import steps, taylor, warps
from gpsade.kernels.metric import Metric
from gpsade.methods.default import schedule, search
from tests.support import checked, rand, s, smooth


def error(method, problem, dim, budget):
    """The median over three instances."""
    return np.median([run(Job(method, problem, dim, budget, instance))["curve"][-1] for instance in (31, 32, 33)])


def fitted(x, y, transform, room=0):
    model = taylor.Taylor(transform, x, taylor.first_guess(x), room, noisy=False)
    model.condition(y)
    return model


X = rand(40, 4)
Y = torch.stack([smooth(X), X.prod(-1)])
TRANSFORM = taylor.InputTransform.around(X[:1], torch.eye(4) + 0.2 * rand(4, 4), X)


@pytest.mark.parametrize("outputs", [2, 50], ids=["few outputs", "more outputs than points"])
@pytest.mark.parametrize("bends", [None, X.new_tensor([[0.9, -0.7, 1e-12, 0.4]])], ids=["plain", "logarithms"])
def test_derivatives_agree_with_finite_differences(outputs, bends):
    model = fitted(X, rand(outputs, 2, seed=2) @ Y, TRANSFORM._replace(bends=bends))
    points, mixes, shifts = rand(3, 4, seed=1), rand(3, outputs, seed=3) / outputs, 1e-4 * torch.eye(4, dtype=X.dtype)
    for at, mix, means, gradients, hessian in zip(points, mixes, *model.expand(points, mixes)):
        assert_close(means, model.predict(at[None])[:, 0])
        assert_close(gradients, (model.predict(at + shifts) - model.predict(at - shifts)) / 2e-4, atol=1e-5, rtol=0)
        ahead, behind = (model.expand(at + sign * shifts, mix.expand(4, -1))[1] for sign in (1, -1))
        assert_close(hessian, mix @ (ahead - behind) / 2e-4, atol=1e-4, rtol=0)


def test_added_points_and_leave_one_out_equal_refitting():
    whole, grown, queries = fitted(X, Y, TRANSFORM), fitted(X[:37], Y[:, :37], TRANSFORM, room=3), rand(5, 4, seed=1)
    for i in range(37, 40):
        grown.add(X[i : i + 1], Y[:, i])
    assert_close(grown.predict(queries), whole.predict(queries))
    assert_close(
        whole.leave_one_out_errors()[:, -1], Y[:, -1] - fitted(X[:-1], Y[:, :-1], TRANSFORM).predict(X[-1:])[:, 0]
    )


def test_the_slopes_at_the_centre_and_their_variance_agree_with_finite_differences():
    """The centre is one of the points, so the deviation a short way from it is that of the slope, times the way."""
    model, shifts = fitted(X, Y, TRANSFORM), 1e-3 * torch.eye(4, dtype=X.dtype)
    slopes, covariance = model.slopes()
    assert_close(slopes, model.expand(X[:1], Y.new_zeros(1, 2))[1][0])
    assert_close(
        (covariance.diagonal() * model.variance).sqrt(), model.posterior(X[0] + shifts)[1] / 1e-3, rtol=0.02, atol=0
    )


@pytest.mark.parametrize(("coupling", "noise"), [(0, 0), (3, 0), (0, 0.5)])
def test_the_likelihood_finds_the_structure(coupling, noise):
    x = rand(90, 6)
    y = (torch.arange(1, 7) * x**2).sum(-1) + coupling * (x * x.roll(1, -1)).sum(-1) + noise * rand(90, seed=1)
    transform, parameters = taylor.InputTransform.around(x[:1], torch.eye(6, dtype=x.dtype), x), taylor.first_guess(x)
    for _ in range(15):
        model = taylor.Taylor(transform, x, parameters, 0, noisy=True)
        model.condition(y[None])
        parameters = model.relearn()
    deviations = (model.variance[0] * model.parameters.exp()).sqrt()
    assert deviations[taylor.AT.noise].item() == pytest.approx(noise / 12**0.5, rel=0.3, abs=1e-3)
    assert (deviations[taylor.AT.quadratic] > 0.1) == bool(coupling)


def test_a_wrong_values_nugget_grows_until_it_is_as_good_as_left_out():
    wrong, queries, nuggets, shifts = Y.clone(), rand(5, 4, seed=1), 0.0, []
    wrong[1, -1] += 3
    without = fitted(X[:-1], Y[:, :-1], TRANSFORM).predict(queries)
    for _ in range(4):
        model = taylor.Taylor(TRANSFORM, X, taylor.first_guess(X), 0, noisy=False, nuggets=nuggets)
        model.condition(wrong)
        nuggets = model.nuggets()
        shifts.append((model.predict(queries) - without).abs().max())
    assert nuggets[-1] > 100 * nuggets[:-1].max() and shifts[-1] < shifts[0] / 10


def test_warps_keep_order_and_sign_and_have_their_slopes():
    values = torch.linspace(-3, 40, 50, dtype=X.dtype)[None]
    family = warps.family(values, values.new_zeros(1, 1))
    assert (family(values).diff() > 0).all() and (family(values).sign() == values.sign()).all()
    assert_close(family.slope(values), (family(values + 1e-6) - family(values - 1e-6)) / 2e-6, rtol=1e-5, atol=0)
    assert_close(family.inverse(family(values)), values.expand(len(warps.FAMILY), 1, -1))


def test_steps_agree_with_slsqp():
    a, gradient, jacobian, values = (
        rand(5, 5),
        4 * rand(5, seed=1) - 2,
        rand(3, 5, seed=2) - 0.5,
        X.new_tensor([0.1, -0.05, -2]),
    )
    hessian, half = a @ a.mT + torch.eye(5), X.new_full((5,), 0.4)

    def reference(constraints):
        h, g = hessian.numpy(), gradient.numpy()
        return scipy.optimize.minimize(
            lambda x: g @ x + x @ h @ x / 2,
            np.zeros(5),
            method="SLSQP",
            bounds=[(-0.4, 0.4)] * 5,
            constraints=constraints,
            tol=1e-14,
        ).x

    assert steps.in_box(hessian[None], gradient, -half, half, rounds=4)[0].numpy() == pytest.approx(
        reference(()), abs=1e-5
    )
    problem = hessian[None], gradient, values, jacobian, -half[None], half[None]
    step = (solution := steps.constrained(*problem)).steps
    assert solution.status == steps.SOLVED and steps.constrained(*problem, iterations=2).status == steps.UNCONVERGED
    assert step[0].numpy() == pytest.approx(reference(scipy.optimize.LinearConstraint(jacobian, ub=-values)), abs=1e-5)


def test_a_step_breaks_no_limit_to_come_closer_to_one_beyond_reach():
    values, jacobian, half = X.new_tensor([5, -0.2]), X.new_tensor([[-1, -1], [1, 0]]), X.new_ones(1, 2)
    solution = steps.constrained(X.new_zeros(1, 2, 2), X.new_ones(2), values, jacobian, -half, half)
    assert solution.steps[0].tolist() == pytest.approx([0.2, 1], abs=0.01) and solution.status == steps.INFEASIBLE


def test_the_metric_makes_a_valley_round():
    rotation = torch.linalg.qr(rand(4, 4))[0]
    hessian, metric = rotation * X.new_tensor([1, 10, 1e3, 1e5]) @ rotation.mT, Metric.plain(X)
    for _ in range(25):
        metric = metric.towards(hessian, 0.5)
    assert torch.linalg.cond(metric.inverse_root @ hessian @ metric.inverse_root) < 1.1


def test_quadratics_are_solved():
    assert error("gpsade", "shifted-ellipsoid", 30, 140) < 1e-8 and error("gpsade", "rotated-ellipsoid", 10, 140) < 1e-8


def test_the_global_layer_sees_through_a_ripple():
    assert (
        error("gpsade", "rotated-rastrigin", 12, 400)
        < error("gpsade(global_layer=False)", "rotated-rastrigin", 12, 400) / 2
    )


@pytest.mark.parametrize(("problem", "probes"), [("rotated-ellipsoid", 0), ("shifted-rastrigin", 1)])
def test_only_a_narrow_basin_is_probed_for_a_ripple(problem, probes):
    with mock.patch.object(schedule, "probe", wraps=schedule.probe) as probe:
        run(Job("gpsade", problem, 5, 120, 31))
    assert probe.call_count == probes


def test_the_probe_waits_for_its_own_points_among_pending_ones():
    assert error("bench.studies:pending_8", "shifted-ackley", 8, 400) < 3  # a local search alone ends above 10


def test_the_metric_helps_in_a_narrow_valley():
    assert error("gpsade", "bbob10", 6, 200) < error("gpsade(learn_metric=False)", "bbob10", 6, 200) / 3


def test_pending_points_and_heavy_tails_do_not_derail_it():
    assert (
        error("bench.studies:pending_8", "rotated-ellipsoid", 8, 150) < 1e-6
        and error("bench.studies:heavy_tailed", "shifted-ellipsoid", 8, 200) < 1e-4
    )


def test_a_few_wrong_values_do_not_derail_it():
    errors = [run(Job("bench.studies:glitchy", "rotated-ellipsoid", 6, 110, n))["curve"][-1] for n in range(35, 41)]
    assert sorted(errors)[-2] < 1e-6  # with no nuggets, half of the runs end above 1e-5


def test_it_restarts_after_converging():
    def two_basins(x):
        return min(s(x - 0.2), 8 * s(x + 0.15) - 0.1)

    assert np.median([checked(two_basins, budget=140, seed=seed).fun for seed in range(3)]) == pytest.approx(-0.1)


def test_it_learns_to_stay_out_of_a_failing_region():
    runs = [checked(lambda x: np.nan if x[0] > 0.5 else s(x), [(0, 1)] * 5, budget=120, seed=seed) for seed in range(3)]
    assert (
        np.mean([np.isnan(result.history.y[20:]).mean() for result in runs]) < 0.15
        and max(result.fun for result in runs) < 1e-8
    )
    edge = [checked(lambda x: np.nan if x[0] > 0.5 else s(x - 0.3), [(0, 1)] * 5, budget=120, seed=k) for k in range(3)]
    assert np.median([result.fun for result in edge]) < 0.0125


def test_it_grows_out_of_the_one_point_that_is_known_to_work():
    result = checked(
        lambda x: s(x) if np.abs(x - 0.25).max() < 0.1 else np.nan, [(0, 1)] * 8, budget=120, x0=[0.22] * 8
    )
    assert result.fun < 1e-3


@pytest.mark.parametrize("name", ["welded-beam", "speed-reducer", "g07"])
def test_expensive_constraints_from_an_infeasible_start(name):
    problem = gpsade.problems.get(name)
    x = np.array([[b.low if hasattr(b, "low") else b[0] for b in problem.bounds]])
    value, g = problem.fun(x[0])
    options = {"n_constraints": problem.n_constraints, "data": (x, [value], [g]), "target": 1.01 * problem.optimum}
    runs = [checked(problem.fun, problem.bounds, budget=300, seed=seed, **options) for seed in range(3)]
    assert g.max() > 0 and all(problem.fun(result.x)[1].max() <= 0 for result in runs)
    assert sum(result.message == "target reached" for result in runs) >= 2


def test_noise_is_seen_through():
    luckiest = []

    def true_error(noisy, seed):
        rng = np.random.default_rng(seed)
        result = gpsade.minimize(lambda x: s(x) + 0.02 * rng.normal(), [(0, 1)] * 5, budget=140, seed=seed, noisy=noisy)
        assert any(np.array_equal(result.x, x) for x in result.history.x)
        assert not noisy or abs(result.estimate - s(result.x)) < 0.02
        luckiest.append(noisy and result.fun == result.history.y.min())
        return s(result.x)

    assert (
        np.mean([true_error(True, seed) for seed in range(7)])
        < np.mean([true_error(False, seed) for seed in range(7)]) / 2
    )
    assert sum(luckiest) <= 1  # the luckiest draw may by chance be the best point too


def test_noise_allows_repeats():
    rng = np.random.default_rng(0)
    result = gpsade.minimize(
        lambda x: (x[0] - 1) ** 2 + 0.3 * rng.normal(),
        [gpsade.Integer(0, 3)],
        budget=40,
        noisy=True,
        seed=0,
    )
    assert result.nfev == 40 and result.x[0] == 1


def test_it_says_whether_it_has_converged():
    def valley(x):
        return scipy.optimize.rosen(x) + 1

    early, late = (checked(valley, [(-1, 2)] * 3, budget=budget) for budget in (30, 200))
    assert early.converged is False and early.message.endswith("still gaining")
    assert late.converged and late.message.endswith("converged") and late.fun < 1 + 1e-4


def test_a_centre_that_left_and_came_back_has_not_stood_still():
    left = SimpleNamespace(_merits=np.array([1.0, 3.0]), centres=[0, 1, 1, 0], value=1.0)
    left._archive = SimpleNamespace(workers=1)
    assert search.Search.gain(left, 3) == 2


def test_a_short_run_that_has_gained_nothing_is_not_still_gaining():
    result = gpsade.minimize(s, [(0, 1)] * 5, x0=[0.3] * 5, budget=20, seed=0)
    assert result.converged is None and result.message == "budget spent"


def test_a_raised_budget_carries_on_where_it_stood(tmp_path):
    # The tests for other basins depend on how much of the budget is left.
    options = {"bounds": [(-1, 2)] * 4, "seed": 0, "method": gpsade.methods.GPSADE(global_layer=False)}
    gpsade.minimize(scipy.optimize.rosen, budget=40, journal=tmp_path / "run", **options)
    raised = gpsade.minimize(scipy.optimize.rosen, budget=70, journal=tmp_path / "run", **options)
    assert np.array_equal(raised.history.x, gpsade.minimize(scipy.optimize.rosen, budget=70, **options).history.x)


@pytest.mark.parametrize("spread", [1e-8, 1e-3])
def test_known_points_in_one_spot_are_no_trap(spread):
    known = 0.6 + spread * np.random.default_rng(0).normal(size=(40, 3))
    assert checked(s, [(0, 1)] * 3, budget=40, data=(known, [s(x) for x in known])).fun < 1e-6


def test_a_converged_run_outside_narrowed_bounds_is_no_trap():
    earlier = gpsade.minimize(s, [(0, 1)] * 2, budget=20, seed=0)
    with pytest.warns(UserWarning, match="outside"):
        result = gpsade.minimize(s, [(0.4, 1), (-1, 2)], budget=20, seed=0, data=earlier)
    assert result.x == pytest.approx([0.4, 0.3], abs=1e-3)


@pytest.mark.parametrize("scales", [(1, 1), (1e9, 1e-9)])
def test_curved_limits_are_followed_in_any_units(scales):
    """The lowest sum within the unit ball, with x[0] >= 0, is -√5."""
    result = checked(
        lambda x: (x.sum(), np.multiply(scales, [x @ x - 1, -x[0]])), [(-2, 3)] * 6, budget=70, n_constraints=2
    )
    assert result.fun == pytest.approx(-(5**0.5), rel=1e-4)


def test_autograd_still_works_in_a_cheap_constraint_and_in_the_kernels_after_a_run():
    def limit(x):
        with torch.enable_grad():
            x = torch.tensor(x, requires_grad=True)
            return 1 - float(torch.autograd.grad(x.square().sum(), x)[0][0])

    assert checked(s, [(0, 1)] * 7, budget=30, constraints=limit).x[0] == pytest.approx(0.5, abs=0.01)
    z = rand(1, 7).requires_grad_()
    model = fitted(
        rand(9, 7), rand(1, 9), taylor.InputTransform.around(z.detach(), torch.eye(7, dtype=z.dtype), rand(9, 7))
    )
    weights = model.parameters.clone().requires_grad_()
    assert torch.autograd.grad((weights[taylor.AT.level :] @ model._members).sum(), weights)[0].sum() == 4 * 7 + 2


def test_limits_hold_when_no_variable_is_real():
    """Of all 1320 designs, the cheapest with a × b >= 4 is 2, 2, "q"."""
    bounds = {
        "a": gpsade.Integer(1, 40, log=True),
        "b": gpsade.Real(0.5, 3, step=0.25),
        "c": gpsade.Choice(list("pqr")),
    }

    def fun(p):
        return {"cost": p["a"] + p["b"] + (p["c"] != "q"), "area": p["a"] * p["b"]}

    for seed in range(4):
        assert gpsade.minimize(fun, bounds, goals={"cost": "min", "area": ">= 4"}, budget=26, seed=seed).fun == 4


def test_a_fit_follows_a_narrow_curved_valley():
    def rosenbrock(x):
        return {"r": [100 * (x[1] - x[0] ** 2), 1 - x[0]]}

    options = {"bounds": [(-3, 1.5), (-1, 3)], "goals": {"r": gpsade.Fit(0.0)}, "budget": 50}
    ends = [gpsade.minimize(rosenbrock, seed=n, **options).fun for n in range(4)]
    assert min(ends) < 1e-6 and np.median(ends) < 1  # with straight steps, every run ends above 1.5


def test_a_fit_finds_time_constants_that_lie_near_their_bound():
    times = np.geomspace(0.01, 100, 40)

    def curve(p):
        return p[:3] @ np.exp(-times / p[3:, None])

    def residuals(p):
        return curve(p) - curve(np.array([1, 2, 1, 0.05, 0.8, 20]))

    ends = [gpsade.least_squares(residuals, [(0, 5)] * 3 + [(0.01, 100)] * 3, budget=100, seed=n).fun for n in range(5)]
    assert np.median(ends) < 1e-2  # without logarithms, every run ends above 0.1


def test_a_fit_is_not_drowned_by_exponentials_that_run_away():
    """A negative rate gives residuals up to 1e130. With such points in the model, most runs end above 0.1."""
    times = np.linspace(0, 100, 30)

    def curve(p):
        return p[0] + p[1] * np.exp(-p[2] * times) + p[3] * np.exp(-p[4] * times[::-1])

    def residuals(p):
        return curve(p) - curve([0.4, 2, 0.05, 1, 0.1])

    bounds = [(-2, 3), *[(-1, 4), (-3, 3.02)] * 2]
    assert np.median([gpsade.least_squares(residuals, bounds, budget=60, seed=n).fun for n in range(3)]) < 1e-5


def test_a_fit_gains_from_seeing_its_residuals():
    times = np.linspace(0, 4, 30)

    def curve(p):
        return p[0] * np.exp(-p[1] * times) * np.cos(p[2] * times + p[3]) + p[4]

    def residuals(p):
        return curve(p) - curve([2.0, 0.7, 1.6, 0.4, 0.3])

    bounds = [(0.5, 5), (0.1, 2), (0.5, 2), (-1, 1), (-1, 1)]
    assert gpsade.least_squares(residuals, bounds, budget=50, seed=0).fun < 1e-8
    assert checked(lambda p: residuals(p) @ residuals(p), bounds, budget=50).fun > 1e-6


@pytest.mark.parametrize("method", ["gpsade", "bench.studies:pending_8"])
def test_a_front_is_traced_to_its_ends(method):
    """A run misses 0.04 of the exact front's hypervolume, give or take 0.01, so one alone can't be held to 0.05."""
    assert np.median([run(Job(method, "zdt1", 8, 120, number))["curve"][-1] for number in (31, 32, 33)]) < 0.05


def test_a_reference_does_not_stall_a_front():
    """The front is cost = 1 + (gain / 10)², so the volume within the reference is the integral of 2.1 - cost from 8 to 10."""

    def stage(x):
        return {"cost": 1 + x[0] ** 2 + (x[1] - 0.3) ** 2, "gain": 10 * x[0] - (x[1] - 0.3) ** 2}

    options = {"goals": {"cost": "min", "gain": "max"}, "reference": {"gain": 8, "cost": 2.1}, "budget": 40}
    volumes = [gpsade.minimize(stage, [(0, 1)] * 2, **options, seed=seed).hypervolume() for seed in range(3)]
    assert min(volumes) > 0.7 * (2.2 - (10**3 - 8**3) / 300)
