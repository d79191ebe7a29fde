"""Raising the bound step by step: show that no point reaches a level, then try a harder one.

The points that would reach a level far beyond the incumbent form a small region. Tightening shrinks it
fast, and what is left falls to a short tree or to a split on the margin.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drccp_ir.search.bounds.tightening import can_tighten, tighten
from drccp_ir.search.state.regions import Region, margin_spread, split_margin
from drccp_ir.search.state.search import Search
from drccp_ir.search.trees.sample_tree import SampleTree, can_branch_on_samples

_MOST_ROUNDS = 10
_WORTH_A_ROUND = 0.08  # the share by which a round must shrink the violations
_WORTH_A_SPLIT = 1.5  # ratio of the ends of the margin's range
_FIRST_STEP = 0.2  # of the gap
_SLOWDOWN = 2.0  # aimed at between one level and the next


def tighten_fully(
    search: Search, region: Region, on_bound: Callable[[float], object] = lambda bound: None
) -> Region | None:
    """Rounds of tightening while they pay."""
    if not can_tighten(region.instance):
        return region
    for _ in range(_MOST_ROUNDS):
        tighter = tighten(search, region, on_bound)
        if tighter is None or _looseness(tighter) >= (1 - _WORTH_A_ROUND) * _looseness(region):
            return tighter
        region = tighter
    return region


def split_by_margin(search: Search, region: Region, depth: int) -> list[Region]:
    """Tightened regions, over ranges of the margin, that together hold all of this one's points."""
    spread, index = margin_spread(region)
    if depth == 0 or spread < _WORTH_A_SPLIT or not can_tighten(region.instance):
        return [region]
    halves = (tighten_fully(search, half) for half in split_margin(region, index))
    return [part for half in halves if half is not None for part in split_by_margin(search, half, depth - 1)]


def raise_levels(search: Search, region: Region) -> None:
    """Go on until the gap closes, the time is up, or a level cannot be refuted."""
    ledger, step, previous = search.ledger, 0.0, np.inf
    while not ledger.closed and np.isfinite(gap := ledger.cutoff - ledger.bound):
        step, started = step or _FIRST_STEP * gap, time.monotonic()
        level = ledger.bound + step if gap > 1.3 * step else ledger.cutoff
        bound = _refute(search, replace(region, bound=ledger.bound, level=level))
        ledger.raise_bound_below_cutoff(bound)
        if bound < min(level, ledger.cutoff):
            return
        seconds = time.monotonic() - started
        if previous < np.inf:  # the cost grows about exponentially with the level
            step *= float(np.clip(np.log(_SLOWDOWN) / np.log(max(seconds / previous, 1.01)), 0.3, 1.0))
        previous = seconds


def _refute(search: Search, region: Region) -> float:
    """A bound for the points up to the region's level; the level itself if there are none."""
    ledger = search.ledger
    tight = tighten_fully(search, region, lambda bound: ledger.raise_bound_below_cutoff(min(bound, region.level)))
    if tight is None:
        return region.level
    if can_branch_on_samples(tight.instance):
        bound = SampleTree(search, tight).prove(region.level)
        if bound > -np.inf:
            return max(bound, min(tight.bound, region.level))
    return min([region.level, *(part.bound for part in split_by_margin(search, tight, depth=3))])


def _looseness(region: Region) -> float:
    parts = [limits for limits in region.limits if limits is not None]
    return sum(float((limits.violation + limits.margin_low[:, None]).clip(min=0).sum()) for limits in parts)
