"""Ranges: what is known of one requirement's non-convex quantities at the points of interest."""

from dataclasses import dataclass, field, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.passes.presolve.limits import largest_clearance
from drccp_ir.risk.intervals import least_activity, norm_range
from drccp_ir.risk.sets import Requirement

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Ranges:
    """Distances are in the samples' units. The arrays have a line of lower and a line of upper ends, by row."""

    fewest: int  # discarded samples
    most: int
    clearance: Interval  # the least workable γ, as a distance
    norms: Array
    positions: Array  # t, for the gradients that move along a line
    shortfalls: dict[int, Interval] = field(default_factory=dict)  # by sample, where more is known than [0, γ]


def box_ranges(requirement: Requirement, lower: Array, upper: Array) -> Ranges:
    form, position = requirement.form, requirement.form.pencils.position
    positions = np.array([least_activity(position, lower, upper), least_activity(position, upper, lower)])
    clearance = float(requirement.clearances[0]), largest_clearance(requirement)
    fewest = 0 if has_count(requirement) or requirement.is_convex else requirement.most_discards
    return Ranges(fewest, requirement.most_discards, clearance, np.array(norm_range(form, lower, upper)), positions)


def has_count(requirement: Requirement) -> bool:
    """Whether discarding more samples asks more of the others, so that the count is a choice."""
    return requirement.kind == "exact" or len(requirement.discards) > 1


def with_counts(requirement: Requirement, ranges: Ranges, fewest: int, most: int) -> Ranges:
    low, high = ranges.clearance
    least, largest = (requirement.transport / (requirement.budget - count) for count in (fewest, most))
    high = high if requirement.kind == "exact" else min(high, largest)
    return replace(ranges, fewest=fewest, most=most, clearance=(max(low, least), high))
