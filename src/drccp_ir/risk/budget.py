"""Budget: every question about ε, N, the radius and the samples' weights.

Weights are scaled to a mean of 1, so the *mass* of some samples is their number when all weigh the same.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, smallest_in_lines
from drccp_ir.tolerances import WHOLE_BUDGET

# The masses that can be discarded are listed while there are no more than this, or than this many for each unit of εN.
_FEW_MASSES, _MASSES_PER_SAMPLE = 300, 8


@dataclass(frozen=True, eq=False)
class Budget:
    """The worst distribution may move ``size`` of mass into violation, and has ``transport`` to do it with.

    Methods that take values have the samples along the last axis.
    """

    size: float  # εN
    transport: float  # Nδ
    weights: Array | None = None  # None if all are 1

    def on(self, samples: Array) -> "Budget":
        """The same amounts, for values that are given on these samples only."""
        return self if self.weights is None else replace(self, weights=self.weights[samples])

    def weights_of(self, samples: Array) -> Array:
        return np.ones(np.shape(samples)) if self.weights is None else self.weights[samples]

    def mass(self, samples: Array) -> float:
        return float(len(samples) if self.weights is None else self.weights[samples].sum())

    @property
    def room(self) -> float:
        """Masses that differ by less are the same."""
        return WHOLE_BUDGET * self.size

    # ---- What may be discarded ----

    @cached_property
    def masses(self) -> Array | None:
        """Every mass below εN that some samples have together, ascending. None if there are too many."""
        if self.weights is None:
            return np.arange(float(math.ceil(self.size)))
        sums, most = np.zeros(1), max(_FEW_MASSES, _MASSES_PER_SAMPLE * self.size)
        for weight, count in zip(*np.unique(self.weights, return_counts=True)):
            sums = np.sort(np.add.outer(sums, weight * np.arange(min(count, self.size // weight) + 1)), axis=None)
            sums = sums[(sums < self.size - self.room) & (np.diff(sums, prepend=-np.inf) > self.room / 4)]
            if len(sums) > most:
                return None
        return sums

    @property
    def heaviest(self) -> float:
        """The most that a point of Z can violate at a positive radius: k = ⌈εN⌉ − 1 for equal weights."""
        return self.size - 2 * self.room if self.masses is None else float(self.masses[-1])

    def rounded_down(self, mass: float) -> float:
        """No set of samples weighs more than this, and at most ``mass``."""
        if self.weights is None:
            return float(math.floor(mass))
        if self.masses is None or mass >= self.size - self.room or mass < 0:
            return mass
        return float(self.masses[np.searchsorted(self.masses, mass + self.room, side="right") - 1])

    def most_within(self, mass: float) -> int:
        """The largest number of samples that weigh no more than this together."""
        if self.weights is None:
            return math.floor(mass)
        return min(int(np.searchsorted(self._lightest_first, mass + self.room, side="right")), len(self.weights) - 1)

    @cached_property
    def _lightest_first(self) -> Array:
        assert self.weights is not None
        return np.cumsum(np.sort(self.weights))

    def fitting(self, order: Array, mass: Any) -> Array:
        """How many of these samples, taken from the first, weigh no more than ``mass`` together."""
        return np.asarray(
            (np.cumsum(self.weights_of(order), axis=-1) <= np.asarray(mass)[..., None] + self.room).sum(-1)
        )

    # ---- What follows from it ----

    def left(self, discarded: Any) -> Any:
        """The mass that the kept samples must still cover, after this mass is discarded."""
        return np.maximum(self.size - discarded, self.room)

    def clearance(self, discarded: Any) -> Any:
        """Nδ/(εN − m): the distance that suffices for every kept sample, and that the last of their tail must have."""
        return self.transport / self.left(discarded)

    def discardable_at(self, clearance: float) -> float:
        """The inverse: the most mass that leaves this distance sufficient."""
        return self.size - self.transport / clearance

    def quantile(self, values: Array, discarded: Any) -> Array:
        """The least value that is left once the smallest are discarded. A list of masses adds a last axis."""
        if self.weights is None and not np.ndim(discarded):
            return np.asarray(np.partition(values, int(discarded), axis=-1)[..., int(discarded)])
        order = smallest_in_lines(values, self.most_within(np.max(discarded)) + 1)
        head = np.take_along_axis(values, order, -1)
        if self.weights is None:
            return head[..., np.asarray(discarded, int)]
        places = self.fitting(order[..., None, :-1], np.atleast_1d(discarded))
        return np.take_along_axis(head, places, -1).reshape(values.shape[:-1] + np.shape(discarded))

    def shares(self, order: Array, mass: Any) -> Array:
        """How much of each of these samples, taken from the first, makes up the mass. The last counts in part."""
        weights = self.weights_of(order)
        shares = np.clip(np.asarray(mass)[..., None] - (np.cumsum(weights, axis=-1) - weights), 0.0, weights)
        return np.where(shares > self.room / 2, shares, 0.0)

    def tail(self, values: Array, mass: float | None = None) -> tuple[Array, Array]:
        """(samples, shares) of the smallest values that make up εN, or this mass, smallest first."""
        mass = self.size if mass is None else mass
        order = smallest_in_lines(values, math.ceil(mass) if self.weights is None else self.most_within(mass) + 1)
        shares = self.shares(order, mass)
        depth = np.count_nonzero(shares, axis=-1).max(initial=1)
        return order[..., :depth], shares[..., :depth]

    def tail_sum(self, values: Array) -> Array:
        """S(v), the sum of that tail. It is −∞ if one of its values is."""
        if self.weights is None:  # the order within the tail does not matter, which spares a sort
            last = math.ceil(self.size) - 1
            head = np.partition(values, last, axis=-1)[..., : last + 1]
            shares = self.shares(np.arange(last + 1), self.size)
        else:
            order, shares = self.tail(values)
            head = np.where(shares > 0, np.take_along_axis(values, order, -1), 0.0)
        with np.errstate(invalid="ignore"):
            return np.where(head.min(axis=-1) == -np.inf, -np.inf, (head * shares).sum(axis=-1))

    def is_met(self, distances: Array) -> Array:
        return self.tail_sum(distances) >= self.transport


def make_budget(epsilon: float, radius: float, sample_count: int, weights: Array | None = None) -> Budget:
    """``weights`` may have any positive sum."""
    is_equal = weights is None or np.ptp(weights) == 0
    scaled = None if weights is None or is_equal else weights * (sample_count / weights.sum())
    return Budget(mass_of_share(epsilon, sample_count), radius * sample_count, scaled)


def mass_of_share(share: float, sample_count: int) -> float:
    """The product, snapped to a whole number when only binary rounding keeps it from being one."""
    product = share * sample_count
    whole = round(product)
    return float(whole) if whole < sample_count and math.isclose(product, whole, rel_tol=WHOLE_BUDGET) else product
