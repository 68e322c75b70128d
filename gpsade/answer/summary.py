"""The Result of a ledger, or of a journal."""

import math
import os
from pathlib import Path
from typing import Any

from ..history.ledger import Ledger
from ..journal import JournalError, events, file
from ..result import History, Result


def summarise(ledger: Ledger, reason: str, run: dict[str, Any]) -> Result:
    """`run` holds the method, seed, noisy, device and fallbacks."""
    best, estimate = ledger.best, None
    if run["noisy"] and best is not None and not best.outcome.violation:
        from .denoise import likeliest_best

        best, estimate = likeliest_best(ledger)
    feasible = best is not None and not best.outcome.violation
    if best is None:
        errors = [row.outcome.error for row in ledger.rows if row.outcome.error]
        reason += f"; every evaluation failed, the last with: {errors[-1]}" if errors else "; no best point yet"
    elif not feasible:
        reason += "; no feasible point was found"
    return Result(
        x=None if best is None else ledger.space.present(best.x),
        fun=math.nan if best is None else best.outcome.value,
        estimate=estimate,
        g=None if best is None else best.outcome.g.copy(),
        feasible=feasible,
        maxcv=math.nan if best is None else float(best.outcome.g.max(initial=0.0)),
        success=feasible,
        message=reason,
        nfev=ledger.nfev,
        failures=ledger.failures,
        history=History.of([row for row in ledger.rows if row.trial is not None], ledger),
        data=History.of([row for row in ledger.rows if row.trial is None], ledger),
        space=ledger.space,
        method=run["method"]["name"],
        **{name: run[name] for name in ("seed", "device", "fallbacks")},
    )


def load(path: str | os.PathLike[str]) -> Result:
    """The result so far of a finished, interrupted or running journal. The file is only read."""
    path = Path(path).expanduser()
    with path.open("rb") as opened:
        records = file.read(opened, path).records
    if not records:
        raise JournalError(f"{path} is empty: no run has begun in it")
    ledger, state = events.rebuild(records, path)
    reason = (
        "budget spent" if ledger.nfev >= state["budget"] else f"{ledger.nfev} of {state['budget']} evaluations so far"
    )
    return summarise(ledger, reason, state)
