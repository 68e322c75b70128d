"""Beginning a run: afresh, or from its journal, with the method replayed for as long as it agrees with that."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from ..history.given import fingerprint
from ..history.ledger import Ledger, Row
from ..journal import events
from ..journal.file import Journal, Record
from ..journal.spill import Spill
from .proposals import Proposals

Start = Callable[[int], Proposals]  # starts the method with a seed, from whatever the ledger then holds


class Begun(NamedTuple):
    seed: int
    proposals: Proposals
    spill: Spill
    fallbacks: int  # those of earlier calls that the replay didn't repeat


def begin(
    journal: Journal | None, ledger: Ledger, known: list[Row], settings: Record, start: Start, keep_seed: bool
) -> Begun:
    """Fill the empty `ledger` from the journal and the `known` rows, and start the method."""
    if journal is not None and journal.records:
        return _resume(journal, ledger, known, settings, start, keep_seed)
    header = events.header(ledger, settings)
    _take_in(journal, ledger, known, header)
    return Begun(settings["seed"], start(settings["seed"]), Spill(header["run"]), 0)


def _take_in(journal: Journal | None, ledger: Ledger, rows: list[Row], heading: Record) -> None:
    if journal is not None:
        journal.write(heading, *map(events.data, rows))
    for row in rows:
        ledger.add(row)


def _resume(
    journal: Journal, ledger: Ledger, known: list[Row], settings: Record, start: Start, keep_seed: bool
) -> Begun:
    stored, state = events.rebuild(journal.records, journal.path)
    header, *past = (record for _, record in journal.records)
    journal.records = []
    events.check_same_problem(header, ledger, journal.path)
    seed = (state if keep_seed else settings)["seed"]
    settings = settings | {"seed": seed}
    spill = Spill(header["run"])
    spilled = {r["id"]: r for r in spill.read() if r.get("event") == "tell" and r.get("id") in stored.pending}
    known = _unseen(known, stored)
    finished = stored.nfev + len(spilled) >= settings["budget"]  # then there is nothing to replay for
    same = not (known or finished) and (state["method"], state["seed"]) == (settings["method"], seed)
    replayed = _replay([*past, *spilled.values()], ledger, (lambda: start(seed)) if same else None)
    journal.write(*spilled.values())
    spill.remove()
    if known or not (finished or (replayed and state.items() >= settings.items())):
        _take_in(journal, ledger, known, events.resume(settings, restart=not replayed))
    proposals = replayed or start(seed)
    return Begun(seed, proposals, spill, max(0, state["fallbacks"] - proposals.archive.fallbacks))


def _unseen(known: list[Row], stored: Ledger) -> list[Row]:
    """The rows of `data` that the journal doesn't hold yet."""
    unseen = Counter(map(fingerprint, known)) - Counter(fingerprint(row) for row in stored.rows if row.trial is None)
    return [row for row in known if unseen.subtract([mark := fingerprint(row)]) or unseen[mark] >= 0]


def _replay(past: list[Record], ledger: Ledger, start: Callable[[], Proposals] | None) -> Proposals | None:
    """Enter every event. From its last start the method runs along, and is returned if it asked for the same points."""
    last_start = max((i for i, event in enumerate(past) if event.get("restart")), default=0)
    for event in past[:last_start]:
        events.enter(event, ledger)
    proposals = start() if start else None
    for event in past[last_start:]:
        if proposals and event["event"] == "ask" and ((x := proposals.next()) is None or x.tolist() != event["x"]):
            proposals = None
        events.enter(event, ledger)
    return proposals
