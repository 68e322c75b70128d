"""What the journal's records mean: writing them from a run, and rebuilding a run from them."""

import contextlib
import math
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import __version__
from ..checks.arrays import Array, to_array
from ..checks.limits import MAX_CONSTRAINTS, whole
from ..history.ledger import Ledger, Outcome, Row
from ..space import Space
from .file import FORMAT, JournalError, Record


def header(ledger: Ledger, settings: Record) -> Record:
    problem = {"space": ledger.space.to_json(), "n_constraints": ledger.n_constraints}
    return {"journal": "gpsade", "format": FORMAT, "run": uuid.uuid4().hex, "version": __version__} | settings | problem


def resume(settings: Record, restart: bool) -> Record:
    return {"event": "resume", "restart": restart, "version": __version__} | settings


def ask(trial: int, x: Array) -> Record:
    return {"event": "ask", "id": trial, "x": x.tolist()}


def _outcome(outcome: Outcome) -> Record:
    if outcome.error is not None:
        return {"y": None, "error": outcome.error}
    return {"y": outcome.value} | ({"g": outcome.g.tolist()} if len(outcome.g) else {})


def tell(trial: int, outcome: Outcome, fallbacks: int) -> Record:
    return {"event": "tell", "id": trial} | _outcome(outcome) | ({"fallbacks": fallbacks} if fallbacks else {})


def data(row: Row) -> Record:
    return {"event": "data", "x": row.x.tolist(), "allowed": row.allowed} | _outcome(row.outcome)


def enter(record: Record, ledger: Ledger) -> None:
    """Apply one record after the header."""

    def point() -> Array:
        x = to_array(record["x"], "x")
        if x.shape != ledger.space.low.shape or not math.isfinite((0 * x).sum()):
            raise ValueError(f"x must be {len(ledger.space.low)} finite numbers")
        return x

    def outcome() -> Outcome:
        if record["y"] is None:
            return Outcome.failure(str(record.get("error", "no value")), ledger.n_constraints)
        return Outcome.of(record["y"], record.get("g"), ledger.n_constraints)

    match record["event"]:
        case "ask":
            if record["id"] != ledger.asked:
                raise ValueError(f"trial {ledger.asked} should be next, not {record['id']}")
            if not ledger.space.valid(x := point()).all():
                raise ValueError("its point is outside the bounds")
            ledger.ask(x)
        case "tell":
            if record["id"] not in ledger.pending:
                raise ValueError(f"trial {record['id']} isn't waiting for a result")
            ledger.tell(record["id"], outcome())
        case "data":
            ledger.add(Row(point(), outcome(), None, bool(record["allowed"])))
        case "resume":
            pass
        case other:
            raise ValueError(f"{other!r} is no event")


@contextlib.contextmanager
def _blaming(path: Path, line: int) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise JournalError(f"{path} is damaged at line {line}: {cause}") from None


def rebuild(records: list[tuple[int, Record]], path: Path) -> tuple[Ledger, Record]:
    """The run that `records` hold, and its latest settings and count of fallbacks. Checks every record."""
    first = records[0][1]
    with _blaming(path, records[0][0]):
        ledger = Ledger(
            Space.from_json(first["space"]), whole("n_constraints", first["n_constraints"], 0, MAX_CONSTRAINTS)
        )
        int(first["run"], 16)
    state: Record = {"fallbacks": 0}
    for line, record in records:
        with _blaming(path, line):
            if record is not first:
                enter(record, ledger)
            if record is first or record["event"] == "resume":
                state |= {"seed": whole("seed", record["seed"], 0), "budget": whole("budget", record["budget"], 1)}
                state |= {"method": record["method"], "noisy": bool(record["noisy"]), "device": str(record["device"])}
                str(record["method"]["name"])
            state["fallbacks"] = whole("fallbacks", record.get("fallbacks", state["fallbacks"]), 0)
    return ledger, state


def check_same_problem(first: Record, ledger: Ledger, path: Path) -> None:
    stored, own = first["space"], ledger.space.to_json()
    differences: list[Any] = [f"it has {a}, where this run has {b}" for a, b in zip(stored, own) if a != b]
    if len(stored) != len(own):
        differences = [f"it has {len(stored)} variables, and this run's bounds have {len(own)}"]
    if first["n_constraints"] != ledger.n_constraints:
        differences.append(f"it has n_constraints={first['n_constraints']}, and this run has {ledger.n_constraints}")
    if differences:
        raise JournalError(
            f"The journal {path} belongs to another problem, with other bounds or constraints: {differences[0]}. "
            "Give a new path; gpsade.load can read this one for use as `data`"
        )
