"""Search: what every strategy works with."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from drccp_ir.backend.contract import Solver
from drccp_ir.model.instance import Instance
from drccp_ir.search.state.ledger import Ledger, Report


class OutOfTime(Exception):
    """Unwinds a strategy. What it found is already in the ledger."""


@dataclass(frozen=True, eq=False)
class Search:
    instance: Instance  # the ledger's, perhaps in a smaller box that still holds an optimum
    ledger: Ledger
    solver: Solver
    deadline: float  # on the clock of time.monotonic, which processes share
    threads: int = 1

    def remaining(self) -> float:
        """The seconds left. Raises OutOfTime when there are none."""
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            raise OutOfTime
        return seconds

    def on(self, instance: Instance, report: Report | None = None) -> "Search":
        """A search of another problem, with a ledger of its own."""
        return replace(self, instance=instance, ledger=Ledger(instance, self.ledger.target_gap, report))

    @contextmanager
    def at_most(self, seconds: float, share: float = 1.0) -> Iterator["Search"]:
        """A search that stops quietly after some seconds, or after a share of the time left."""
        try:
            yield replace(self, deadline=time.monotonic() + min(seconds, share * self.remaining()))
        except OutOfTime:
            self.remaining()
