"""Sampling, DE's operators and the inner JADE."""

import itertools

import numpy as np
import pytest
import scipy.stats
import torch

from gpsade.kernels import de, neighbourhoods, sampling, search
from tests.support import rand


def test_a_latin_hypercube_has_one_point_in_each_slice(rng):
    x = sampling.latin_hypercube((3, 17, 4), rand(1), rng)
    assert ((17 * x).floor().sort(1)[0] == torch.arange(17)[:, None]).all() and not torch.equal(
        x[0].argsort(0), x[1].argsort(0)
    )


def test_partners_differ_and_are_uniform(rng):
    picks = sampling.distinct_others(3, (6000, 5), rand(1), rng)
    for member in range(5):
        triples, counts = np.unique(picks[:, :, member].T, axis=0, return_counts=True)
        assert set(map(tuple, triples)) == set(itertools.permutations(set(range(5)) - {member}, 3))
        assert scipy.stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(
    ("mutate", "own", "best", "partners"),
    [
        (lambda x, y, rng: de.rand_1(x, 0.25, rng), 0, 0, [-0.25, 0.25, 1]),
        (lambda x, y, rng: de.rand_2(x, 0.25, rng), 0, 0, [-0.25, -0.25, 0.25, 0.25, 1]),
        (lambda x, y, rng: de.best_1(x, y, 0.25, rng), 0, 1, [-0.25, 0.25]),
        (lambda x, y, rng: de.best_2(x, y, 0.25, rng), 0, 1, [-0.25, -0.25, 0.25, 0.25]),
        (lambda x, y, rng: de.current_to(x, de.p_best(x, y, 0.01, rng), 0.5, 0.25, rng), 0.5, 0.5, [-0.25, 0.25]),
        (lambda x, y, rng: de.current_to_best_2(x, y, 0.25, rng), 0.75, 0.25, [-0.25, -0.25, 0.25, 0.25]),
    ],
)
def test_mutations_have_their_textbook_coefficients(rng, mutate, own, best, partners):
    x, y = (
        torch.eye(8, dtype=torch.float64).expand(2, 8, 8),
        rand(2, 8),
    )  # a mutant of unit vectors shows its coefficients
    rest = mutate(x, y, rng) - own * x - best * x[0, y.argmin(1)][:, None]
    assert (rest.diagonal(dim1=1, dim2=2) == 0).all()
    assert all(sorted(row[row != 0].tolist()) == partners for row in rest.flatten(0, 1))


@pytest.mark.parametrize("cr", [0.0, 0.3, 1.0])
def test_crossover_takes_its_share_and_at_least_one(rng, cr):
    x, mutant = rand(2001, 21), rand(2001, 21, seed=1)
    trial = de.crossover(x, mutant, cr, rng)
    taken = trial == mutant
    assert (taken ^ (trial == x)).all() and taken.any(1).all()
    assert taken.double().mean() == pytest.approx(cr + (1 - cr) / 21, abs=0.01)


def test_repairs_and_selection(rng):
    trial, parent = torch.tensor([[-0.25, 0.5, 1.5, 3.0]]), torch.full((1, 4), 0.5)
    assert de.halfway_to_bound(trial, parent).tolist() == [[0.25, 0.5, 0.75, 0.75]]
    assert de.reflect(trial).tolist() == [[0.25, 0.5, 0.5, 0.0]]
    redrawn = de.redraw(trial, rng)
    assert redrawn[0, 1] == 0.5 and ((redrawn > 0) & (redrawn < 1)).all()
    x, y, won = de.select(torch.zeros(3, 1), torch.ones(3), torch.ones(3, 1), torch.tensor([0.5, 2, torch.nan]))
    assert (x.tolist(), y.tolist(), won.tolist()) == ([[1], [0], [0]], [0.5, 1, 1], [True, False, False])


def test_jades_adaptation(rng):
    means = de.Adaptation.start(rand(4, 2), f=0.2, cr=0.6)
    f, cr = (draws.flatten().numpy() for draws in means.draw(20_000, rng))
    cauchy = scipy.stats.cauchy(0.2, 0.1)
    assert (
        scipy.stats.kstest(f[f < 1], lambda t: (cauchy.cdf(t) - cauchy.cdf(0)) / (cauchy.cdf(1) - cauchy.cdf(0))).pvalue
        > 1e-3
    )
    assert scipy.stats.kstest(cr, scipy.stats.norm(0.6, 0.1).cdf).pvalue > 1e-3 and f.max() == 1
    rates = torch.tensor([[0.2], [0.6], [0.9]], dtype=torch.float64)
    moved = means.update(rates, rates, torch.tensor([True, True, False]))
    assert (moved.f.item(), moved.cr.item()) == pytest.approx((0.9 * 0.2 + 0.1 * 0.4 / 0.8, 0.9 * 0.6 + 0.1 * 0.4))
    assert means.update(rates, rates, torch.zeros(3, dtype=torch.bool)) == means


def test_the_inner_jade_solves_each_problem_in_its_own_box(rng):
    optima, low = rand(6, 1, 5), rand(6, 5, seed=1) - 0.3
    best, value = search.jade(lambda x: (x - optima).square().sum(-1), low, low + 0.6, rng)
    torch.testing.assert_close(best, optima.clamp(low[:, None], low[:, None] + 0.6), atol=1e-3, rtol=0)
    torch.testing.assert_close(value, (best - optima).square().sum(-1))


def test_regions_of_a_full_factorial_tile_the_square():
    x = torch.cartesian_prod(*[torch.tensor([0.3, 0.5, 0.7], dtype=torch.float64)] * 2)
    low, high = neighbourhoods.regions(x)
    assert high[0].tolist() == pytest.approx([0.3 + 0.5 * 0.4 / 8**0.5] * 2)
    known = rand(400, 2)
    rows = neighbourhoods.members(known, x, low, high, least=5, most=400)
    inside = ((low[:, None] <= known) & (known <= high[:, None])).all(-1)
    assert torch.equal(inside.gather(1, rows).sum(1), inside.sum(1))
