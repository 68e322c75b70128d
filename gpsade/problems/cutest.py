"""CUTEst problems (Gould, Orban and Toint), in Gratton and Toint's Python translation S2MPJ, as OptiProfiler ships it."""

import dataclasses
import warnings
import zlib
from typing import Any

import numpy as np

from ..checks.extras import require
from ..variables import Integer
from .problem import Array, Problem, fit

# A suffix gives the numbers of variables and constraints, where the problem has several sizes.
BOX = """CHEBYQAD EXPLIN HATFLDC LINVERSE NONSCOMP POWELLBC SANTALS RAYBENDL SCOND1LS CYCLOOCTLS LEVYMONT10 PALMER1E
TRIGON2B CRAGGLVY CURLY10 DIXMAANK ERRINROS FMINSURF HEART8LS MSQRTALS NONCVXU2 OSBORNEB PENALTY2 SPARSINE VAREIGVL
WATSON MODBEALE METHANB8LS HADAMALS_36 QR3DLS TOINTGOR TOINTPSP CHNROSNB_50 DIXMAANG_90 EXPLIN2_120 OBSTCLBU_200""".split()
CONSTRAINED = """HS118 CAMSHAPE DEMBO7 HAIFAS HANGING HS106 HS108 HS116 HS117 SVANBERG MISTAKE COSHFUN LUKVLI1
OPTPRLOC MADSSCHJ_31_58 MOSARQP2_36_10 SVANBERG_50_50""".split()
EQUATIONS = """ARTIF BIGGS6NE CHANDHEQ CYCLOOCT ERRINROSNE HATFLDG LANCZOS1 LINVERSENE MANCINONE MODBEALENE MSQRTA NYSTROM5
OSBORNE2 PALMER1ENE SANTA SEMICON1 THURBER WATSONNE""".split()
MIXED = "CRAGGLVY DIXMAANK FMINSURF SPARSINE EDENSCH_36 HS118".split()
UNBOUNDED = 1e5  # a bound beyond this is none
STEPS = 20  # between the ends of a variable that is made discrete


def cutest(name: str) -> Problem:
    """Where it has no bounds of its own, the box is lopsided about its start, so that the centre gives nothing away."""
    source = require("optiprofiler.problem_libs.s2mpj", "real").s2mpj_load(name)
    start = np.clip(source.x0, source.xl, source.xu)
    shares = np.random.default_rng(zlib.crc32(name.encode())).uniform(1.5, 3, (2, source.n))
    own = np.stack([source.xl, source.xu])
    box = np.where(np.abs(own) < UNBOUNDED, own, start + np.array([[-1], [1]]) * shares * np.abs(start).clip(min=1))
    count, bounds = source.m_linear_ub + source.m_nonlinear_ub, box.T.tolist()

    def residuals(x: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):
            return np.append(source.aeq @ x - source.beq, source.ceq(x))

    def fun(x: Array) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return (source.fun(x), np.append(source.aub @ x - source.bub, source.cub(x))) if count else source.fun(x)

    return fit(name, residuals, bounds) if source.m_nonlinear_eq else Problem(name, fun, bounds, n_constraints=count)


def mixed(name: str) -> Problem:
    """The same with every second variable held to even steps across its range, and given by the step's number."""
    whole = cutest(name)
    low, high = np.transpose(whole.bounds)
    stepped = np.arange(whole.dim) % 2 == 1
    return dataclasses.replace(
        whole,
        name=f"{name}-mixed",
        fun=lambda x: whole.fun(np.where(stepped, low + x / STEPS * (high - low), x)),
        bounds=[Integer(0, STEPS) if step else pair for step, pair in zip(stepped, whole.bounds)],
    )
