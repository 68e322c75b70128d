"""Many runs: in parallel, and resumable, because each finished run is a line of a file."""

import collections
import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import as_completed
from pathlib import Path
from types import UnionType

from .run import Job, Record, run

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# What the reports read from a record
_FIELDS: dict[str, type | UnionType] = {
    **dict.fromkeys(("method", "problem", "device", "note"), str),
    **dict.fromkeys(("dim", "budget", "run"), int),
    **dict.fromkeys(("best", "optimum"), float | int | None),
    "seconds": float | int,
    "curve": list,
}


def job_of(record: Record) -> Job:
    return Job(*(record[field] for field in Job._fields))


def _parse(line: str) -> Record | None:
    """A line's record, or None if a killed run may have cut it short. Raises ValueError with any other fault."""
    try:
        record, end = json.JSONDecoder().raw_decode(line)
    except (ValueError, RecursionError):
        if '{"method": "'.startswith(line[:12]):
            return None
        raise ValueError("it isn't JSON in UTF-8") from None
    if end < len(line) or not isinstance(record, dict):
        raise ValueError("it isn't one JSON object")
    for name, kinds in _FIELDS.items():
        if not isinstance(record.get(name, ...), kinds):
            raise ValueError(f"its {name!r} is missing or of the wrong type")
    return record


def read(path: Path) -> list[Record]:
    """The records in a file. A line cut short by a killed run is passed over."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n") if path.exists() else []
    records = []
    for number, line in enumerate(lines, 1):
        try:
            records.append(_parse(line.strip()))
        except ValueError as flaw:
            raise ValueError(
                f"Line {number} of {path} isn't a benchmark record: {flaw}. Mend it, or give another path"
            ) from None
    return [record for record in records if record]


def distinct(records: Iterable[Record]) -> list[Record]:
    """One record for each run. A method that ran on two kinds of device is listed under each, so times never mix."""
    found = {(job_of(r), r["device"].partition(":")[0]): r for r in records}
    kinds = collections.Counter(method for method, _ in {(job.method, kind) for job, kind in found})
    return [
        r | {"method": f"{job.method} on {kind}"} if kinds[job.method] > 1 else r for (job, kind), r in found.items()
    ]


def _append(path: Path, record: Record) -> None:
    with path.open("a+b") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 1))
        file.write(b"\n" * (file.read(1) not in b"\n") + json.dumps(record).encode() + b"\n")


def _execute(jobs: list[Job], device: str, processes: int) -> Iterator[Record]:
    if processes == 1:
        yield from (run(job, device) for job in jobs)
        return
    import loky

    pool = loky.ProcessPoolExecutor(processes, env=_ONE_THREAD)
    try:
        yield from (future.result() for future in as_completed([pool.submit(run, job, device) for job in jobs]))
    finally:
        pool.shutdown(kill_workers=True)


def run_all(
    jobs: Iterable[Job],
    device: str,
    path: Path | None,
    stored: list[Record],
    processes: int = 1,
    on_record: Callable[[Record], None] = lambda _: None,
) -> list[Record]:
    """A record for each job, in order. Those `stored` from this kind of device aren't run again; new ones join them."""
    jobs, kind = list(dict.fromkeys(jobs)), device.partition(":")[0]
    found = {job_of(r): r for r in stored if r["device"].startswith(kind) or ":" in r["method"]}
    for record in _execute([job for job in jobs if job not in found], device, processes):
        if path:
            _append(path, record)
        stored.append(record)
        found[job_of(record)] = record
        on_record(record)
    return [found[job] for job in jobs]
