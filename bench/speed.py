"""Our speed beside the fastest peer's, as ratios in one process: `python -m bench.speed [name ...]`.

Run it with one thread for torch and for OpenBLAS. Times are the process's CPU time.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import scipy.interpolate
import scipy.linalg
import scipy.optimize
import scipy.spatial.distance
import torch

from bench.tables import load, save
from gpsade.bench.kernel_timing import CPU, sample
from gpsade.bench.run import Job, run
from gpsade.kernels import kriging, rbf, sammon, search


def timed(work, seconds=1.5):
    """The least time of as many calls as fit, and the result."""
    times = []
    while sum(times) < seconds:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def row(work, peer, ours, theirs, check):
    return {
        "work": work,
        "peer": peer,
        "ours, s": ours,
        "peer's, s": theirs,
        "ratio": theirs / ours,
        "check (ours, peer's)": check,
    }


def botorch_model(x, y):
    from botorch.models import SingleTaskGP

    return SingleTaskGP(x, y[:, None])


def kriging_fit():
    from botorch.fit import fit_gpytorch_mll
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def fit(x, y):
        model = botorch_model(x, y)
        return fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)).model

    fit(*sample(CPU, 10, 2))
    for n, d in (300, 30), (500, 50), (100, 4):
        (x, y), (queries, truth) = sample(CPU, n, d), sample(CPU, 2000, d)
        ours, model = timed(lambda x=x, y=y: kriging.fit(x, y))
        theirs, reference = timed(lambda x=x, y=y: fit(x, y))
        errors = [
            float((mean.detach() - truth).square().mean().sqrt())
            for mean in (model.predict(queries), reference.posterior(queries).mean[:, 0])
        ]
        yield row(f"Kriging fit, n={n} d={d}", "BoTorch", ours, theirs, "test RMSE {:.3g}, {:.3g}".format(*errors))


def posterior():
    import gpytorch

    (x, y), queries = sample(CPU, 500, 50), sample(CPU, 10_000, 50)[0]
    model, reference = kriging.fit(x, y, evaluations=2), botorch_model(x, y).eval()

    def theirs(size):
        with torch.no_grad(), gpytorch.settings.fast_pred_var():
            return [(belief.mean, belief.variance) for belief in map(reference.posterior, queries.split(size))]

    fastest = min(timed(lambda size=size: theirs(size))[0] for size in (250, 500, 1000, 10_000))
    yield row(
        "mean and variance of 10,000, n=500 d=50",
        "BoTorch, best chunk size",
        timed(lambda: model.posterior(queries))[0],
        fastest,
        "",
    )


def local_rbfs():
    (x, y), queries = sample(CPU, 30, 250, 50), sample(CPU, 30, 1000, 50)[0]
    ours, mine = timed(lambda: rbf.fit(x, y).predict(queries))
    theirs, reference = timed(
        lambda: [
            scipy.interpolate.RBFInterpolator(a, b, kernel="cubic")(q)
            for a, b, q in zip(x.numpy(), y.numpy(), queries.numpy())
        ]
    )
    yield row(
        "30 RBFs, n=250 d=50, 1000 queries each",
        "SciPy",
        ours,
        theirs,
        f"differ by {np.abs(mine.numpy() - reference).max():.0e}",
    )


def sammon_map():
    def in_numpy(x):
        z = x - x.mean(0)
        weights = scipy.spatial.distance.squareform(1 / scipy.spatial.distance.pdist(z))
        factor = scipy.linalg.cho_factor(np.diag(weights.sum(1)) - weights + 1)
        y = z @ np.linalg.eigh(z.T @ z)[1][:, -4:]
        for _ in range(30):
            closeness = scipy.spatial.distance.squareform(1 / scipy.spatial.distance.pdist(y))
            y = scipy.linalg.cho_solve(factor, closeness.sum(1)[:, None] * y - closeness @ y, check_finite=False)
        return torch.from_numpy(y)

    x = sample(CPU, 350, 100)[0]
    (ours, mine), (theirs, reference) = timed(lambda: sammon.sammon(x)), timed(lambda: in_numpy(x.numpy()))
    yield row(
        "Sammon, 350 points from 100-D",
        "NumPy, same iteration",
        ours,
        theirs,
        f"stress {sammon.stress(x, mine):.4f}, {sammon.stress(x, reference):.4f}",
    )


def inner_jade():
    optima, rng = sample(CPU, 30, 1, 30)[0], np.random.default_rng(0)
    low, generator = 0 * optima[:, 0], torch.Generator().manual_seed(0)

    def in_scipy(optimum):
        options = {
            "init": rng.random((30, 30)),
            "maxiter": 100,
            "tol": 0,
            "polish": False,
            "updating": "deferred",
            "seed": rng,
        }
        return scipy.optimize.differential_evolution(
            lambda x: ((x - optimum) ** 2).sum(0), [(0, 1)] * 30, vectorized=True, **options
        ).fun

    ours, mine = timed(lambda: search.jade(lambda x: (x - optima).square_().sum(-1), low, low + 1, generator)[1])
    theirs, reference = timed(lambda: [in_scipy(optimum) for optimum in optima.mT.numpy()])
    yield row(
        "inner JADE, 30 problems at 30-D",
        "SciPy's vectorised DE",
        ours,
        theirs,
        f"median error {mine.median():.1e}, {np.median(reference):.1e}",
    )


def _whole_runs(peer, budget, *methods):
    theirs = run(Job(f"bench.peers:{peer}", "shifted-rosenbrock", 30, budget, 1))
    for method in methods:
        ours = run(Job(method, "shifted-rosenbrock", 30, budget, 1))
        check = f"error {ours['best']:.3g}, {theirs['best']:.3g}"
        yield row(f"{method}, {budget} evaluations at 30-D", peer, ours["cpu_seconds"], theirs["cpu_seconds"], check)


def dycors():
    return _whole_runs("dycors", 1000, "gpsade", "s-jade")


def optuna():
    return _whole_runs("optuna_gp", 400, "gpsade")


def imports():
    for statement in ("import gpsade", "from gpsade import minimize"):
        code = f"import time, torch; start = time.process_time(); {statement}; print(time.process_time() - start)"
        ours = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))
        yield {"work": f"`{statement}`, after torch", "ours, s": ours}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        each.__name__: each
        for each in (kriging_fit, posterior, local_rbfs, sammon_map, inner_jade, dycors, optuna, imports)
    }
    for name in sys.argv[1:] or parts:
        save(
            "speed",
            ({"part": name} | each for each in parts[name]()),
            kept=[each for each in load("speed") if each["part"] != name],
        )
