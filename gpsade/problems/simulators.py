"""Problems on other people's simulators: tmm, SPOTPY, MuJoCo and ngspice."""

import re
import shutil
import subprocess
from collections.abc import Iterable

import numpy as np

from ..checks.extras import require
from ..variables import Real
from .problem import Array, Problem, fit

_AMPLIFIER = """Miller amplifier
.model n nmos level=3 vto=0.55 uo=400 tox=7.6n nsub=1.7e17 gamma=0.58 phi=0.8 theta=0.15 vmax=1.5e5 eta=0.02
+ kappa=0.3 nfs=6e11 xj=0.15u ld=0.03u cgso=2e-10 cgdo=2e-10 cj=9e-4
.model p pmos level=3 vto=-0.7 uo=130 tox=7.6n nsub=1e17 gamma=0.45 phi=0.8 theta=0.15 vmax=2e5 eta=0.02
+ kappa=1 nfs=6e11 xj=0.15u ld=0.03u cgso=2e-10 cgdo=2e-10 cj=1.4e-3
vsupply top 0 3.3
vsignal plus 0 dc 1.65 ac 1
* The loop is closed for the operating point, and open for every frequency above it.
lloop out minus 1g
cloop minus 0 1
ibias top bias {ib}
mbias bias bias 0 0 n w=10u l={lb}
mtail tail bias meter 0 n w={w5} l={lb}
vmeter meter 0 0
mleft left minus tail 0 n w={w1} l={l1}
mright right plus tail 0 n w={w1} l={l1}
mdiode left left top top p w={w3} l={l3}
mmirror right left top top p w={w3} l={l3}
mdrive out right top top p w={w6} l={l6}
msink out bias 0 0 n w={w7} l={lb}
rzero right miller {rz}
cmiller miller out {cc}
cload out 0 5p
.control
op
let power = -3300 * i(vsupply)
let slew = i(vmeter) / {cc} / 1e6
print power slew
ac dec 30 1 10g
let phase = 180 + cph(v(out)) * 180 / pi
meas ac gain find vdb(out) at=10
meas ac bandwidth when vdb(out)=0 fall=1
meas ac margin find phase when vdb(out)=0 fall=1
quit
.endc
.end
"""
_LENGTH = (0.35e-6, 3e-6)
_SIZES = {
    "w1": (2e-6, 2e-4), "l1": _LENGTH, "w3": (1e-6, 1e-4), "l3": _LENGTH, "w5": (1e-6, 1e-4), "lb": _LENGTH,
    "w6": (4e-6, 4e-4), "l6": _LENGTH, "w7": (2e-6, 2e-4), "cc": (3e-13, 1e-11), "rz": (100, 2e4), "ib": (2e-6, 1e-4),
}  # fmt: skip
_FILTER = """Two Sallen-Key stages and an RC
vsignal n0 0 ac 1
r1 n0 n1 {0}
r2 n1 n2 {1}
c1 n1 n3 {5}
c2 n2 0 {6}
efirst n3 0 n2 n3 1e4
r3 n3 n4 {2}
r4 n4 n5 {3}
c3 n4 n6 {7}
c4 n5 0 {8}
esecond n6 0 n5 n6 1e4
r5 n6 out {4}
c5 out 0 {9}
.control
set numdgt=8
ac dec 20 100 10k
print vdb(out)
quit
.endc
.end
"""
_FILTER_PARTS = (4.7e3, 15e3, 22e3, 6.8e3, 3.3e3, 47e-9, 15e-9, 68e-9, 2.2e-9, 10e-9)


def _ngspice() -> str:
    if program := shutil.which("ngspice"):
        return program
    raise FileNotFoundError("This problem needs the circuit simulator ngspice. On Debian: apt-get install ngspice")


def _simulate(deck: str) -> str:
    return subprocess.run([_ngspice(), "-b"], input=deck, capture_output=True, text=True, timeout=60).stdout


def _logarithmic(ranges: Iterable[tuple[float, float]]) -> list[Real]:
    return [Real(low, high, log=True) for low, high in ranges]


def opamp(raw: bool = False) -> Problem:
    """The power (mW) of a two-stage op-amp, with limits on its gain, bandwidth, phase margin, gate area and slew rate.

    Each g is a share of its limit, or if `raw`, in its own units: dB, Hz, degrees, µm² and V/µs.
    """
    _ngspice()
    limits = np.array([80, 30e6, 60, -600, 20])  # least values; the area has a greatest

    def fun(x: Array) -> tuple[float, Array]:
        p = dict(zip(_SIZES, x.tolist()))
        read = dict(re.findall(r"^(\w+) *= *(\S+)", _simulate(_AMPLIFIER.format(**p)), re.MULTILINE))
        power, gain, bandwidth, margin, slew = (
            float(read.get(name, "nan")) for name in ("power", "gain", "bandwidth", "margin", "slew")
        )
        gates = 2 * p["w1"] * p["l1"] + 2 * p["w3"] * p["l3"] + (p["w5"] + p["w7"] + 1e-5) * p["lb"] + p["w6"] * p["l6"]
        return power, (limits - [gain, bandwidth, margin, -1e12 * gates, slew]) / (1 if raw else np.abs(limits))

    return Problem("opamp-raw" if raw else "opamp", fun, _logarithmic(_SIZES.values()), n_constraints=5)


def low_pass() -> Problem:
    """Ten resistors and capacitors of a fifth-order filter, to match a gain curve that some choice of them gives."""

    def gains(parts: Iterable[float]) -> Array:
        printed = _simulate(_FILTER.format(*map(float, parts)))
        return np.array(re.findall(r"^\d+\t\S+\t(\S+)", printed, re.MULTILINE), dtype=float)

    wanted = gains(_FILTER_PARTS)
    bounds = _logarithmic([(1e3, 1e5)] * 5 + [(1e-9, 1e-7)] * 5)
    return fit("filter-fit", lambda x: (gains(x) - wanted) / np.sqrt(len(wanted)), bounds)


def coating() -> Problem:
    """Steven Byrnes's tmm: the thicknesses (nm) of 16 alternating layers on glass, to reflect above 570 nm only."""
    tmm = require("tmm", "real")
    wavelengths, indices = np.linspace(420, 720, 16), [1.0, *[2.35, 1.46] * 8, 1.52]

    def residuals(x: Array) -> Array:
        reflected = [tmm.coh_tmm("s", indices, np.r_[np.inf, x, np.inf], 0, each)["R"] for each in wavelengths]
        return np.asarray(np.array(reflected) - (wavelengths > 570))

    return fit("coating-fit", residuals, [(10, 170)] * 16)


def catchment() -> Problem:
    """The rainfall-runoff model HYMOD against measured discharge, both from SPOTPY's examples."""
    model = require("spotpy.examples.spot_setup_hymod_python", "real").spot_setup()
    measured = np.array(model.evaluation())
    bounds = [(1, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)]
    return fit("catchment-fit", lambda x: (model.simulation(x) - measured) / np.sqrt(len(measured)), bounds)


def robot(name: str, steps: int = 200) -> Problem:
    """The gains of a linear controller for one of Gymnasium's MuJoCo robots. The value is minus its reward."""
    world = require("gymnasium", "real").make(f"{name.title()}-v5")
    (motors,), (sensors,) = world.action_space.shape, world.observation_space.shape

    def fun(x: Array) -> float:
        gains, seen, loss = x.reshape(motors, sensors), world.reset(seed=0)[0], 0.0
        for _ in range(steps):
            seen, reward, fallen = world.step((gains @ seen).clip(-1, 1))[:3]
            loss -= float(reward)
            if fallen:
                break
        return loss

    return Problem(name, fun, [(-1, 1)] * (motors * sensors))
