"""What a run returns."""

import csv
import html
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .checks.arrays import Array
from .checks.extras import require
from .history.given import output_columns
from .history.ledger import Ledger, Row

_SHOWN_VARIABLES = 12


@dataclass(frozen=True, eq=False)
class History:
    """Evaluations in the order in which they finished."""

    x: Array  # (n, d), a Choice as its value's position
    y: Array  # (n,); NaN marks a failure
    g: Array  # (n, n_constraints)
    errors: list[str | None]  # (n,): why each failure failed

    @classmethod
    def of(cls, rows: Sequence[Row], ledger: Ledger) -> "History":
        return cls(
            np.array([row.x for row in rows]).reshape(len(rows), len(ledger.space.names)),
            np.array([row.outcome.value for row in rows], dtype=np.float64),
            np.array([row.outcome.g for row in rows]).reshape(len(rows), ledger.n_constraints),
            [row.outcome.error for row in rows],
        )

    def __len__(self) -> int:
        return len(self.y)

    def best_so_far(self) -> Array:
        """(n,): the lowest feasible value after each evaluation; NaN until there is one."""
        return np.fmin.accumulate(np.where((self.g <= 0).all(1), self.y, np.nan))


class Result(OptimizeResult):  # type: ignore[misc]
    """A `scipy.optimize.OptimizeResult`. docs/interface.md lists its fields."""

    def _summary(self) -> list[tuple[str, str]]:
        lines = [("message", self.message), ("fun", f"{self.fun:.10g}")]
        if self.history.g.shape[1]:
            lines.append(("feasible", "yes" if self.feasible else f"no, by {self.maxcv:.3g}"))
        counts = f"{self.nfev} ({self.failures} failed, {self.fallbacks} fallbacks)"
        lines += [("evaluations", counts), ("method", f"{self.method} on {self.device}, seed {self.seed}")]
        if self.x is not None:
            values = list(self.x.values() if isinstance(self.x, dict) else self.x)
            shown = zip(self.space.names, values[:_SHOWN_VARIABLES])
            lines += [(name, f"{value:.6g}" if isinstance(value, float) else str(value)) for name, value in shown]
            if len(values) > _SHOWN_VARIABLES:
                lines.append(("...", f"{len(values) - _SHOWN_VARIABLES} more variables in result.x"))
        return lines

    def __repr__(self) -> str:
        lines = self._summary()
        width = max(len(name) for name, _ in lines)
        return "\n".join(f"{name:>{width}}: {text}" for name, text in lines)

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>" for name, text in self._summary())
        return f"<table>{''.join(rows)}</table>"

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        history, space = self.history, self.space
        points = [list(space.present(x).values()) if space.named else x.tolist() for x in history.x]
        rows = [
            [*x, y, *g, error] for x, y, g, error in zip(points, history.y.tolist(), history.g.tolist(), history.errors)
        ]
        return space.names + output_columns(space.names, history.g.shape[1]), rows

    def to_dataframe(self) -> Any:
        """A row for each evaluation: the variables, `y`, any `g[j]`, and `error`. It can be passed back as `data`."""
        columns, rows = self._table()
        return require("pandas", "pandas").DataFrame(rows, columns=columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the same table at full precision, as UTF-8 that spreadsheets recognise."""
        columns, rows = self._table()
        with open(path, "w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
            csv.writer(file).writerows([_cell(value) for value in row] for row in [columns, *rows])


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float | np.number):
        return value
    text = str(value)  # a spreadsheet would run these as formulas; the apostrophe keeps them text
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
