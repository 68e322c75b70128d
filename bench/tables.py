"""Measured tables, kept in bench/records as JSON."""

import json
from pathlib import Path

RECORDS = Path(__file__).parent / "records"


def load(name):
    path = RECORDS / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else []


def save(name, rows, kept=()):
    """Print and store each row as it comes, after those that are `kept`."""
    table = list(kept)
    for row in rows:
        print(row, flush=True)
        table.append(row)
        (RECORDS / f"{name}.json").write_text("[\n" + ",\n".join(map(json.dumps, table)) + "\n]\n")
