"""Problems against published optima and closed forms."""

import random

import numpy as np
import optproblems.cec2005
import pytest
import scipy.optimize

from gpsade import problems
from gpsade.bench.suites import SUITES
from gpsade.problems import applications, cec_seeded, forming


def middle(problem):
    return np.array([(b.low + b.high) / 2 if hasattr(b, "low") else np.mean(b) for b in problem.bounds])


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("ellipsoid", [1, 2, 3], 36),
        ("rosenbrock", [0.5, -1, 2], scipy.optimize.rosen([0.5, -1, 2])),
        ("ackley", [1, 1], 3.625384938),
        ("griewank", [1, 1], 0.589738091),
        ("rastrigin", [0.5, 1], 21.25),
        ("dixon-price", [1, 2**-0.5, 2**-0.75], 0),
    ],
)
def test_classic_values(name, x, value):
    assert problems.get(name, len(x)).fun(np.array(x, dtype=float)) == pytest.approx(value)


@pytest.mark.parametrize("name", ["shifted-ellipsoid", "rotated-ellipsoid"])
def test_moved_optima_are_off_centre_and_differ_by_instance(name):
    found = [scipy.optimize.minimize(problems.get(name, 5, instance).fun, np.zeros(5)) for instance in (1, 2)]
    assert (
        max(each.fun for each in found) < 1e-9
        and min(np.linalg.norm(found[0].x), np.linalg.norm(found[0].x - found[1].x)) > 1
    )


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("welded-beam", [0.205730, 3.470489, 9.036624, 0.205730]),
        ("pressure-vessel", [13, 7, 42.098446, 176.636596]),
        ("speed-reducer", [3.5, 0.7, 17, 7.3, 7.715320, 3.350215, 5.286654]),
        ("g07", [2.171996, 2.363683, 8.773926, 5.095984, 0.9906548, 1.430574, 1.321644, 9.828726, 8.280092, 8.375927]),
    ],
)
def test_design_problems_at_their_published_optima(name, x):
    problem = problems.get(name)
    value, g = problem.fun(np.array(x))
    assert value == pytest.approx(problem.optimum, rel=1e-5) and len(g) == problem.n_constraints and abs(g.max()) < 1e-4


def test_the_stepped_beam_as_printed_and_by_beam_theory():
    x = np.tile([0.05, 0.65, 0.5], 10)
    assert problems.stepped_beam("theory").fun(x) == pytest.approx(50e3 * 5**3 / (3 * 200e9 * 0.05 * 0.65**3 / 12))
    x[20] = 0.600001
    beam = problems.stepped_beam()
    assert (
        beam.fun(x) == pytest.approx(0.0062793, abs=1e-7)
        and beam.constraints(x).shape == (22,)
        and beam.constraints(x).max() <= 0
    )


def test_beam_elements_give_the_textbook_frequency():
    stiffness, mass = applications.beam_matrices(20, 4.0, 0.2)
    free = np.delete(np.arange(42), [0, 40])
    lowest = np.sqrt(scipy.linalg.eigvalsh(stiffness[np.ix_(free, free)], mass[np.ix_(free, free)])[0])
    assert lowest == pytest.approx((np.pi / 4) ** 2 * 0.2 / 4 * np.sqrt(210e9 / 7850), rel=1e-5)


def test_the_truss_responds_linearly_and_the_axles_constraint_binds():
    truss, axle = problems.get("truss"), problems.get("axle")
    (mass, g), (heavier, quarter) = truss.fun(np.full(31, 2e-3)), truss.fun(np.full(31, 8e-3))
    assert (
        heavier == pytest.approx(4 * mass) and g + 1 == pytest.approx(4 * (quarter + 1)) and quarter.max() < 0 < g.max()
    )
    light, heavy = (
        np.array([165, 850, 190, 270, 170, 250, 90, 220, 210.0]),
        np.array([180, 850, 200, 270, 185, 280, 65, 220, 210.0]),
    )
    assert axle.fun(heavy)[1] < 0 < axle.fun(light)[1]


def test_forming_pieces():
    assert forming.forming_limit_objective([0.1, 0.15], [0, -0.05]) == 0
    assert forming.forming_limit_objective([0.312, 0.1], [0, -0.1]) == pytest.approx(0.1 * 2**0.25)
    schedule = [10, 20, 40, 60, 70, 90, 400, 500, 600, 400, 400, 400, 400, 600]
    assert (
        forming.blank_holder_force(schedule, [0, 15, 100]).tolist() == [400, 550, 600]
        and len(forming.SCHEDULE_BOUNDS) == 14
    )


def test_every_suites_problem_can_be_made_and_lies_above_its_optimum():
    for name, dim in {case[:2] for suite in SUITES.values() for case in suite.cases}:
        problem = problems.get(name, dim)
        value = problem.fun(middle(problem) + 0.01)
        assert problem.dim == dim, name
        if problem.front:  # its optimum is that of the hypervolume
            assert np.shape(value[0] if problem.n_constraints else value) == np.shape(problem.front.reference), name
        else:
            assert problem.n_constraints or value > (-np.inf if problem.optimum is None else problem.optimum), name


@pytest.mark.parametrize("number", cec_seeded.CEC2005)
def test_seeded_cec_instances_are_labelled_and_like_the_official_ones(number):
    seeded, official = cec_seeded.cec2005(number, 30, 1), problems.get(f"cec2005-f{number}", 30)
    x = np.random.default_rng(0).uniform(-5, 5, (20, 30))
    assert seeded.note and not official.note and seeded.optimum == official.optimum
    assert seeded.fun(np.random.default_rng(1).uniform(-4.5, 4.5, 30)) == pytest.approx(seeded.optimum, abs=1e-6)
    assert np.mean([seeded.fun(p) for p in x]) == pytest.approx(np.mean([official.fun(p) for p in x]), rel=0.35)


def test_cec_noise_is_seeded_and_leaves_the_global_generator():
    before, x = random.getstate(), np.zeros(10)
    first, second = (problems.get("cec2005-f4", 10) for _ in range(2))
    assert first.fun(x) == second.fun(x) != first.fun(x) and random.getstate() == before


@pytest.mark.parametrize("dim", [2, 30])
@pytest.mark.parametrize("number", [4, 11, 12, *range(15, 26)])
def test_our_cec_2005_evaluations_agree_with_optproblems(number, dim, monkeypatch):
    monkeypatch.setattr(random, "gauss", random.Random(5).gauss)
    ours, theirs = problems.get(f"cec2005-f{number}", dim, 5), getattr(optproblems.cec2005, f"F{number}")(dim)
    optimum, rng = np.array(theirs.get_optimal_solutions()[0].phenome), np.random.default_rng(0)
    low, high = np.transpose(ours.bounds)
    for x in [optimum, *(optimum + 0.1 * rng.normal(size=(3, dim))), *rng.uniform(low, high, (6, dim))]:
        assert ours.fun(x) == pytest.approx(theirs.objective_function(x.tolist()), rel=1e-9)
