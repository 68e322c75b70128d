"""How far S-JADE's and TASEA's inner searches get, beside far longer ones: `python -m bench.inner_searches`."""

from unittest import mock

import numpy as np
import torch

from bench import tables
from gpsade.bench.run import Job, run
from gpsade.kernels import distance, kriging, sammon, search
from gpsade.methods.papers import prescreening

LONGER = 20  # times as many steps


def _calls(owner, name, job):
    """The arguments of each call of a function in a run."""
    with mock.patch.object(owner, name, wraps=getattr(owner, name)) as spy:
        run(job)
    return spy.call_args_list


def _shares(calls, score, steps):
    """Of what a longer search gains on its start, the shares that ours gains, in six calls spread over the run."""
    shares = []
    for args, options in calls[len(calls) // 12 :: len(calls) // 6]:
        start, ours, longer = (score(n, *args, **options) for n in (0, steps(options), LONGER * steps(options)))
        shares.append(((start - ours) / (start - longer)).flatten())
    return torch.cat(shares).numpy()


def _predicted(steps, fun, low, high, _, **options):
    # No generation at all is not a search, so the start is the best after one.
    return search.jade(fun, low, high, torch.Generator().manual_seed(0), **options | {"generations": steps or 1})[1]


def _stress(steps, x, k):
    return sammon.stress(x, sammon.sammon(x, k, steps))


def _misfit(steps, x, y, **options):
    model = kriging.fit(x, y, **options | {"evaluations": steps or 1})
    return kriging.likelihood(model.z, distance.standardise(y)[0], model.correlation)(model.parameters)[0]


def rows():
    for problem in ("shifted-rosenbrock", "shifted-ackley"):
        s_jade, tasea = Job("s-jade", problem, 30, 600, 11), Job("tasea", problem, 50, 300, 11)
        searches = _calls(search, "jade", s_jade)
        for name, calls, score, steps in [
            ("S-JADE, global model", searches[::2], _predicted, lambda options: options["generations"]),
            ("S-JADE, local models", searches[1::2], _predicted, lambda options: options["generations"]),
            ("TASEA, Sammon's stress", _calls(prescreening, "sammon", tasea), _stress, lambda _: 30),
            ("TASEA, likelihood", _calls(kriging, "fit", tasea), _misfit, lambda options: options["evaluations"]),
        ]:
            yield {
                "search": name,
                "problem": problem,
                "median share": f"{np.nanmedian(_shares(calls, score, steps)):.0%}",
            }


if __name__ == "__main__":
    tables.save("inner_searches", rows())
