"""Clock: the time that the running strategy may still take."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np


class OutOfTime(Exception):
    """Unwinds a strategy. What it found is already in the ledger."""


@dataclass
class Allowance:
    ran_out: bool = False


class Clock:
    def __init__(self, deadline: float) -> None:
        self.end = deadline  # of the whole call, on the clock of time.monotonic, which processes share
        self.deadline = deadline
        self.patience_ends = np.inf  # a search with no limit may set this, and move it on while it makes progress

    @property
    def has_stalled(self) -> bool:
        return time.monotonic() > self.patience_ends

    @property
    def is_limited(self) -> bool:
        return self.end < np.inf

    def remaining(self) -> float:
        """The seconds left. Raises OutOfTime when there are none."""
        seconds = self.deadline - time.monotonic()
        if seconds <= 0 or self.has_stalled:
            raise OutOfTime
        return seconds

    @contextmanager
    def at_most(self, seconds: float, share: float = 1.0) -> Iterator[Allowance]:
        """A block that ends quietly after some seconds, or after a share of the time left."""
        outer, allowance = self.deadline, Allowance()
        remaining = self.remaining()
        if (allowed := min(seconds, share * remaining)) < remaining:
            self.deadline = min(outer, time.monotonic() + allowed)
        is_own = self.deadline < outer
        try:
            yield allowance
        except OutOfTime:
            if not is_own or self.has_stalled:
                raise
            allowance.ran_out = True
        finally:
            self.deadline = outer
