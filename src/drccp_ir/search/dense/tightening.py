"""Tightening: shrink a region's box and big-M values over cuts in x alone, then repeat.

Small big-M values make the cuts stronger, and stronger cuts make the values smaller.
spec/search.md derives the cuts. Nothing here depends on a solver.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, least_products, owners
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.trimming import trimmed_cuts
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.form import Form, norm_minorant
from drccp_ir.risk.intervals import least_activity, norm_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.dense.polytope import Polytope, free_variables
from drccp_ir.search.state.regions import Region, affordable, margin_spread, narrowed, split_margin, whole_region
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import CHECK_ROOM, LP_ROOM

_LARGEST_BASIS = 160  # variables; each pivot of a dense LP costs their square, and a solve their cube
_MOST_SLOPES = 40_000_000  # of all pairs, as one dense array
_CUT_ROUNDS = 6  # later ones add little before the big-M values have shrunk
_PROBES = 24  # pairs whose extreme points get cuts in a round
_MOST_ROUNDS = 10
_WORTH_A_ROUND = 0.08  # the share by which a round must shrink the violations
_WORTH_A_SPLIT = 1.5  # ratio of the ends of the margin's range
_WORTH_A_CUT = 1e-3  # by which a point must exceed the allowed count
_LPS_AT_A_TIME = 4000
_TRIAL_LPS, _TRIALS = 200, 10  # a trial pays if it is at most one in this many of the LPs
_CUTS_PER_VARIABLE = 4
_HIGHEST_POWER = 8  # of a dual norm whose chords are worth taking; higher powers overflow
_WORK_AT_A_TIME = 200_000_000  # LPs times the cube of their size, between looks at the clock


def can_tighten(instance: Instance) -> bool:
    """Whether the dense arrays are affordable, and the variables that matter have finite bounds."""
    finite = np.isfinite(instance.upper - instance.lower)
    forms = [each.form for each in instance.requirements if not each.is_convex]
    numbers = len(instance.cost) * sum(form.row_count * form.sample_count for form in forms)
    useful = any(not form.constant_gradients and finite[form.variables].all() for form in forms)
    return useful and numbers <= _MOST_SLOPES and len(free_variables(instance)) <= _LARGEST_BASIS


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The live pairs of one requirement, ordered by sample: slack = slopes·x + constants."""

    index: int
    requirement: Requirement
    rows: Array
    samples: Array
    slopes: Array
    constants: Array


def tighten_region(search: Search) -> None:
    """Leave in the ledger the region of the points that beat the cutoff."""
    ledger = search.ledger
    ledger.region = ledger.region or whole_region(search.instance)

    def keep(region: Region) -> None:
        ledger.region = region

    if tighten_fully(search, ledger.region, ledger.raise_bound_below_cutoff, keep) is None:
        ledger.raise_bound_below_cutoff(np.inf)


def tighten_fully(
    search: Search,
    region: Region,
    on_bound: Callable[[float], object] = lambda bound: None,
    on_region: Callable[[Region], object] = lambda region: None,
) -> Region | None:
    """Rounds of tightening while they pay."""
    if not can_tighten(region.instance):
        return region
    for _ in range(_MOST_ROUNDS):
        tighter = tighten(search, region, on_bound)
        if tighter is not None:
            on_region(tighter)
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


def _looseness(region: Region) -> float:
    parts = [limits for limits in region.limits if limits is not None]
    return sum(float((limits.violation + limits.margin_low[:, None]).clip(min=0).sum()) for limits in parts)


def tighten(search: Search, region: Region, on_bound: Callable[[float], object] = lambda bound: None) -> Region | None:
    """One round. None if the region holds no point that beats the ledger's cutoff."""
    region = replace(region, level=min(region.level, search.ledger.cutoff))
    if region.bound >= region.level:
        return None
    instance = region.instance
    all_pairs = list(_live_pairs(region))
    polytope = Polytope(region)
    directions = np.vstack([-instance.cost * polytope.finite, polytope.axes])
    for cut_round in range(_CUT_ROUNDS):
        # The cuts are placed where the LPs below will end: at the extremes of x and of the violations.
        probes = [-pairs.slopes[cut_round :: len(pairs.rows) // _PROBES + 1] for pairs in all_pairs]
        maxima = polytope.maximise(np.vstack([directions, *probes]))
        if maxima is None:
            return None
        search.clock.remaining()
        found = [_cuts_at(pairs, region.limits[pairs.index], maxima.points) for pairs in all_pairs]
        if not cut_round:
            found += [_trimmed_at(pairs, polytope, maxima.points[0]) for pairs in all_pairs]
        if not polytope.add_cuts(np.vstack([region.cuts[:0], *found])):
            break

    maxima = polytope.maximise(directions)
    if maxima is None or not polytope.shrink_box(maxima.bounds[1:]):
        return None
    unbounded_part = least_products(instance.cost, instance.lower, instance.upper)[~polytope.finite].sum()
    bound = max(region.bound, float(unbounded_part - maxima.bounds[0] + instance.offset))
    on_bound(bound)
    if sum(len(pairs.rows) for pairs in all_pairs) > _TRIALS * _TRIAL_LPS:
        # Every pivot of every LP scans every cut, so a few of the LPs first show which cuts matter.
        polytope.maximise(np.vstack([-pairs.slopes[:: len(pairs.rows) // _TRIAL_LPS + 1] for pairs in all_pairs]))
        polytope.keep_useful_cuts(_CUTS_PER_VARIABLE * len(polytope.free))
    all_limits = list(region.limits)
    for pairs in all_pairs:
        all_limits[pairs.index] = _tighter_limits(search, polytope, pairs, region.limits[pairs.index], maxima.points[0])
        if all_limits[pairs.index] is None:
            return None
    instance = replace(instance, lower=polytope.lower, upper=polytope.upper)
    return Region(instance, tuple(all_limits), polytope.useful_cuts(), bound, region.level)


def _live_pairs(region: Region) -> Iterator[_Pairs]:
    finite = np.isfinite(region.instance.upper - region.instance.lower)
    for index, (requirement, limits) in enumerate(zip(region.instance.requirements, region.limits)):
        form = requirement.form
        if limits is not None and not form.constant_gradients and finite[form.variables].all():
            samples, rows = np.nonzero(limits.live.T)
            yield _Pairs(index, requirement, rows, samples, form.slopes(rows, samples), form.constants[rows, samples])


def _trimmed_at(pairs: _Pairs, polytope: Polytope, x: Array) -> Array:
    cuts = trimmed_cuts(pairs.requirement, polytope.lower, polytope.upper, x)
    return np.c_[cuts.matrix(len(x)).toarray(), -cuts.lower]


def _cuts_at(pairs: _Pairs, limits: Limits | None, points: Array) -> Array:
    """Σ_j weight_j · max_i (margin − slack_ij)₊ / reach_ij ≤ allowed, linearised at each point that violates it."""
    assert limits is not None
    requirement = pairs.requirement
    margin, violation = limits.margin_low[pairs.rows], limits.violation[pairs.rows, pairs.samples]
    allowed, reach = requirement.allowance, violation + margin
    if requirement.kind == "exact" and limits.margin_high[0] > 0:
        by_budget = affordable(requirement, limits.norm_low, limits.margin_high)
        if by_budget < allowed:
            # Here a sample short of the margin counts in part only, so its reach is never below the margin.
            allowed, reach = by_budget, np.maximum(violation, 0.0) + margin
    usable = np.flatnonzero(reach > LP_ROOM * np.abs(pairs.slopes).sum(axis=1))
    if not len(usable):
        return np.empty((0, points.shape[1] + 1))
    lines = np.c_[-pairs.slopes[usable], (margin - pairs.constants)[usable]] / reach[usable, None]
    lines *= requirement.budget.weights_of(pairs.samples[usable])[:, None]
    shares = lines @ np.c_[points, np.ones(len(points))].T
    pair, point = np.nonzero(shares.T > 0)[::-1]
    share, key = shares[pair, point], point * requirement.form.sample_count + pairs.samples[usable[pair]]
    # Each sample counts once, with its largest share.
    order = np.lexsort((-share, key))
    first = order[np.diff(key[order], prepend=-1) > 0]
    chosen = np.zeros((len(points), len(usable)))
    chosen[point[first], pair[first]] = 1.0
    violated = np.bincount(point[first], share[first], len(points)) > allowed + _WORTH_A_CUT * (allowed + 1)
    cuts = -(chosen[violated] @ lines)
    cuts[:, -1] += allowed + LP_ROOM
    return cuts


def _tighter_limits(
    search: Search, polytope: Polytope, pairs: _Pairs, limits: Limits | None, near: Array
) -> Limits | None:
    assert limits is not None
    violation = limits.violation.copy()
    step = min(_LPS_AT_A_TIME, 1 + _WORK_AT_A_TIME // (1 + len(polytope.free)) ** 3)
    for start in range(0, len(pairs.rows), step):
        search.clock.remaining()
        part = slice(start, start + step)
        maxima = polytope.maximise(-pairs.slopes[part])
        if maxima is None:
            return None
        where, constants = (pairs.rows[part], pairs.samples[part]), pairs.constants[part]
        widening = CHECK_ROOM * (np.abs(maxima.bounds) + np.abs(constants))
        violation[where] = np.minimum(violation[where], maxima.bounds - constants + widening)
    norms = _norm_bounds(polytope, pairs.requirement.form, near)
    if norms is None:
        return None
    low, high = np.maximum(limits.norm_low, norms[0]), np.minimum(limits.norm_high, norms[1])
    return narrowed(pairs.requirement, replace(limits, violation=violation, norm_low=low, norm_high=high))


def _norm_bounds(polytope: Polytope, form: Form, near: Array) -> tuple[Array, Array] | None:
    """From below by a tangent, and from above by the chords of each entry's power over its range."""
    lower, upper, power = polytope.lower, polytope.upper, form.exponent
    low, high = norm_range(form, lower, upper)
    rows = np.unique(form.groups, return_index=True)[1]
    slopes, constants = map(np.array, zip(*(norm_minorant(form, row, near) for row in rows)))
    maxima = polytope.maximise(-slopes)
    if maxima is None:
        return None
    low = np.maximum(low, (constants - maxima.bounds)[form.groups])
    if power <= _HIGHEST_POWER:
        left = least_activity(form.A, lower, upper) + form.a
        right = least_activity(form.A, upper, lower) + form.a
        rise = (np.abs(right) ** power - np.abs(left) ** power) / np.where(right > left, right - left, 1.0)
        member = owners(form.pointer) == rows[:, None]
        maxima = polytope.maximise((member * rise) @ form.A)
        if maxima is None:
            return None
        chords = maxima.bounds + member @ (np.abs(left) ** power + rise * (form.a - left))
        high = np.minimum(high, (np.maximum(chords, 0.0) ** (1 / power))[form.groups])
    return low * (1 - LP_ROOM), high * (1 + LP_ROOM)
