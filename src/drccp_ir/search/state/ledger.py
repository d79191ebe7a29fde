"""Ledger: the best verified point and the best bound of one minimisation, and what is known of the points between."""

import threading
from collections import defaultdict

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import SolverFailure
from drccp_ir.model.feasibility import faults, is_feasible, is_improving_ray, tidied
from drccp_ir.model.instance import Instance
from drccp_ir.model.polishing import polished
from drccp_ir.search.state.events import BoundRaised, Event, PointFound, RayFound, Report
from drccp_ir.search.state.regions import Region
from drccp_ir.tolerances import (
    CERTIFICATE_ROOM,
    CONTRADICTION,
    CUTOFF_SHARE,
    LAST_BITS,
    NOISE,
    NOISE_OF_LEAST_TERM,
    ROUNDED_ZERO,
    SNAP_DISTANCES,
    WIDEST_TERMS,
)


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
        self.noise = 0.0  # objective values that differ by less are the same
        self.tolerance = 0.0  # by which a solver's bound may pass a point
        self.refused: Array | None = None  # the last point that failed the check
        self._knows_sizes = sizes is not None
        self.units: Array | float = 1.0  # of the instance's variables, in the user's
        # What strategies leave for each other.
        self.narrowed = instance  # holds the incumbent and every better point
        self.region: Region | None = None  # holds every point that beats the cutoff
        self.guide: Array | None = None  # the latest relaxation's point, which need not be feasible
        self.credits: dict[str, float] = defaultdict(float)  # by strategy, the shares of the gap that it has closed
        self._lock = threading.RLock()

    def offer(self, x: Array, strategy: str | None = None) -> Array | None:
        """Record x if it is feasible and the best so far. Returns it, tidied, if it is feasible."""
        point = self.checked(x)
        with self._lock:
            if point is not None and self.instance.value(point) < self.value:
                self._credit(strategy, self.value - self.instance.value(point))
                self.point, self.value = point, self.instance.value(point)
                self._measure(point)
                self.report(PointFound(strategy or self.strategy, point))
                self._hold_against_point(self.bound)
                self.bound = min(self.bound, self.value)
        return point

    def checked(self, x: Array) -> Array | None:
        """The feasible point that x stands for, if there is one."""
        instance, x = self.instance, x[: len(self.sizes)]
        sizes, plain = self.sizes if self._knows_sizes else None, None
        for candidate in tidied(instance, x, self.sizes):
            if (fault := next(faults(instance, candidate, sizes=sizes), None)) is None:
                return candidate
            if plain is None and fault.kind in ("rows", "thresholds", "cones") and not instance.integer.all():
                plain = candidate
        self.refused = x
        for candidate in () if plain is None else polished(instance, plain, self.sizes):
            if is_feasible(instance, candidate, sizes=sizes):
                return candidate
        return None

    def raise_bound(self, bound: float, strategy: str | None = None) -> None:
        with self._lock:
            self._hold_against_point(bound)
            if min(bound, self.value) > self.bound:
                self._credit(strategy, min(bound, self.value) - self.bound)
                self.bound = float(min(bound, self.value))
                self.report(BoundRaised(strategy or self.strategy, self.bound))

    def raise_bound_below_cutoff(self, bound: float, strategy: str | None = None) -> None:
        """For a bound that was proved only over the points that beat some earlier cutoff."""
        with self._lock:
            self.raise_bound(min(bound, self.cutoff), strategy)

    def use_sizes(self, sizes: Array) -> None:
        self.sizes, self._knows_sizes = sizes, True
        if self.point is not None:
            self._measure(self.point)

    def discard_bounds(self) -> None:
        self.bound = -np.inf

    def offer_ray(self, point: Array, ray: Array, strategy: str | None = None) -> bool:
        """Whether the point is feasible and the ray passes the check, which makes the problem unbounded."""
        start, ray = self.offer(point, strategy), ray[: len(self.sizes)]
        for error in () if start is None else (0.0, *SNAP_DISTANCES):
            tidy = np.where(np.abs(ray) / self.sizes <= error * np.abs(ray / self.sizes).max(), 0.0, ray)
            if start is not None and is_improving_ray(self.instance, start, tidy):
                self.unbounded = True
                self.report(RayFound(strategy or self.strategy, start, tidy))
                return True
        return False

    def apply(self, event: Event) -> None:
        """Take over what another ledger reported, checking it again."""
        if isinstance(event, PointFound):
            self.offer(event.point, event.strategy)
        elif isinstance(event, BoundRaised):
            self.raise_bound(event.bound, event.strategy)
        elif isinstance(event, RayFound):
            self.offer_ray(event.point, event.ray, event.strategy)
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

    def _credit(self, strategy: str | None, gain: float) -> None:
        """A first point or bound counts as a whole gap. With only one of them, its own size stands for the gap."""
        gap = self.value - self.bound
        if gap == np.inf:
            gap = min(abs(self.value), abs(self.bound))
        self.credits[strategy or self.strategy] += 1.0 if gain >= gap else gain / gap

    def _hold_against_point(self, bound: float) -> None:
        if bound > self.value + self.tolerance:
            self.discard_bounds()
            raise FalseBound("the solver's bound cuts off a verified point, so its bounds were discarded")

    def _measure(self, x: Array) -> None:
        """Set the noise: a share of the objective's terms about x, and of a typical one where the objective is zero."""
        instance, own = self.instance, len(self.instance.names)
        slopes, sizes, x_own = instance.slopes(x)[:own], self.sizes[:own], x[:own]
        typical_terms = np.abs(instance.cost[:own]) * sizes
        rounding = LAST_BITS * (instance.value_size(x) + abs(instance.offset))
        if (hessian := instance.hessian) is not None:
            rounding += LAST_BITS * np.abs(x_own) @ (abs(hessian) @ np.abs(x_own))
            # A curved variable's size may be that of a far centre, which says nothing of the values near it.
            diagonal = hessian.diagonal()
            typical_terms = np.where(diagonal > 0, diagonal * np.minimum(sizes, 1 / self.units) ** 2, typical_terms)
        terms = float(np.abs(slopes) @ np.abs(x_own))
        typical_terms = (
            typical_terms[typical_terms > ROUNDED_ZERO * typical_terms.max()] if typical_terms.any() else np.zeros(1)
        )
        typical = NOISE * float(np.median(typical_terms))
        noise = float(np.clip(NOISE_OF_LEAST_TERM * typical_terms.min(), CERTIFICATE_ROOM * terms, NOISE * terms))
        floor = typical if min(terms, abs(self.value)) <= min(typical, typical_terms.min()) else 0.0
        self.noise = noise + rounding + floor
        self.tolerance = CONTRADICTION * (terms + abs(self.value) + floor / NOISE) + WIDEST_TERMS * rounding
