"""Ranges: what is known of one requirement's non-convex quantities at the points of interest."""

from dataclasses import dataclass, field, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.risk.intervals import least_activity, norm_range
from drccp_ir.risk.sets import Requirement

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Ranges:
    """Distances are in the samples' units. The arrays have a line of lower and a line of upper ends, by row."""

    fewest: int  # the first and the last of the requirement's steps: counts of discarded samples, for equal weights
    most: int
    clearance: Interval  # the least workable γ, as a distance
    norms: Array
    positions: Array  # t, for the gradients that move along a line
    shortfalls: dict[int, Interval] = field(default_factory=dict)  # by sample, where more is known than [0, γ]


def box_ranges(requirement: Requirement, lower: Array, upper: Array) -> Ranges:
    form, position = requirement.form, requirement.form.pencils.position
    positions = np.array([least_activity(position, lower, upper), least_activity(position, upper, lower)])
    clearance = float(requirement.clearances[0]), requirement.largest_clearance
    return Ranges(0, len(requirement.steps[0]) - 1, clearance, np.array(norm_range(form, lower, upper)), positions)


def has_count(requirement: Requirement) -> bool:
    """Whether discarding more samples asks more of the others, so that the count is a choice."""
    return requirement.kind == "exact" or len(requirement.discards) > 1


def with_counts(requirement: Requirement, ranges: Ranges, fewest: int, most: int) -> Ranges:
    low, high = ranges.clearance
    least, largest = requirement.clearance_after(requirement.steps[0][[fewest, most]]).tolist()
    high = high if requirement.kind == "exact" else min(high, largest)
    return replace(ranges, fewest=fewest, most=most, clearance=(max(low, least), high))
