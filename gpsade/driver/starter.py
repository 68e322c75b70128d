"""Puts together what proposes a run's points: the method, with what its settings and its reliability need around it."""

import functools
from dataclasses import dataclass

from .. import methods
from ..checks.arrays import Array
from ..kernels.modes import own_torch_modes
from ..methods.archive import Archive
from ..runs import gradients
from ..runs.ledger import Ledger
from .devices import CPU, Placement
from .planner import Planner
from .proposals import Proposals
from .reliable import Reliable
from .resume import Proposer


@dataclass
class Starter:
    method: methods.Method
    budget: int
    noisy: bool
    jac: bool
    first: list[Array]  # the user's x0
    anchor: Array  # a point that the cheap constraints allow
    placement: Placement

    def __call__(self, ledger: Ledger, seed: int) -> Proposer:
        """Start the method from whatever the ledger holds."""
        inner: Proposals | Planner
        if ledger.problem.settings:
            inner = Planner(ledger, lambda designs: self._method(designs, seed + ledger.asked), self.method.selective)
        else:
            inner = self._method(ledger, seed)
        plain = ledger.problem.reliability is None or isinstance(self.method, methods.Explore)
        return inner if plain else Reliable(inner, seed)

    def _method(self, ledger: Ledger, seed: int) -> Proposals:
        with own_torch_modes():
            archive = Archive(ledger.problem, CPU)  # until the method needs it
        archive.budget, archive.noisy = self.budget, self.noisy
        archive.gradients = functools.partial(gradients.slopes, ledger) if self.jac else None
        return Proposals(self.method, ledger, self.anchor, archive, seed, self.first, self.placement)
