"""The ways to solve a `Case`. Each gives, for every design that it checked in full, (cost so far, objective, feasible)."""

import contextlib
import functools
import time
import warnings

import numpy as np

from gpsade import Real, minimize

OVERRUN = 1.25  # times the plain way's budget, where a poor cheap model may make a study dearer than that
PEER_TOLERANCE = 1e-4  # SMT's own. It comes up to a limit from either side


def _minimize(fun, case, seed, **options):
    return minimize(fun, case.bounds, goals=case.goals, seed=seed, device="cpu", progress=False, **options)


def plain(case, seed):
    """Every condition on the truth, as one evaluation."""
    price = len(case.full)
    history = _minimize(case.in_full, case, seed, budget=case.budget // price).history
    return list(zip(price * np.arange(1, len(history) + 1), history.y, history.feasible))


def gpsade(case, seed, target):
    settings = {name: given for name in ("conditions", "fidelities") if (given := getattr(case, name))}
    budget = case.budget if case.cheap in (None, "fair") else int(OVERRUN * case.budget)
    designs = _minimize(case.simulate, case, seed, budget=budget, target=target, **settings).designs
    return list(zip(designs.spent, designs.y, designs.feasible))


class _Stop(Exception):
    pass


def _from_unit(share, ends):
    if isinstance(ends, Real):
        return ends.low * (ends.high / ends.low) ** share if ends.log else _from_unit(share, (ends.low, ends.high))
    return ends[0] + share * (ends[1] - ends[0])


def peer(case, seed, target, cost, seconds):
    """SMT-Optim's MFSEGO at its defaults, until it reaches `target`, or has spent `cost` or `seconds` of CPU time.

    It models the worst entry of each output. A cheap run is listed too, as not feasible, to show what was spent.
    """
    import sklearn
    import smt_optim

    rows, limits, deadline = [], [], time.process_time() + seconds

    def run(level, x):
        setting, price = case.fidelities[level]
        spent = price + (rows[-1][0] if rows else 0)
        if spent > cost or time.process_time() > deadline:
            raise _Stop
        design = {name: _from_unit(share, ends) for share, (name, ends) in zip(x, case.bounds.items())}
        value, *limits[:] = case.worst(case.simulate(design | setting))
        rows.append((spent, value, level == len(case.fidelities) - 1 and all(g <= PEER_TOLERANCE for g in limits)))
        if rows[-1][2] and value <= target:
            raise _Stop
        return value

    def limit(i):
        """SMT asks for a run's objective and then for each of its limits, and pays once."""
        return {"fun": [lambda _: limits[i]] * len(case.fidelities), "upper": 0.0}

    unchecked = sklearn.config_context(assume_finite=True, skip_parameter_validation=True)  # the checks cost SMT time
    with contextlib.suppress(_Stop), warnings.catch_warnings(action="ignore"), unchecked:
        smt_optim.minimize(
            [functools.partial(run, level) for level in range(len(case.fidelities))],
            np.array([[0.0, 1.0]] * len(case.bounds)),
            method="mfsego",
            costs=[price for _, price in case.fidelities],
            max_iter=np.inf,
            constraints=[limit(i) for i in range(len(case.goals) - 1)],
            driver_kwargs={"seed": seed},
            verbose=False,
        )
    return rows
