"""Region: a part of the points that could still beat the incumbent, and the ways to split one."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.formulate import all_box_limits
from drccp_ir.passes.presolve.limits import Limits, margin_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import CHECK_ROOM, INTEGRAL, TINY

_WIDEST_RANGE = 8  # times εN: the ratio of the ends of a margin's range that a geometric split looks at


@dataclass(frozen=True, eq=False)
class Region:
    """The feasible points with an objective in [bound, level], in the instance's box, that meet the limits."""

    instance: Instance
    limits: tuple[Limits | None, ...]
    cuts: Array  # each line (slopes, constant) says slopes·x + constant ≥ 0
    bound: float = -np.inf
    level: float = np.inf


def whole_region(instance: Instance) -> Region:
    return Region(instance, all_box_limits(instance), np.empty((0, len(instance.cost) + 1)))


def narrowed(requirement: Requirement, limits: Limits) -> Limits | None:
    """The limits after each has been applied to the others, or None if no point meets them."""
    low, high = margin_range(requirement, limits.norm_low, limits.norm_high)
    low, high = np.maximum(low, limits.margin_low), np.minimum(high, limits.margin_high)
    if (low > high * (1 + CHECK_ROOM)).any():
        return None
    high, discards = np.maximum(low, high), min(limits.discards, requirement.allowance)
    if requirement.kind == "exact" and high[0] > 0:
        discards = min(
            discards, requirement.budget.rounded_down(max(affordable(requirement, limits.norm_low, high), 0) + INTEGRAL)
        )
    live = limits.live & (limits.violation + high[:, None] > 0)
    return replace(limits, margin_low=low, margin_high=high, discards=discards, live=live)


def affordable(requirement: Requirement, norm_low: Array, margin_high: Array) -> float:
    """The most mass that the budget lets an exact requirement discard, under these limits."""
    return requirement.budget.discardable_at(margin_high[0] / max(norm_low[0], TINY))


def margin_spread(region: Region) -> tuple[float, int]:
    """The largest ratio between the ends of a margin range that can be split, and its requirement."""
    spreads = [(1.0, -1)]
    for index, (requirement, limits) in enumerate(zip(region.instance.requirements, region.limits)):
        if limits is None or requirement.form.constant_gradients:
            continue
        if len(requirement.clearances) > 1:
            spreads.append((requirement.clearances[-1] / requirement.clearances[0], index))
        elif requirement.kind == "exact" and limits.margin_high[0] > 0:
            spreads.append((limits.margin_high[0] / _useful_low(requirement, limits), index))
    return max(spreads)


def split_margin(region: Region, index: int) -> list[Region]:
    """A small margin allows few discarded samples, and a large one keeps the rest far from violation."""
    requirement, limits = region.instance.requirements[index], region.limits[index]
    assert limits is not None
    if requirement.kind == "exact":
        middle = np.full_like(limits.margin_low, np.sqrt(_useful_low(requirement, limits) * limits.margin_high[0]))
        halves = [(requirement, replace(limits, margin_high=middle)), (requirement, replace(limits, margin_low=middle))]
    else:
        clearances = requirement.clearances
        cut = int(np.clip(np.searchsorted(clearances, np.sqrt(clearances[0] * clearances[-1])), 1, len(clearances) - 1))
        parts = (slice(cut), slice(cut, None))
        halves = [
            (replace(requirement, discards=requirement.discards[part], clearances=clearances[part]), limits)
            for part in parts
        ]
    children = []
    for its_requirement, its_limits in halves:
        if (final := narrowed(its_requirement, its_limits)) is not None:
            requirements, all_limits = list(region.instance.requirements), list(region.limits)
            requirements[index], all_limits[index] = its_requirement, final
            instance = replace(region.instance, requirements=tuple(requirements))
            children.append(replace(region, instance=instance, limits=tuple(all_limits)))
    return children


def _useful_low(requirement: Requirement, limits: Limits) -> float:
    """The low end of the margin's range, kept off zero so that a geometric split makes progress."""
    return max(limits.margin_low[0], limits.margin_high[0] / (_WIDEST_RANGE * requirement.budget.size))
