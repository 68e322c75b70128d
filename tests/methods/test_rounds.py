"""The default method with many workers."""

import numpy as np
import pytest
import scipy.optimize
import scipy.spatial.distance
import torch

import gpsade
from gpsade.bench.run import Job, run
from gpsade.methods.archive import Archive
from gpsade.methods.default.model import Model
from gpsade.methods.default.region import Region, Tried, updated
from gpsade.methods.default.rounds import next_round
from gpsade.methods.default.search import Search
from gpsade.runs.ledger import Ledger
from gpsade.space.problem import Problem
from tests.support import s

BOUNDS = [(-1, 2)] * 4


def in_rounds(optimizer, fun, size, rounds):
    for _ in range(rounds):
        trials = optimizer.ask(size)
        assert len(trials) == size
        for trial in trials:
            optimizer.tell(trial, fun(trial.x))
    return optimizer.result()


@pytest.mark.parametrize(("problem", "dim", "error"), [("rotated-ellipsoid", 15, 1e-5), ("g07", 10, 0.05)])
def test_twelve_rounds_are_enough(problem, dim, error):
    errors = [run(Job("bench.studies:rounds_32", problem, dim, 12 * 32, n))["curve"][-1] for n in range(31, 36)]
    assert np.median(errors) < error


def test_a_few_rounds_show_that_a_bowl_is_separable():
    errors = [run(Job("bench.studies:rounds_32", "shifted-ellipsoid", 20, 4 * 32, n))["curve"][-1] for n in (31, 32)]
    assert max(errors) < 1e-10  # with one step of the likelihood a round, above 1


def test_a_far_feasible_region_is_reached_in_five_rounds():
    assert all(run(Job("bench.studies:rounds_32", "g07", 10, 5 * 32, n))["best"] for n in range(31, 37))


def test_the_tip_of_a_thin_wedge_is_reached_from_inside():
    def g06(x):  # of CEC 2006: between two circles that nearly coincide
        g = [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]
        return (x[0] - 10) ** 3 + (x[1] - 20) ** 3, g

    optimizers = (gpsade.Optimizer([(13, 100), (0, 100)], n_constraints=2, budget=256, seed=seed) for seed in range(6))
    assert sorted(in_rounds(each, g06, 32, 8).fun for each in optimizers)[-2] == pytest.approx(-6961.814, abs=1)


def test_workers_that_never_wait_do_as_well():
    assert run(Job("bench.studies:pending_32", "rotated-ellipsoid", 15, 12 * 32, 31))["curve"][-1] < 1e-5


def test_a_front_is_traced_in_rounds():
    assert run(Job("bench.studies:rounds_32", "zdt1", 8, 8 * 32, 31))["curve"][-1] < 0.05


def test_spare_workers_find_another_basin():
    def two_basins(x):
        return min(s(x - 0.2), 4 * s(x + 0.1) - 0.2)

    runs = [
        in_rounds(gpsade.Optimizer([(0, 1)] * 3, budget=1024, seed=seed), two_basins, 128, 8).fun for seed in range(3)
    ]
    assert np.median(runs) == pytest.approx(-0.2, abs=1e-3)  # without them, one run in five finds it


@pytest.mark.parametrize("size", [2, 5, 40])
def test_whole_numbers_and_failures_in_rounds(size):
    def fun(x):
        return np.nan if x[2] > 0.8 else (x[0] - 3) ** 2 + (x[1] - 11) ** 2 + (x[2] - 0.4) ** 2

    bounds = [gpsade.Integer(0, 20), gpsade.Integer(0, 20), (0, 1)]
    result = in_rounds(gpsade.Optimizer(bounds, budget=1000, seed=0), fun, size, 6 + 60 // size)
    assert (
        result.x == pytest.approx([3, 11, 0.4], abs=0.01) and scipy.spatial.distance.pdist(result.history.x).min() > 0
    )


def test_a_round_may_be_taken_in_parts():
    whole, parts = (gpsade.Optimizer(BOUNDS, budget=64, seed=0) for _ in range(2))
    for _ in range(3):
        together, apart = whole.ask(12), parts.ask(5, of=12) + parts.ask(1, of=7) + parts.ask(6)
        assert np.array_equal([trial.x for trial in together], [trial.x for trial in apart])
        for optimizer, trials in (whole, together), (parts, apart):
            for trial in trials:
                optimizer.tell(trial, scipy.optimize.rosen(trial.x))


def test_rounds_go_on_with_the_same_points_after_a_resume(tmp_path):
    for _ in range(3):
        with gpsade.Optimizer(BOUNDS, budget=100, seed=0, journal=tmp_path / "run") as optimizer:
            resumed = in_rounds(optimizer, scipy.optimize.rosen, 12, 2)
    unbroken = in_rounds(gpsade.Optimizer(BOUNDS, budget=100, seed=0), scipy.optimize.rosen, 12, 6)
    assert np.array_equal(resumed.history.x, unbroken.history.x)


def model_of(values, count):
    """Of that many random points, and the `values` that a function gives them all at once."""
    ledger, x = Ledger(Problem.of([(0, 1)] * 4)), np.random.default_rng(0).uniform(0.5, 1, (count, 4))
    archive = Archive(ledger.problem, torch.device("cpu"))
    archive.extend(ledger, ledger.add(x, {"outputs": {"y": np.array(values(x))}}), [(-1, 0)] * count)
    return Model(archive, None, learn_metric=True)


def fitted_bowl(count=40):
    """A model of `s`, and the best point (1, d) that it knows."""
    model = model_of(lambda x: list(map(s, x)), count)
    centre = model.archive.x[model.archive.best()]
    model.update(centre)
    return model, centre


@pytest.mark.parametrize(("step", "settled"), [(1e-6, True), (1e-4, False)])
def test_on_estimates_a_late_search_settles_by_the_whole_runs_gain(step, settled):
    model = model_of(lambda x: [3.0] * 5 + list(1 - step * np.arange(25)), 30)
    model.archive.per_full = 10
    search = Search(model, list(range(5, 30)), 0.1, 0.4, False, torch.Generator())
    search.centres = list(search.rows)  # each of its results gained a step
    assert search.slower_than(1e-4) is settled


@pytest.mark.parametrize("count", [1, 12])
def test_a_round_is_a_pure_function_whose_first_point_is_the_models_step(count):
    model, centre = fitted_bowl()
    before, region = dict(vars(model)), Region(radius=0.1, resolution=0.05)
    first, again = (next_round(model, centre, region, count, 0.4, torch.Generator().manual_seed(0)) for _ in range(2))
    assert torch.equal(first.points, again.points) and all(before[name] is own for name, own in vars(model).items())
    downhill = (0.3 - centre[0]) / (0.3 - centre[0]).norm()
    torch.testing.assert_close(first.points[0], centre[0] + 0.1 * downhill, rtol=0, atol=2e-3)
    assert len(first.points) == count
    assert [length for length, _ in first.steps] == pytest.approx([0.1, 0.1 / 3, 0.3, 0.1 / 9][:count], rel=0.01)


def test_a_geometry_step_that_is_due_comes_first(rng):
    model, centre = fitted_bowl()
    _, steps, region, _ = next_round(model, centre, Region(0.1, 0.05, geometry=2), 1, 0.4, rng)
    assert not steps and region == Region(0.1, 0.05, geometry=1)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([Tried(1, 1, 1)], Region(2, 2, 1)),
        ([Tried(-1, 1, 1)], Region(0.7, 1, 2)),
        ([Tried(-1, 1, 1), Tried(2, 0.2, 1 / 3), Tried(1, 0.1, 1 / 9)], Region(0.49, 0.4, 1)),
        ([Tried(-1, 3, 3)], Region(1, 3, 2)),
    ],
    ids=["accepted", "rejected", "a short winner", "a longer radius is rejected"],
)
def test_the_region_follows_the_deciding_step(steps, expected):
    assert updated(Region(1, 1), steps, results=32, dim=4, lone_output=True) == pytest.approx(expected)
