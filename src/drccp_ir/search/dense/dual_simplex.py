"""The steps of a dual simplex on many small LPs at once. Each LP has as many faces in its basis as it has variables."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array


@dataclass(frozen=True, eq=False)
class Step:
    """The ratio test's answer for each LP. ``length`` is infinite where no face can leave, as the LP is then empty."""

    rates: Array  # at which each multiplier falls as the entering face's rises
    leaving: Array
    length: Array

    def take(self, chosen: Array) -> "Step":
        return Step(self.rates[chosen], self.leaving[chosen], self.length[chosen])


@dataclass(frozen=True, eq=False)
class Bases:
    """One line per LP. A face says normal·x + constant ≥ 0, and the cost is multipliers·normals."""

    points: Array
    multipliers: Array
    edges: Array  # edges[p, b] moves off face b at unit rate, and keeps the others

    def take(self, chosen: Array) -> "Bases":
        return Bases(self.points[chosen], self.multipliers[chosen], self.edges[chosen])

    def ratio_test(self, normals: Array, least_pivot: float) -> Step:
        rates = (self.edges @ normals[:, :, None])[:, :, 0]
        ratios = np.divide(self.multipliers, rates, out=np.full_like(rates, np.inf), where=rates > least_pivot)
        leaving = ratios.argmin(axis=1)
        return Step(rates, leaving, ratios[np.arange(len(rates)), leaving])

    def pivot(self, step: Step, violations: Array) -> None:
        """In place: the entering face, which each point violates by that much, takes the leaving one's place."""
        every = np.arange(len(violations))
        edge = self.edges[every, step.leaving] / step.rates[every, step.leaving][:, None]
        self.edges[...] -= np.einsum("pb,pn->pbn", step.rates, edge)
        self.points[...] += violations[:, None] * edge
        self.multipliers[...] -= step.length[:, None] * step.rates
        self.edges[every, step.leaving], self.multipliers[every, step.leaving] = edge, step.length


def corner_bases(costs: Array) -> tuple[Bases, Array]:
    """For minimising over the unit cube: each cost's best corner, and its faces as indices into ``cube_faces``."""
    count, size = costs.shape
    at_top, diagonal = costs < 0, np.arange(size)
    edges = np.zeros((count, size, size), costs.dtype)
    edges[:, diagonal, diagonal] = 1 - 2 * at_top
    return Bases(at_top.astype(costs.dtype), np.abs(costs), edges), diagonal + size * at_top


def cube_faces(size: int) -> Array:
    """x ≥ 0 and then x ≤ 1, as lines (normal, constant)."""
    return np.vstack([np.eye(size, size + 1), np.c_[-np.eye(size), np.ones(size)]])


def joined_bases(parts: list[Bases]) -> Bases:
    return Bases(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in ("points", "multipliers", "edges"))
    )
