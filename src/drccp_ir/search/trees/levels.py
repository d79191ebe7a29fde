"""Raising the bound step by step: show that no point reaches a level, then try a harder one.

The points that would reach a level far beyond the incumbent form a small region. Tightening shrinks it
fast, and what is left falls to a short tree or to a split on the margin.
"""

import time
from dataclasses import replace

import numpy as np

from drccp_ir.search.bounds.tightening import split_by_margin, tighten_fully
from drccp_ir.search.state.regions import Region, whole_region
from drccp_ir.search.state.search import Search
from drccp_ir.search.trees.sample_tree import SampleTree, can_branch_on_samples

_FIRST_STEP = 0.2  # of the gap
_SLOWDOWN = 2.5  # aimed at between one level and the next
_LEAST_SLOWDOWN = 1.01  # keeps the logarithm positive when a level was no slower than the last
_JUMP = 1.5 * _SLOWDOWN
_SHORTEST_STEP, _LONGEST_STEP = 0.3, 1.2  # of the one before, since times are noisy
_SAFE_SHARE = 0.5  # of the time left, as the forecast is rough
_LAST_STEP = 1.3  # a gap of at most this many steps is taken in one
_MARGIN_SPLITS = 3  # levels of them, where there is no sample tree


def raise_levels(search: Search) -> None:
    """Go on until the gap closes, the time is up, or a level cannot be refuted."""
    ledger, step, previous = search.ledger, 0.0, np.inf
    region = ledger.region or whole_region(search.instance)
    while not ledger.closed and np.isfinite(gap := ledger.cutoff - ledger.bound):
        step, started = step or _FIRST_STEP * gap, time.monotonic()
        level = ledger.bound + step if gap > _LAST_STEP * step else ledger.cutoff
        bound = _refute(search, replace(region, bound=ledger.bound, level=level))
        ledger.raise_bound_below_cutoff(bound)
        if bound < min(level, ledger.cutoff):
            return
        seconds = time.monotonic() - started
        if previous < np.inf:
            step = _next_step(step, seconds / previous, search.clock.remaining() / seconds)
        previous = seconds


def _next_step(step: float, slowdown: float, time_left: float) -> float:
    """The cost grows about exponentially with the level. ``time_left`` is a multiple of the last level's time."""
    # A level that is cut short proves nothing, so the last one is sized to use most of what is left.
    wanted = _SLOWDOWN if time_left > _SLOWDOWN * (1 + _SLOWDOWN) else max(_SAFE_SHARE * time_left, _LEAST_SLOWDOWN)
    # A jump means that tightening no longer suffices, and the tree's cost then rises faster still.
    expected = slowdown**2 if slowdown > _JUMP else max(slowdown, _LEAST_SLOWDOWN)
    return step * float(np.clip(np.log(wanted) / np.log(expected), _SHORTEST_STEP, _LONGEST_STEP))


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
    return min([region.level, *(part.bound for part in split_by_margin(search, tight, _MARGIN_SPLITS))])
