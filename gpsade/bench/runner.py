"""Many runs: in parallel, and resumable, because each finished run is a line of a file."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import as_completed
from pathlib import Path

from .run import Job, Record, run

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def job_of(record: Record) -> Job:
    return Job(*(record[field] for field in Job._fields))


def read(path: Path) -> list[Record]:
    """The records in a file. A line cut short by a killed run is passed over."""
    records = []
    for number, line in enumerate(
        path.read_text(encoding="utf-8-sig", errors="replace").splitlines() if path.exists() else [], 1
    ):
        try:
            record = json.loads(line)
            job_of(record)
            records.append(record)
        except (ValueError, KeyError, TypeError):
            if line.strip() and not '{"method": "'.startswith(line[:12]):
                raise ValueError(f"Line {number} of {path} isn't a benchmark record. Give another path") from None
    return records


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
    processes: int = 1,
    on_record: Callable[[Record], None] = lambda _: None,
) -> list[Record]:
    """A record for each job, in order. Those in `path` from this kind of device aren't run again."""
    jobs, kind = list(dict.fromkeys(jobs)), device.partition(":")[0]
    stored = read(path) if path else []
    found = {job_of(r): r for r in stored if r["device"].startswith(kind) or ":" in r["method"]}
    for record in _execute([job for job in jobs if job not in found], device, processes):
        if path:
            _append(path, record)
        found[job_of(record)] = record
        on_record(record)
    return [found[job] for job in jobs]
