"""Polytope: a region's linear description, dense and in x alone."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, least_products
from drccp_ir.model.instance import Instance
from drccp_ir.search.dense.batch_lp import Maxima, maximise
from drccp_ir.search.state.regions import Region
from drccp_ir.tolerances import CHECK_ROOM, INTEGRAL, LP_ROOM

_MOST_LINEAR_ROWS = 400  # leaving rows out only loosens the bounds
_MOST_CUTS = 120  # that a region keeps; every LP of a batch scans them at every step


def free_variables(instance: Instance) -> Array:
    return np.flatnonzero(np.isfinite(instance.upper - instance.lower) & (instance.lower < instance.upper))


class Polytope:
    """The box, the linear rows, the objective's range and the cuts, over the variables with finite bounds."""

    def __init__(self, region: Region) -> None:
        instance = region.instance
        self.lower, self.upper, self._integer = instance.lower, instance.upper, instance.integer
        self.finite, self.free = np.isfinite(instance.upper - instance.lower), free_variables(instance)
        rows = instance.linear_rows
        rows = rows.take(np.arange(min(len(rows), _MOST_LINEAR_ROWS)))
        matrix = np.vstack([rows.matrix(len(instance.cost)).toarray(), instance.cost])
        low = np.append(rows.lower, region.bound - instance.offset)
        high = np.append(rows.upper, region.level - instance.offset)
        lines = np.vstack([np.c_[matrix, -low], np.c_[-matrix, high]])
        # A variable without finite bounds is replaced by the most that it can give.
        lines[:, -1] += least_products(lines[:, :-1], self.upper, self.lower)[:, ~self.finite].sum(axis=1)
        lines[:, :-1] *= self.finite
        self._given = lines[np.isfinite(lines[:, -1])]
        self._cuts, self._usage = region.cuts, np.zeros(len(region.cuts))

    @property
    def lines(self) -> Array:
        """Each line (slopes, constant) says slopes·x + constant ≥ 0."""
        return np.vstack([self._given, self._cuts])

    @property
    def axes(self) -> Array:
        """The directions of each free variable, and then their opposites."""
        upwards = 1.0 * (self.free[:, None] == np.arange(len(self.lower)))
        return np.vstack([upwards, -upwards])

    def maximise(self, directions: Array) -> Maxima | None:
        """None if the polytope is empty."""
        lines, free = self.lines, self.free
        fixed = np.where(self.finite, self.lower, 0.0)
        fixed[free] = 0.0
        constants = lines[:, -1] + lines[:, :-1] @ fixed + CHECK_ROOM * np.abs(lines[:, -1])
        points = np.tile(fixed, (len(directions), 1))
        if not len(free):
            return None if (constants < -CHECK_ROOM).any() else Maxima(directions @ fixed, points, np.zeros(len(lines)))
        maxima = maximise(directions[:, free], -lines[:, free], constants, self.lower[free], self.upper[free])
        if maxima.bounds[0] == -np.inf:
            return None
        self._usage += maxima.usage[len(self._given) :]
        points[:, free] = maxima.points
        return replace(maxima, bounds=maxima.bounds + directions @ fixed, points=points)

    def add_cuts(self, cuts: Array) -> bool:
        self._cuts, self._usage = np.vstack([self._cuts, cuts]), np.append(self._usage, np.zeros(len(cuts)))
        return len(cuts) > 0

    def keep_useful_cuts(self, most: int) -> None:
        self._cuts = self.useful_cuts(most)
        self._usage = np.zeros(len(self._cuts))

    def useful_cuts(self, most: int = _MOST_CUTS) -> Array:
        most_used = np.argsort(-self._usage, kind="stable")[:most]
        return self._cuts[most_used[self._usage[most_used] > 0]]

    def shrink_box(self, extremes: Array) -> bool:
        """Take bounds on the maxima along ``axes``. False if no point is left."""
        highest, negated_lowest = np.split(extremes, 2)
        free, lower, upper = self.free, self.lower.copy(), self.upper.copy()
        integer, widening = self._integer[free], LP_ROOM * (upper - lower)[free]
        low, high = -negated_lowest - widening, highest + widening
        lower[free] = np.maximum(lower[free], np.where(integer, np.ceil(low - INTEGRAL), low))
        upper[free] = np.minimum(upper[free], np.where(integer, np.floor(high + INTEGRAL), high))
        self.lower, self.upper, self._usage = lower, upper, np.zeros_like(self._usage)
        return bool((lower <= upper).all())
