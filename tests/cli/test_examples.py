"""The examples on real solvers, against hand calculations."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from gpsade import load
from tests.cli.conftest import edit

EXAMPLES = Path(__file__).parents[2] / "examples"


def needs(program, package):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}: apt-get install {package}")


def run(gpsade, name, budget):
    shutil.copytree(EXAMPLES / name, name, ignore=shutil.ignore_patterns("runs", "*.jsonl"))
    edit("budget = 200", f"budget = {budget}", f"{name}/study.toml")
    gpsade(f"run {name}")
    return load(f"{name}/study.jsonl")


@needs("ngspice", "ngspice")
def test_the_amplifier(gpsade):
    result = run(gpsade, "amplifier", 100)
    x, outputs = result.x, result.outputs
    assert result.feasible and outputs["gain"] >= 85 and outputs["bandwidth"] >= 3e7 and outputs["margin"] >= 60
    mirrored = x["bias"] * (1 + (x["w_tail"] + x["w_sink"]) / 2e-6)
    assert outputs["power"] == pytest.approx(1.8 * mirrored, rel=0.1)


@needs("ccx", "calculix-ccx")
def test_the_bracket(gpsade):
    result = run(gpsade, "bracket", 30)
    depths, outputs, along = result.history.x, result.history.outputs, np.arange(0.5, 300)
    depths = np.array([np.interp(along, np.linspace(0, 300, 11), own) for own in depths])
    assert outputs["mass"] == pytest.approx(7.85e-9 * 8 * depths.sum(1), rel=1e-6)
    bending = (2000 * (300 - along) ** 2 / (210e3 * 8 * depths**3 / 12)).sum(1)
    assert np.median(outputs["deflection"] / bending) == pytest.approx(1, abs=0.1)
    assert len(result.front) >= 3 and result.front.outputs["stress"].max() <= 250
