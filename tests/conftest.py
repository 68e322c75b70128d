import compileall
import os
import sys
from pathlib import Path

import tests.startup.sitecustomize  # noqa: F401

# Two test processes share the machine, and child processes inherit these.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", MPLBACKEND="Agg")
os.environ["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[1]), str(Path(__file__).with_name("startup"))])

import pytest
import torch

from gpsade.driver.starter import Starter

torch.set_num_threads(1)


def pytest_addoption(parser):
    parser.addoption(
        "--reseed", type=int, default=0, help="add this to every method's seed, to find tests that need luck"
    )


def pytest_configure(config):
    """Many tests start a process. Where Python is told to cache no bytecode, each would compile the package anew."""
    config.addinivalue_line(
        "markers", "own_seed: compares its points with a child process's, which --reseed doesn't reach"
    )
    if not hasattr(config, "workerinput"):
        for folder in "gpsade", "kernels":
            compileall.compile_dir(config.rootpath / folder, quiet=2)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Another processor's rounding leads a run elsewhere, as another seed does. It covers the test's fixtures too."""
    with pytest.MonkeyPatch.context() as patch:
        if (shift := item.config.getoption("--reseed")) and not item.get_closest_marker("own_seed"):
            start = Starter.__call__
            patch.setattr(Starter, "__call__", lambda self, ledger, seed: start(self, ledger, seed + shift))
        return (yield)


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return torch.Generator().manual_seed(0)
