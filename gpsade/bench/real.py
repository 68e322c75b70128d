"""Other people's problems, on which the default method's claims rest, with their budgets."""

from .case import Case

# Never run while tuning. They are the third of each set with the lowest CRC-32 of the name, among the problems whose
# results had not been singled out before.
SET_ASIDE = frozenset(
    """CYCLOOCTLS PALMER1E WATSON TOINTGOR TRIGON2B QR3DLS OBSTCLBU_200 TOINTPSP LINVERSE EXPLIN2_120 METHANB8LS ERRINROS
    NONCVXU2 SVANBERG_50_50 MOSARQP2_36_10 HS117 HANGING HS106 CAMSHAPE MODBEALENE ARTIF coating-fit SANTA HATFLDG
    CHANDHEQ CYCLOOCT EDENSCH_36-mixed CRAGGLVY-mixed HS118-mixed bbob7-mixed""".split()
)
LONGEST = 1000


def _cutest(listed: str, per_variable: int) -> list[Case]:
    """From name:variables, with :free variables added where some are pinned."""
    entries = (entry.split(":") for entry in listed.split())
    return [Case(name, int(n[0]), min(LONGEST, per_variable * (int(n[-1]) + 1))) for name, *n in entries]


BOX = [
    *_cutest(
        """CHEBYQAD:10 EXPLIN:12 HATFLDC:25 LINVERSE:19 NONSCOMP:25 POWELLBC:24 SANTALS:21 RAYBENDL:10:6 SCOND1LS:12:10
        CYCLOOCTLS:24:20 LEVYMONT10:10 PALMER1E:8 TRIGON2B:10 CRAGGLVY:10 CURLY10:15 DIXMAANK:15 ERRINROS:10 FMINSURF:16
        HEART8LS:8 MSQRTALS:25 NONCVXU2:10 OSBORNEB:11 PENALTY2:10 SPARSINE:10 VAREIGVL:20 WATSON:12 MODBEALE:10
        METHANB8LS:31 HADAMALS_36:36:30 QR3DLS:40 TOINTGOR:50 TOINTPSP:50 CHNROSNB_50:50 DIXMAANG_90:90 EXPLIN2_120:120
        OBSTCLBU_200:200:144""",
        20,
    ),
    Case("coating", 16, 400),
    Case("catchment", 5, 100),
    Case("swimmer", 16, 300),
    Case("hopper", 33, 600),
    Case("shaft", 10, 300),
    Case("brachistochrone", 20, 300),
    Case("calibration", 20, 300),
]
CONSTRAINED = [
    *_cutest(
        """HS118:15 CAMSHAPE:10 DEMBO7:16 HAIFAS:13 HANGING:27:15 HS106:8 HS108:9 HS116:13 HS117:15 SVANBERG:10 MISTAKE:9
        COSHFUN:25 LUKVLI1:10 OPTPRLOC:30 MADSSCHJ_31_58:31 MOSARQP2_36_10:36 SVANBERG_50_50:50""",
        20,
    ),
    Case("opamp", 12, 200),
    Case("axle", 9, 300),
    Case("truss", 31, 300),
]
MIXED = [
    *_cutest("CRAGGLVY-mixed:10 DIXMAANK-mixed:15 FMINSURF-mixed:16 SPARSINE-mixed:10 HS118-mixed:15", 15),
    Case("EDENSCH_36-mixed", 36, 300),
    *(Case(f"bbob{number}-mixed", 20, 300) for number in (3, 7, 8, 10, 15, 21)),
]
FITS = [
    *_cutest(
        """ARTIF:12:10 BIGGS6NE:6 CHANDHEQ:10 CYCLOOCT:24:20 ERRINROSNE:10 HATFLDG:25 LANCZOS1:6 LINVERSENE:19 MANCINONE:10
        MODBEALENE:10 MSQRTA:25 NYSTROM5:18:15 OSBORNE2:11 PALMER1ENE:8 SANTA:21 SEMICON1:12:10 THURBER:7 WATSONNE:12""",
        10,
    ),
    Case("coating-fit", 16, 400),
    Case("catchment-fit", 5, 100),
    Case("filter-fit", 10, 200),
]
FRONTS = [
    Case(name, int(dim), 300)
    for name, dim in (
        entry.split(":")
        for entry in """zdt1:30 zdt3:30 dtlz2-3:20 wfg4:20 bbob8+10:20 bbob1+15:20 welded-beam-front:4 carside:7
        truss-front:31 zdt1:100 dtlz2-4:20""".split()
    )
]
DAILY = [case for case in BOX + CONSTRAINED + MIXED + FITS if case.problem not in SET_ASIDE and case.dim <= 36]
