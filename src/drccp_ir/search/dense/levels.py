"""Raising the bound step by step: show that no point reaches a level, then try a harder one.

The points that would reach a level far beyond the incumbent form a small region. Tightening shrinks it
fast, and what is left falls to a short tree or to a split on the margin.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.search.dense.sample_tree import SampleTree, can_branch_on_samples
from drccp_ir.search.dense.tightening import split_by_margin, tighten_fully
from drccp_ir.search.state.regions import Region, whole_region
from drccp_ir.search.state.search import Search

_FIRST_STEP = 0.2  # of the gap
_LAST_STEP = 1.3  # a gap of at most this many steps is taken in one
_SLOWDOWN = 3.0  # aimed at between one level's search and the next
_LEAST_SLOWDOWN = 1.1  # keeps the logarithm positive when a level was no slower than the last
_SAFE_SHARE = 0.6  # of the time left, for the last level; one that is cut short proves nothing
_SHORTEST_STEP, _LONGEST_STEP = 0.25, 1.5  # of the one before, since times are noisy
_QUICK = 0.2  # seconds; a search this short says nothing of the next
_MARGIN_SPLITS = 3  # levels of them, where there is no sample tree


@dataclass(frozen=True)
class _Attempt:
    bound: float  # the level itself, if no point reaches it
    tightening: float  # seconds, which hardly depend on the level
    searching: float  # seconds, which grow about exponentially with it


def raise_levels(search: Search) -> None:
    """Go on until the gap closes, the time is up, or a level cannot be refuted."""
    ledger, step, previous = search.ledger, 0.0, _Attempt(-np.inf, 0.0, 0.0)
    region = ledger.region or whole_region(search.instance)
    while not ledger.closed and np.isfinite(gap := ledger.cutoff - ledger.bound):
        step = step or _FIRST_STEP * gap
        level = ledger.bound + step if gap > _LAST_STEP * step else ledger.cutoff
        attempt = _refute(search, replace(region, bound=ledger.bound, level=level))
        ledger.raise_bound_below_cutoff(attempt.bound)
        if attempt.bound < min(level, ledger.cutoff):
            return
        step, previous = step * _step_factor(previous, attempt, search.clock.remaining()), attempt


def _step_factor(previous: _Attempt, last: _Attempt, seconds_left: float) -> float:
    if last.searching < _QUICK:
        return 1.0
    if previous.searching < _QUICK:  # the rate of growth is not known yet
        return _SHORTEST_STEP
    room = (seconds_left - last.tightening) / last.searching
    wanted = _SLOWDOWN if room > _SLOWDOWN * (1 + _SLOWDOWN) else _SAFE_SHARE * room
    rates = np.log(np.maximum([wanted, last.searching / previous.searching], _LEAST_SLOWDOWN))
    return float(np.clip(rates[0] / rates[1], _SHORTEST_STEP, _LONGEST_STEP))


def _refute(search: Search, region: Region) -> _Attempt:
    ledger, started = search.ledger, time.monotonic()
    tight = tighten_fully(search, region, lambda bound: ledger.raise_bound_below_cutoff(min(bound, region.level)))
    tightened = time.monotonic()
    bound = region.level if tight is None else _search(search, tight, region.level)
    return _Attempt(bound, tightened - started, time.monotonic() - tightened)


def _search(search: Search, tight: Region, level: float) -> float:
    if can_branch_on_samples(tight.instance):
        bound = SampleTree(search, tight).prove(level)
        if bound > -np.inf:
            return max(bound, min(tight.bound, level))
    return min([level, *(part.bound for part in split_by_margin(search, tight, _MARGIN_SPLITS))])
