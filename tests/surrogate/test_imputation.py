"""Estimates of runs that were never made, against the functions that gave the other runs."""

import numpy as np
import pytest

from gpsade.space.settings import Settings
from gpsade.surrogate.imputation import Imputer

ANGLES = np.linspace(0, np.pi, 8)


def impute(x, y, seen, coming=None):
    unlike = Settings({"angle": ANGLES}).unlike(len(y))
    coming = np.zeros(len(y), bool) if coming is None else coming
    return Imputer(unlike, noisy=False)(x, np.where(seen[..., None], y, 0), seen, coming, len(x))


@pytest.fixture
def loads():
    """A load at eight angles, so two conditions tell all the others. The last four designs are run in full."""
    x = np.random.default_rng(0).uniform(0.2, 0.8, (60, 5))
    y = np.outer(np.cos(ANGLES), np.sin(x @ [3, -2, 1, 0, 0])) + np.outer(np.sin(ANGLES), (x @ [0, 1, 1, -2, 1]) ** 2)
    seen = np.zeros(y.shape, bool)
    seen[np.arange(60) % 8, np.arange(60)] = seen[(np.arange(60) + 3) % 8, np.arange(60)] = seen[:, -4:] = True
    return x, y[..., None], seen


def test_each_condition_learns_from_all_the_others(loads):
    x, y, seen = loads
    imputed = impute(x, y, seen)
    errors, deviations = (imputed.mean - y)[~seen], np.sqrt(imputed.variance[~seen])
    alone = np.array([_linear_fit(x, own, at) for own, at in zip(y, seen)])
    assert errors.std() < 0.25 * (alone - y)[~seen].std()
    assert (abs(errors) < 3 * deviations).mean() > 0.9 and np.median(deviations) < 0.2 * y.std(1).mean()
    assert np.array_equal(imputed.mean[seen], y[seen]) and not imputed.variance[seen].any()


def _linear_fit(x, y, seen):
    terms = np.c_[x, np.ones(len(x))]
    return terms @ np.linalg.lstsq(terms[seen], y[seen])[0]


def test_a_run_that_is_coming_removes_the_variance_that_it_promised(loads):
    x, y, seen = loads
    before, after = impute(x, y, seen), impute(x, y, seen, np.arange(8) == 6)
    left = before.variance[:, 0, 0] * (1 - before.informs[:, 6])
    assert after.variance[:, 0, 0] == pytest.approx(left, abs=1e-12) and 0 < left.sum() < before.variance[:, 0].sum()


def test_a_number_that_no_setting_changes_is_exact(loads):
    x, y, seen = loads
    y = np.dstack([y, np.tile(np.cos(9 * x).sum(1), (8, 1))])
    imputed = impute(x, y, seen)
    assert np.array_equal(imputed.mean[..., 1], y[..., 1]) and not imputed.variance[..., 1].any()


@pytest.mark.parametrize("size", [1e-3, 1e-8, 1e-13, 0])
def test_designs_that_crowd_in_two_places_are_estimated(loads, size):
    x, _, seen = loads
    x = size * x + np.where(np.arange(60) % 8 < 4, 0.1, 0.9)[:, None]
    y = np.outer(1 + ANGLES, 1 + x.sum(1))[..., None]
    mean, beside = impute(x, y, seen).mean, x[:, 0] < 0.5  # the designs that were run in full
    assert mean[:, beside] == pytest.approx(y[:, beside], rel=0.01) and np.isfinite(mean).all()


def test_conditions_are_alike_by_their_values_and_not_by_their_names():
    conditions = [{"name": str(i), "t": t, "kind": kind} for i, (t, kind) in enumerate(zip((0, 1, 9, 0), "aaab"))]
    by_condition, by_fidelity = Settings(conditions, [({"cells": 1}, 0.1), ({"cells": 2}, 1)]).unlike(8)
    assert 0 == by_condition[0, 4] < by_condition[0, 1] < 0.1 < by_condition[0, 2] == by_condition[0, 3] < 1
    assert by_fidelity[0].tolist() == [0] * 4 + [1] * 4
