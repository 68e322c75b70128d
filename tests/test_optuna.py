"""The Optuna sampler."""

import pickle

import numpy as np
import optuna
import pytest

import gpsade


@pytest.mark.parametrize("sign", [1, -1])
def test_as_an_optuna_sampler(sign):
    def objective(trial):
        x, rate = trial.suggest_float("x", -2, 2), trial.suggest_float("rate", 1e-4, 1, log=True)
        count, kind = trial.suggest_int("count", 0, 20, step=2), trial.suggest_categorical("kind", ["a", None, 3])
        if x > 1 or trial.number == 20:
            raise RuntimeError("diverged")
        return sign * ((x + 0.7) ** 2 + (np.log10(rate) + 3) ** 2 + (count - 14) ** 2 / 10 + (kind is not None))

    study = optuna.create_study(
        sampler=gpsade.optuna.Sampler(100, seed=0), direction="minimize" if sign > 0 else "maximize"
    )
    study.optimize(objective, 50, catch=RuntimeError)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.enqueue_trial({"x": 0.5})
    study.optimize(objective, 50, catch=RuntimeError)
    assert study.best_params == {
        "x": pytest.approx(-0.7, abs=0.01),
        "rate": pytest.approx(1e-3, rel=0.05),
        "count": 14,
        "kind": None,
    }
    assert study.trials[20].state == optuna.trial.TrialState.FAIL
