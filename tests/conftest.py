import compileall
import os
import sys

# Two test processes share the machine, and child processes inherit these.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", MPLBACKEND="Agg")
os.environ["PYTHONPATH"] = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))

import pytest
import torch

torch.set_num_threads(1)


def pytest_configure(config):
    """Many tests start a process. Where Python is told to cache no bytecode, each would compile the package anew."""
    if not hasattr(config, "workerinput"):
        for folder in "gpsade", "kernels":
            compileall.compile_dir(config.rootpath / folder, quiet=2)


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return torch.Generator().manual_seed(0)
