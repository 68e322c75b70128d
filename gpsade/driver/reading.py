"""What `tell` is given, for one trial or for a round, as outcomes and gradients. Nothing here changes the ledger."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array, describe
from ..runs import gradients
from ..runs.outcome import Outcome
from ..runs.rounds import as_arrays, by_point
from ..space.problem import Problem


class Told(NamedTuple):
    outcome: Outcome
    gradients: dict[str, Array]  # by output, as a round of one
    unreadable: TypeError | None = None  # if the outcome is a failure for this reason


class Reader(NamedTuple):
    problem: Problem
    jac: bool  # whether a value comes paired with its gradients

    def one(self, value: Any, g: Any, error: str | None) -> Told:
        if error is not None:
            return Told(Outcome.failure(str(error)), {})
        if not self.jac:
            return Told(Outcome.of(value, g, self.problem.goals), {})
        value, given = gradients.split(value)
        outcome = Outcome.of(value, None, self.problem.goals)
        row = {name: np.asarray(own)[None] for name, own in outcome.outputs.items() if not isinstance(own, str)}
        return Told(outcome, gradients.read(given, row, self.problem))

    def whole(self, value: Any, count: int, error: str | None) -> dict[str, Any] | None:
        """A round's columns for the table of runs, or None if it must be read row by row."""
        if error is not None:
            return {"error": Outcome.failure(str(error)).error}
        value, given = gradients.split(value) if self.jac else (value, None)
        if (outputs := as_arrays(value, self.problem.goals, count)) is None:
            if self.jac:
                raise TypeError(f"With jac, each output must have one shape in a round, unlike {describe(value)}")
            return None
        slopes = gradients.read(given, outputs, self.problem) if self.jac else {}
        return {"error": None, "outputs": outputs, "gradients": slopes}

    def each(self, value: Any, count: int, error: str | None) -> Iterator[Told]:
        """A round row by row. A row that can't be read is a failure, so that the others are kept."""
        if error is not None:
            yield from [self.one(None, None, error)] * count
            return
        slopes = {}
        if self.jac and (columns := self.whole(value, count, None)):
            value, slopes = columns["outputs"], columns["gradients"]
        for i, answer in enumerate(by_point(value, self.problem.goals, count)):
            try:
                told = Told(Outcome.of(answer, None, self.problem.goals), {n: own[[i]] for n, own in slopes.items()})
            except TypeError as unreadable:
                told = Told(Outcome.failure(f"TypeError: {unreadable}"), {}, unreadable)
            yield told
