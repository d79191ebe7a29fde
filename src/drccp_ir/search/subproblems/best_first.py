"""The one owner of a tree's waiting nodes and of its global bound."""

import heapq
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

Part = TypeVar("Part")
OnBound = Callable[[float], object]


@dataclass(frozen=True)
class Leaf(Generic[Part]):
    bound: float
    part: Part


class BestFirst(Generic[Part]):
    """Every point lies in a part that is settled, waiting, or being expanded. The least of their bounds is global.

    The lowest bound goes first. Of equal ones the newest does, so a tree whose bounds do not move is depth first.
    """

    def __init__(self, roots: Iterable[Leaf[Part]], on_bound: OnBound) -> None:
        self._on_bound, self._tickets = on_bound, itertools.count(0, -1)
        self._waiting: list[tuple[float, int, Part]] = []
        self._settled: list[Leaf[Part]] = []
        self._least_settled = np.inf
        self._current: Leaf[Part] | None = None
        self.expanded = 0
        for root in roots:
            self._push(root.bound, root.part)

    def run(self, expand: Callable[[Part], Iterable[Part]], is_done: Callable[[], bool]) -> None:
        """``expand`` gives parts that hold every point of its own. With none, its part is settled at its bound.

        Each child starts with the bound that its parent has when the child is given. So a generator that dives
        may yield what it sets aside, and ends with ``settle`` for what is left.
        """
        if self._current is not None:  # an earlier run was cut short
            self._push(self._current.bound, self._current.part)
            self._current = None
        while self._waiting and not is_done():
            bound, _, part = heapq.heappop(self._waiting)
            self._current, is_split = Leaf(bound, part), False
            for child in expand(part):
                self._push(self.own_bound, child)
                is_split = True
            if not is_split:
                self.settle()
            self._current = None
            self.expanded += 1
            self._on_bound(self.bound)

    @property
    def own_bound(self) -> float:
        """Of the part that is being expanded."""
        assert self._current is not None
        return self._current.bound

    def raise_bound(self, bound: float) -> None:
        """A bound for what is left of the part that is being expanded."""
        assert self._current is not None
        if bound > self._current.bound:
            self._current = Leaf(bound, self._current.part)
            self._on_bound(self.bound)

    def settle(self) -> None:
        """What is left of the part that is being expanded keeps its bound for good."""
        assert self._current is not None
        if self._current.bound < np.inf:
            self._settled.append(self._current)
            self._least_settled = min(self._least_settled, self._current.bound)

    @property
    def bound(self) -> float:
        waiting = self._waiting[0][0] if self._waiting else np.inf
        return min(self._least_settled, waiting, np.inf if self._current is None else self._current.bound)

    @property
    def is_stuck(self) -> bool:
        """Whether a settled part holds the global bound, so that no more work can raise it."""
        return self._least_settled <= self.bound

    def leaves(self) -> list[Leaf[Part]]:
        """Parts that hold every point, also after an expansion was cut short. Those shown to be empty are left out."""
        unfinished = [] if self._current is None else [self._current]
        return [*self._settled, *unfinished, *(Leaf(bound, part) for bound, _, part in self._waiting)]

    def _push(self, bound: float, part: Part) -> None:
        heapq.heappush(self._waiting, (bound, next(self._tickets), part))
