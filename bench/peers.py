"""Other people's optimizers as benchmark methods: `--method bench.peers:cobyqa`.

Each works in the unit cube at its recommended settings. The local ones start at a random point of [0.3, 0.7]^d and
restart when they stop. The runner ends them at the budget.
"""

import functools
import itertools
import warnings

import numpy as np
import scipy.optimize
import scipy.stats

from gpsade.checks.extras import require
from gpsade.space import Space

FIRST_STEP = 0.2


def _in_unit_cube(problem):
    """The objective on the cube that our own methods see: log scales kept, and integers rounded."""
    space = Space(problem.bounds)
    return lambda u: problem.fun(space.from_unit(np.asarray(u, dtype=float)[None])[0])


def _starts(dim, seed):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.uniform(0.3, 0.7, dim)


def _scipy_restarts(problem, seed, method, options):
    fun, constraints = _in_unit_cube(problem), ()
    if problem.n_constraints:
        # One simulation gives the value and the constraints, so asking for both at a point is paid once.
        both = functools.cache(lambda u, simulate=fun: simulate(np.array(u)))
        fun = lambda u: both(tuple(u))[0]  # noqa: E731
        constraints = scipy.optimize.NonlinearConstraint(lambda u: both(tuple(u))[1], -np.inf, 0)
    box = [(0, 1)] * problem.dim
    for start in _starts(problem.dim, seed):
        scipy.optimize.minimize(fun, start, method=method, bounds=box, constraints=constraints, options=options)


def cobyqa(problem, budget, seed):
    _scipy_restarts(problem, seed, "COBYQA", {"initial_tr_radius": FIRST_STEP, "maxfev": budget + 1})


def lbfgsb(problem, budget, seed):
    _scipy_restarts(problem, seed, "L-BFGS-B", {"maxfun": budget + 1})


def scipy_de(problem, budget, seed):
    """SciPy's DE with 30 members: its default, 15 a variable, would spend these budgets on two generations."""
    rng = np.random.default_rng(seed)
    while True:
        members = scipy.stats.qmc.LatinHypercube(problem.dim, seed=rng).random(30)
        box = [(0, 1)] * problem.dim
        scipy.optimize.differential_evolution(_in_unit_cube(problem), box, init=members, seed=rng, polish=False)


def _cma_restarts(problem, seed, minimise):
    for restart, start in zip(itertools.count(), _starts(problem.dim, seed)):
        options = {"bounds": [0, 1], "seed": seed % 2**30 + restart + 1, "verbose": -9, "verb_log": 0}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            minimise(_in_unit_cube(problem), start, FIRST_STEP, options)


def cma_es(problem, budget, seed):
    _cma_restarts(problem, seed, require("cma", "peers").fmin2)


def lq_cma_es(problem, budget, seed):
    _cma_restarts(problem, seed, require("cma", "peers").fmin_lq_surr2)


def dycors(problem, budget, seed):
    """pySOT's DYCORS with a cubic RBF and 2(d + 1) initial points."""
    require("pySOT", "peers")
    from poap.controller import SerialController
    from pySOT import experimental_design, optimization_problems, strategy, surrogate

    np.random.seed(seed)  # pySOT draws from the global state
    d = problem.dim
    cube = optimization_problems.OptimizationProblem()
    cube.dim, cube.lb, cube.ub = d, np.zeros(d), np.ones(d)
    cube.int_var, cube.cont_var = np.array([], dtype=int), np.arange(d)
    model = surrogate.RBFInterpolant(d, cube.lb, cube.ub, kernel=surrogate.CubicKernel(), tail=surrogate.LinearTail(d))
    design = experimental_design.SymmetricLatinHypercube(d, 2 * (d + 1))
    controller = SerialController(_in_unit_cube(problem))
    controller.strategy = strategy.DYCORSStrategy(budget, cube, design, model)
    controller.run()


def optuna_gp(problem, budget, seed):
    optuna = require("optuna", "optuna")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    fun = _in_unit_cube(problem)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    study.optimize(
        lambda trial: fun(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.dim)])), budget
    )
