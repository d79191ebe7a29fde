"""Limits: the proved bounds from which a pass takes its big-M values."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.passes.slacks import quantiles
from drccp_ir.risk.intervals import least_slack, norm_range
from drccp_ir.risk.sets import Requirement

_NORM_ROOM = 1.001  # a polyhedron inside the cone overstates the norm a little


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds that hold at every point of interest, for one requirement.

    The margin is in units of slack, per row: all but ``discards`` samples clear it. For an exact
    requirement it is the least workable γ.
    """

    violation: Array  # at least −slack, per row and sample
    norm_low: Array
    norm_high: Array
    margin_low: Array
    margin_high: Array
    discards: int
    live: Array  # the pairs that get a row, because they may miss the margin
    fewest: int | None = None  # if set, only the points that discard at least this many are of interest


def margin_range(requirement: Requirement, norm_low: Array, norm_high: Array) -> tuple[Array, Array]:
    if requirement.transport == 0:
        return np.zeros_like(norm_low), np.zeros_like(norm_low)
    largest = requirement.margins[-1]
    if requirement.kind == "exact":
        largest = requirement.transport / (requirement.budget - requirement.most_discards)
    return requirement.margins[0] * norm_low, largest * norm_high


def box_limits(requirement: Requirement, lower: Array, upper: Array) -> Limits:
    form, discards = requirement.form, requirement.most_discards
    norm_low, norm_high = norm_range(form, lower, upper)
    if form.constant_gradients:
        low, high = margin_range(requirement, norm_low, norm_high)
        heights = quantiles(form, discards)[:, None] - form.terms.constants
        return Limits(heights - low[:, None], norm_low, norm_high, low, high, discards, heights > 0)
    norm_high = norm_high * _NORM_ROOM
    low, high = margin_range(requirement, norm_low, norm_high)
    if requirement.kind == "exact":
        # The margin is also at most the (k + 1)-th smallest slack, which matters when εN − k is tiny.
        best = least_slack(form, upper, lower).min(axis=0)
        high = np.clip(np.partition(best, discards)[discards], low, high)
    violation = -least_slack(form, lower, upper)
    return Limits(violation, norm_low, norm_high, low, high, discards, violation + high[:, None] > 0)
