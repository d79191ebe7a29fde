"""Ledger: the best verified point and the best bound of one minimisation, and what is known of the points between."""

import threading

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import SolverFailure
from drccp_ir.model.feasibility import is_feasible, tidied
from drccp_ir.model.instance import Instance
from drccp_ir.search.state.events import BoundRaised, Event, PointFound, RayFound, Report
from drccp_ir.search.state.regions import Region
from drccp_ir.tolerances import CONTRADICTION, CUTOFF_SHARE, NOISE


class FalseBound(SolverFailure):
    """A bound cut off a verified point, so none of this solver's bounds can be believed."""


class Ledger:
    """Accepts only points that pass the check, and holds every bound against them."""

    def __init__(
        self, instance: Instance, target_gap: float, report: Report | None = None, sizes: Array | None = None
    ) -> None:
        self.instance, self.target_gap = instance, target_gap
        self.sizes = np.ones(len(instance.cost)) if sizes is None else sizes  # that the variables are likely to have
        self.report: Report = report or (lambda event: None)
        self.strategy = ""  # that is running
        self.point: Array | None = None
        self.value, self.bound = np.inf, -np.inf
        self.unbounded = False
        self.noise = 0.0  # of rounding in the objective
        # What strategies leave for each other.
        self.narrowed = instance  # holds the incumbent and every better point
        self.region: Region | None = None  # holds every point that beats the cutoff
        self.guide: Array | None = None  # the latest relaxation's point, which need not be feasible
        self._lock = threading.RLock()

    def offer(self, x: Array, strategy: str | None = None) -> Array | None:
        """Record x if it is feasible and the best so far. Returns it, tidied, if it is feasible."""
        candidates = tidied(self.instance, x[: len(self.sizes)], self.sizes)
        point = next((each for each in candidates if is_feasible(self.instance, each)), None)
        with self._lock:
            if point is not None and self.instance.value(point) < self.value:
                self.point, self.value = point, self.instance.value(point)
                self.noise = self._noise(point)
                self.report(PointFound(strategy or self.strategy, point))
                self._hold_against_point(self.bound)
                self.bound = min(self.bound, self.value)
        return point

    def raise_bound(self, bound: float, strategy: str | None = None) -> None:
        with self._lock:
            self._hold_against_point(bound)
            if min(bound, self.value) > self.bound:
                self.bound = float(min(bound, self.value))
                self.report(BoundRaised(strategy or self.strategy, self.bound))

    def raise_bound_below_cutoff(self, bound: float, strategy: str | None = None) -> None:
        """For a bound that was proved only over the points that beat some earlier cutoff."""
        with self._lock:
            self.raise_bound(min(bound, self.cutoff), strategy)

    def use_sizes(self, sizes: Array) -> None:
        self.sizes = sizes
        if self.point is not None:
            self.noise = self._noise(self.point)

    def discard_bounds(self) -> None:
        self.bound = -np.inf

    def mark_unbounded(self, strategy: str | None = None) -> None:
        self.unbounded = True
        self.report(RayFound(strategy or self.strategy))

    def apply(self, event: Event) -> None:
        """Take over what another ledger reported, checking it again."""
        if isinstance(event, PointFound):
            self.offer(event.point, event.strategy)
        elif isinstance(event, BoundRaised):
            self.raise_bound(event.bound, event.strategy)
        elif isinstance(event, RayFound):
            self.mark_unbounded(event.strategy)
        else:
            self.report(event)

    @property
    def cutoff(self) -> float:
        """Proving that no point is below this closes the gap."""
        if self.point is None:
            return np.inf
        return self.value - CUTOFF_SHARE * max(self.target_gap * abs(self.value), self.noise)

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
        if bound > self.value + CONTRADICTION * self.noise:
            self.discard_bounds()
            raise FalseBound("the solver's bound cuts off a verified point, so its bounds were discarded")

    def _noise(self, x: Array) -> float:
        """A share of the objective's terms, and of a typical term where the objective is zero."""
        own = len(self.instance.names)
        typical_terms = np.abs(self.instance.cost[:own]) * self.sizes[:own]
        typical = NOISE * float(np.median(typical_terms[typical_terms > 0])) if typical_terms.any() else 0.0
        terms = self.instance.value_size(x)
        return NOISE * terms + (typical if min(terms, abs(self.value)) <= typical else 0.0)
