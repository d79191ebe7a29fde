"""Ledger: the best verified point and the best bound of one minimisation."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import DrccpError
from drccp_ir.model.instance import Instance

Report = Callable[[str, Any], object]
_NOISE = 1e-8
_CONTRADICTION = 200  # in units of noise; less than this is a solver's tolerance, not a fault


class SolverFailure(DrccpError):
    """A solver crashed, gave up, or claimed something that is not so."""


class FalseBound(SolverFailure):
    """A bound cut off a verified point, so none of this solver's bounds can be believed."""


class Ledger:
    """Accepts only points that pass verification, and holds every bound against them."""

    def __init__(self, instance: Instance, target_gap: float, report: Report | None = None) -> None:
        self.instance, self.target_gap = instance, target_gap
        self.point: Array | None = None
        self.value, self.bound = np.inf, -np.inf
        self.unbounded = False
        self.noise = 0.0  # of rounding in the objective
        self._report = report or (lambda kind, payload: None)
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process starts from an empty ledger, and verifies for itself.
        return Ledger, (self.instance, self.target_gap)

    def offer(self, x: Array) -> Array | None:
        """Record x if it is feasible and the best so far. Returns it, tidied, if it is feasible."""
        point = next((each for each in _tidied(self.instance, x) if self.instance.is_feasible(each)), None)
        with self._lock:
            if point is not None and self.instance.value(point) < self.value:
                self.point, self.value = point, self.instance.value(point)
                self.noise = _noise(self.instance.cost, point, self.value)
                self._report("point", point)
                self._hold_against_point(self.bound)
                self.bound = min(self.bound, self.value)
        return point

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            self._hold_against_point(bound)
            if min(bound, self.value) > self.bound:
                self.bound = float(min(bound, self.value))
                self._report("bound", self.bound)

    def raise_bound_below_cutoff(self, bound: float) -> None:
        """For a bound that was proved only over the points that beat some earlier cutoff."""
        with self._lock:
            self.raise_bound(min(bound, self.cutoff))

    def mark_unbounded(self) -> None:
        self.unbounded = True
        self._report("unbounded", None)

    def apply(self, kind: str, payload: Any) -> None:
        """Take over what another ledger reported, checking it again."""
        if kind == "point":
            self.offer(payload)
        elif kind == "bound":
            self.raise_bound(payload)
        elif kind == "unbounded":
            self.mark_unbounded()

    @property
    def cutoff(self) -> float:
        """Proving that no point is below this closes the gap."""
        if self.point is None:
            return np.inf
        return self.value - 0.9 * max(self.target_gap * abs(self.value), self.noise)

    def gap_to(self, bound: float) -> float:
        if self.point is None or bound == -np.inf:
            return np.inf
        if self.value - bound <= self.noise:
            return 0.0
        return (self.value - bound) / abs(self.value) if self.value else np.inf

    def settles(self, bound: float) -> bool:
        """Whether a part of the problem with this bound needs no more work."""
        return bound == np.inf or self.gap_to(bound) <= self.target_gap

    @property
    def closed(self) -> bool:
        return self.unbounded or self.settles(self.bound)

    def _hold_against_point(self, bound: float) -> None:
        if bound > self.value + _CONTRADICTION * self.noise:
            self.bound = -np.inf
            raise FalseBound("the solver's bound cuts off a verified point, so its bounds were discarded")


def _noise(cost: Array, x: Array, value: float) -> float:
    """A share of the objective's terms, and of a typical cost where the objective is zero."""
    sizes = np.abs(cost)
    terms = float(sizes @ np.abs(x))
    typical = _NOISE * float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
    return _NOISE * terms + (typical if min(terms, abs(value)) <= typical else 0.0)


def _tidied(instance: Instance, x: Array) -> list[Array]:
    """x within its bounds and integrality; first with noise around the bounds and zero removed."""
    plain = np.clip(np.where(instance.integer, np.round(x), x), instance.lower, instance.upper) + 0.0
    candidates = []
    for tolerance in (1e-11, 1e-7):
        snapped = plain
        for target in (np.clip(0.0, instance.lower, instance.upper), instance.lower, instance.upper):
            snapped = np.where(np.abs(plain - target) <= tolerance, target, snapped)
        candidates.append(snapped)
    ordered = [candidates[0], plain, candidates[1]]
    return [each for index, each in enumerate(ordered) if not index or (each != ordered[index - 1]).any()]
