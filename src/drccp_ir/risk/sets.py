"""The five sets, as conditions on the samples' distances to violation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from drccp_ir.arrays import Array, smallest_in_lines
from drccp_ir.risk.budget import most_discards, risk_budget, tail_sum, tail_weights
from drccp_ir.risk.form import Form
from drccp_ir.tolerances import TINY

SET_OF_METHOD = {
    "exact": "exact",
    "bigm": "exact",
    "epi": "exact",
    "cvar": "cvar",
    "robust": "robust",
    "iccp": "iccp",
    "var": "var",
}


def row_distances(slack: Array, norms: Array) -> Array:
    """The signed distance of each sample to the violation of each row."""
    if norms.all():
        return slack / norms[:, None]
    flat = np.where(slack >= 0, np.inf, -np.inf)
    return np.divide(slack, norms[:, None], out=flat, where=norms[:, None] > 0)


def loosened_slack(form: Form, x: Array, tolerance: float) -> Array:
    slack = form.slack(x)
    if tolerance:
        slack += tolerance * form.tolerance_sizes(x)[:, None]
    return slack


@dataclass(frozen=True, eq=False)
class Requirement:
    """One set for one chance constraint.

    ``exact``: the ``budget`` smallest distances, cut off at zero, sum to at least ``transport``.
    ``cvar``: the same without the cut-off.
    ``sampled``: for some option o, all but ``discards[o]`` samples are at least ``clearances[o]`` away.
    For the first two kinds the single option is an outer set of the last kind.
    """

    form: Form
    kind: Literal["exact", "cvar", "sampled"]
    budget: float  # εN
    transport: float  # Nδ
    discards: Array
    clearances: Array
    row_factors: Array | None = None  # by which the rows were multiplied, if that changes Z_CVaR

    @property
    def most_discards(self) -> int:
        return int(self.discards[-1])

    @property
    def is_convex(self) -> bool:
        return self.kind == "cvar" or self.most_discards == 0

    @property
    def has_program(self) -> bool:
        """Whether the set has a mixed-integer conic form."""
        return self.kind != "exact" or self.form.shares_norm

    @cached_property
    def worst(self) -> tuple[Array, Array]:
        """With constant gradients: each row's k + 1 worst samples, worst first, and its slack on them at x = 0."""
        samples = smallest_in_lines(self.form.constants, self.most_discards + 1)
        return samples, np.take_along_axis(self.form.constants, samples, 1)

    def least_sides(self, losses: Array, norms: Array, fewest: int = 0, most: int | None = None) -> Array:
        """For each line of losses, the least b at which one row with the slacks b − losses is in the set.

        It grows with every loss and with the norm. Only the pieces that discard ``fewest`` to ``most`` samples count.
        """
        depth = self.most_discards + 1
        largest = -np.sort(np.partition(-losses, depth - 1, axis=1)[:, :depth], axis=1)
        if self.kind == "sampled":
            counts, sides = self.discards, largest[:, self.discards] + norms[:, None] * self.clearances
        else:
            counts = np.arange(depth if self.kind == "exact" else 1)
            tails = np.cumsum((largest * tail_weights(self.budget))[:, ::-1], axis=1)[:, ::-1]
            sides = (tails[:, counts] + self.transport * norms[:, None]) / (self.budget - counts)
        return sides[:, (counts >= fewest) & (counts <= (depth if most is None else most))].min(axis=1)

    def distances(self, x: Array, tolerance: float = 0.0) -> Array:
        return self.distances_of(loosened_slack(self.form, x, tolerance), self.form.norms(x))

    def distances_of(self, slack: Array, norms: Array) -> Array:
        if self.kind == "cvar" and not self.form.constant_gradients:
            norms = np.full_like(norms, norms.max())
        if norms[0] > 0 and (norms == norms[0]).all():
            return slack.min(axis=0) / norms[0]
        return row_distances(slack, norms).min(axis=0)

    def excess_by_option(self, distances: Array) -> Array:
        """By how much the nearest sample that each option keeps exceeds its clearance."""
        last = self.most_discards
        return np.sort(np.partition(distances, last)[: last + 1])[self.discards] - self.clearances

    def holds(self, distances: Array) -> bool:
        if self.kind == "sampled":
            return bool(self.excess_by_option(distances).max() >= 0)
        tail = np.maximum(distances, 0.0) if self.kind == "exact" else distances
        return tail_sum(tail, self.budget) >= self.transport

    def contains(self, x: Array, tolerance: float) -> bool:
        return self.holds(self.distances(x, tolerance))

    def could_hold(self, best_slack: Array, least_norms: Array) -> bool:
        """False only if no point with at most these slacks and at least these norms is in the set."""
        # A zero norm would make negative distances infinite, which is no longer the best case.
        return self.holds(self.distances_of(best_slack, np.maximum(least_norms, TINY)))


def make_requirement(form: Form, method: str, epsilon: float, radius: float, alpha: float | None = None) -> Requirement:
    """The method's set, in its simplest kind."""
    count, which = form.sample_count, SET_OF_METHOD[method]
    budget, transport = risk_budget(epsilon, count), radius * count
    most = most_discards(budget)

    def of_kind(kind: Literal["exact", "cvar", "sampled"], discards: object, spent: object = 0.0) -> Requirement:
        clearances = transport / (budget - np.atleast_1d(np.asarray(spent, float)))
        return Requirement(form, kind, budget, transport, np.atleast_1d(np.asarray(discards)), clearances)

    if which == "cvar":
        return of_kind("cvar", most)
    if which == "var" or (which == "exact" and radius == 0):
        return of_kind("sampled", math.floor(budget))
    if which == "iccp" and alpha is not None:
        spent = min(risk_budget(alpha, count), np.nextafter(budget, 0))
        return of_kind("sampled", math.floor(spent), spent)
    if which == "robust" or most == 0:
        return of_kind("sampled", 0)
    if which == "iccp":
        options = np.arange(most + 1) if radius > 0 else most
        return of_kind("sampled", options, options)
    return of_kind("exact", most)
