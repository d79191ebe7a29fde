"""The five sets, as conditions on the samples' distances to violation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from drccp_ir.arrays import Array, smallest_in_lines
from drccp_ir.risk.budget import Budget, make_budget, mass_of_share
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import primal_exponent, segment_norms
from drccp_ir.tolerances import LP_ROOM, TINY

ALPHA_GRID = 256  # values that iccp tries where uneven weights allow too many to list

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

    ``exact``: the tail of the distances, cut off at zero, meets the budget.
    ``cvar``: the same without the cut-off.
    ``sampled``: for some option o, all samples but a mass of ``discards[o]`` are at least ``clearances[o]`` away.
    For the first two kinds the single option is an outer set of the last kind.
    """

    form: Form
    kind: Literal["exact", "cvar", "sampled"]
    budget: Budget
    discards: Array
    clearances: Array
    row_factors: Array | None = None  # by which the rows were multiplied, if that changes Z_CVaR

    @property
    def allowance(self) -> float:
        """The most mass that a point of the set can leave nearer than the least clearance."""
        return float(self.discards[-1])

    @cached_property
    def most_discards(self) -> int:
        """k: the most samples that fit in the allowance."""
        return self.budget.most_within(self.allowance)

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """The lower and upper ends of ranges that hold every mass that a piece can discard. Most are one value."""
        masses = self.discards if self.kind == "sampled" else self.budget.masses
        if masses is not None:
            return masses, masses
        edges = np.linspace(0.0, self.allowance, int(self.budget.size) + 2)
        return edges[:-1], edges[1:]

    def clearance_after(self, discarded: Array | float) -> Array:
        """The distance that suffices for the kept samples, once this mass is discarded."""
        if self.kind != "sampled":
            return np.asarray(self.budget.clearance(discarded))
        return self.clearances[np.searchsorted(self.discards[:-1], discarded - self.budget.room)]

    @cached_property
    def largest_clearance(self) -> float:
        """A bound on the least workable γ, as a distance.

        When εN − k is tiny, the budget's own bound is huge. But the distances of the tail lie within some spread of
        each other, and once the nearest is at δ/ε, that γ works.
        """
        form, largest = self.form, float(self.clearance_after(self.allowance))
        if not largest:
            return 0.0
        if form.constant_gradients:
            spread = np.ptp(self.worst[1], axis=1).max() / form.norms(np.zeros(0)).min()
        else:  # two samples' distances differ by no more than the samples do
            widths = np.ptp(form.samples, axis=1)[form.coordinate]
            spread = segment_norms(widths, form.pointer, primal_exponent(form.exponent)).max()
        return min(largest, float(self.clearances[0] + spread) * (1 + LP_ROOM))

    def on(self, samples: Array) -> "Requirement":
        """The same amounts on some of the samples, which is a relaxation. There must be more than k."""
        form = replace(self.form, samples=self.form.samples.take(samples, axis=1))
        return replace(self, form=form, budget=self.budget.on(samples))

    @property
    def is_convex(self) -> bool:
        return self.kind == "cvar" or self.most_discards == 0

    @property
    def has_unequal_norms(self) -> bool:
        """Whether this is Z on rows that differ in norm, which has no mixed-integer conic form."""
        return self.kind == "exact" and not self.form.shares_norm

    @cached_property
    def worst(self) -> tuple[Array, Array]:
        """With constant gradients: each row's worst samples, worst first, and its slack on them at x = 0.

        The last slack is the row's quantile, which it must clear, and no other is above that.
        """
        samples = smallest_in_lines(self.form.constants, self.most_discards + 1)
        ranks = self.budget.fitting(samples[:, :-1], self.allowance)[:, None]
        samples = samples[:, : ranks.max() + 1]
        slack = np.take_along_axis(self.form.constants, samples, 1)
        return samples, np.minimum(slack, np.take_along_axis(slack, ranks, 1))

    def least_sides(self, losses: Array, norms: Array, first: int = 0, last: int = -1) -> Array:
        """For each line of losses, the least b at which one row with the slacks b − losses is in the set.

        It grows with every loss and with the norm. Only the pieces from the ``first`` of the steps to the ``last``
        count.
        """
        budget, norms = self.budget, norms[:, None]
        if self.kind == "sampled":
            options = np.arange(len(self.discards))[first : last + 1 or None]
            sides = norms * self.clearances[options] - budget.quantile(-losses, self.discards[options])
            return sides.min(axis=1)
        order, shares = budget.tail(-losses)
        largest = np.take_along_axis(losses, order, 1)
        tails = np.cumsum((largest * shares)[:, ::-1], axis=1)[:, ::-1]
        if self.kind == "cvar":
            return (tails[:, 0] + budget.transport * norms[:, 0]) / budget.size
        # Discarding the worst samples, the last in part, does best. Between whole samples the side is monotone.
        before = np.cumsum(shares, axis=1) - shares
        low, high = self.steps[0][first], self.steps[1][last]
        starts, ends = np.maximum(before, low), np.minimum(before + shares, high)
        sides = np.full(largest.shape, np.inf)
        for discarded in (starts,) if budget.weights is None else (starts, ends):
            side = (tails - largest * (discarded - before) + budget.transport * norms) / budget.left(discarded)
            is_reached = (shares > 0) & (starts <= ends + budget.room) & (discarded < budget.size - 4 * budget.room)
            sides = np.minimum(sides, np.where(is_reached, side, np.inf))
        return sides.min(axis=1)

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
        return self.budget.quantile(distances, self.discards) - self.clearances

    def holds(self, distances: Array) -> Array:
        """For each line of distances."""
        if self.kind == "sampled":
            return np.asarray(self.excess_by_option(distances).max(axis=-1) >= 0)
        return self.budget.is_met(np.maximum(distances, 0.0) if self.kind == "exact" else distances)

    def contains(self, x: Array, tolerance: float) -> bool:
        return bool(self.holds(self.distances(x, tolerance)))

    def could_hold(self, best_slack: Array, least_norms: Array) -> bool:
        """False only if no point with at most these slacks and at least these norms is in the set."""
        # A zero norm would make negative distances infinite, which is no longer the best case.
        return bool(self.holds(self.distances_of(best_slack, np.maximum(least_norms, TINY))))


def make_requirement(
    form: Form, method: str, epsilon: float, radius: float, alpha: float | None = None, weights: Array | None = None
) -> Requirement:
    """The method's set, in its simplest kind. Samples of weight 0 are left out."""
    if weights is not None and not weights.all():
        form, weights = replace(form, samples=form.samples[:, weights > 0]), weights[weights > 0]
    which, budget = SET_OF_METHOD[method], make_budget(epsilon, radius, form.sample_count, weights)

    def of_kind(
        kind: Literal["exact", "cvar", "sampled"], discards: Array | float, spent: Array | float = 0.0
    ) -> Requirement:
        return Requirement(form, kind, budget, np.atleast_1d(discards), np.atleast_1d(budget.clearance(spent)))

    if which == "cvar":
        return of_kind("cvar", budget.heaviest)
    if which == "var" or (which == "exact" and radius == 0):
        return of_kind("sampled", budget.rounded_down(budget.size))
    if which == "iccp" and alpha is not None:
        spent = min(mass_of_share(alpha, form.sample_count), budget.size - 2 * budget.room)
        return of_kind("sampled", budget.rounded_down(spent), spent)
    if which == "robust" or budget.most_within(budget.heaviest) == 0:
        return of_kind("sampled", 0.0)
    if which == "iccp" and radius == 0:
        return of_kind("sampled", budget.heaviest)
    if which == "iccp":
        options = budget.masses if budget.masses is not None else np.arange(ALPHA_GRID) * budget.size / ALPHA_GRID
        return of_kind("sampled", options, options)
    return of_kind("exact", budget.heaviest)
