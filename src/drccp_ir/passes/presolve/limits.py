"""Limits: the proved bounds from which a pass takes its big-M values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.risk.intervals import least_slack, norm_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import COARSEST_POLYHEDRON, LP_ROOM

_TOWER_LEVELS = 8  # the errors of a tower's cones compound, each level counting for less than the one above


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds that hold at every point of interest, for one requirement.

    The margin is in units of slack, per row: all samples but a mass of ``discards`` clear it. For an exact
    requirement it is the least workable γ.
    """

    violation: Array  # at least −slack, per row and sample
    norm_low: Array
    norm_high: Array
    margin_low: Array
    margin_high: Array
    discards: float
    live: Array  # the pairs that get a row, because they may miss the margin


def margin_range(requirement: Requirement, norm_low: Array, norm_high: Array) -> tuple[Array, Array]:
    if requirement.budget.transport == 0:
        return np.zeros_like(norm_low), np.zeros_like(norm_low)
    return requirement.clearances[0] * norm_low, requirement.largest_clearance * norm_high


def box_limits(requirement: Requirement, lower: Array, upper: Array) -> Limits:
    form, discards = requirement.form, requirement.allowance
    norm_low, norm_high = norm_range(form, lower, upper)
    low, high = margin_range(requirement, norm_low, norm_high)
    if form.constant_gradients:
        heights = requirement.worst[1][:, -1:] - form.constants
        return Limits(heights - low[:, None], norm_low, norm_high, low, high, discards, heights > 0)
    if requirement.budget.transport > 0:
        # The margin is also at most the (k + 1)-th smallest slack, which matters when εN − k is tiny.
        best = least_slack(form, upper, lower)
        best = best.min(axis=0, keepdims=True) if requirement.kind == "exact" else best
        high = np.clip(requirement.budget.quantile(best, discards), low, high)
    violation = -least_slack(form, lower, upper)
    return Limits(violation, norm_low, norm_high, low, high, discards, violation + high[:, None] > 0)


def for_inner_polyhedra(requirement: Requirement, limits: Limits) -> Limits:
    """Limits that cut off no slack point when a file's polyhedra overstate the norm."""
    if requirement.form.constant_gradients or requirement.form.exponent in (1, np.inf):
        return limits
    levels = 1 if requirement.form.exponent == 2 else _TOWER_LEVELS
    factor = (1 + COARSEST_POLYHEDRON) ** levels * (1 + LP_ROOM)
    high = factor * limits.margin_high
    live = limits.live | (limits.violation + high[:, None] > 0)
    return replace(limits, norm_high=factor * limits.norm_high, margin_high=high, live=live)


def scaled_limits(limits: Limits, factor: float) -> Limits:
    """The limits of the same requirement with its rows multiplied by a factor."""
    names = "violation", "norm_low", "norm_high", "margin_low", "margin_high"
    changes: dict[str, Any] = {name: factor * getattr(limits, name) for name in names}
    return replace(limits, **changes)
