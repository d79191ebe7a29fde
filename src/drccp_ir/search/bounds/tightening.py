"""Tightening: shrink a region's box and big-M values over cuts in x alone, then repeat.

Small big-M values make the cuts stronger, and stronger cuts make the values smaller.
spec/search.md derives the cuts. Nothing here depends on a solver.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, least_products, owners
from drccp_ir.model.instance import Instance
from drccp_ir.passes.limits import Limits
from drccp_ir.risk.form import Form, norm_minorant
from drccp_ir.risk.intervals import least_activity, norm_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.state.regions import Region, narrowed
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.polytope import ROOM, Polytope, free_variables

_MOST_VARIABLES = 160
_MOST_NUMBERS = 40_000_000
_CUT_ROUNDS = 6
_PROBES = 24
_WORK_AT_A_TIME = 200_000_000  # LPs times the cube of their size, between looks at the clock


def can_tighten(instance: Instance) -> bool:
    """Whether the dense arrays are affordable, and the variables that matter have finite bounds."""
    finite = np.isfinite(instance.upper - instance.lower)
    forms = [each.form for each in instance.requirements if not each.is_convex]
    numbers = len(instance.cost) * sum(form.row_count * form.sample_count for form in forms)
    useful = any(not form.constant_gradients and finite[form.variables].all() for form in forms)
    return useful and numbers <= _MOST_NUMBERS and len(free_variables(instance)) <= _MOST_VARIABLES


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The live pairs of one requirement, ordered by sample: slack = slopes·x + constants."""

    index: int
    requirement: Requirement
    rows: Array
    samples: Array
    slopes: Array
    constants: Array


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
        search.remaining()
        found = [_cuts_at(pairs, region.limits[pairs.index], maxima.points) for pairs in all_pairs]
        if not polytope.add_cuts(np.vstack([region.cuts[:0], *found])):
            break

    maxima = polytope.maximise(directions)
    if maxima is None or not polytope.shrink_box(maxima.bounds[1:]):
        return None
    unbounded_part = least_products(instance.cost, instance.lower, instance.upper)[~polytope.finite].sum()
    bound = max(region.bound, float(unbounded_part - maxima.bounds[0] + instance.offset))
    on_bound(bound)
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
            yield _Pairs(
                index, requirement, rows, samples, form.slopes(rows, samples), form.terms.constants[rows, samples]
            )


def _cuts_at(pairs: _Pairs, limits: Limits | None, points: Array) -> Array:
    """Σ_j max_i (margin − slack_ij)₊ / reach_ij ≤ allowed, linearised at each point that violates it."""
    assert limits is not None
    requirement = pairs.requirement
    margin, violation = limits.margin_low[pairs.rows], limits.violation[pairs.rows, pairs.samples]
    allowed, reach = float(requirement.most_discards), violation + margin
    if requirement.kind == "exact" and limits.margin_high[0] > 0:
        by_budget = requirement.budget - requirement.transport * limits.norm_low[0] / limits.margin_high[0]
        if by_budget < allowed:
            # Here a sample short of the margin counts in part only, so its reach is never below the margin.
            allowed, reach = by_budget, np.maximum(violation, 0.0) + margin
    usable = np.flatnonzero(reach > 1e-6 * np.abs(pairs.slopes).sum(axis=1))
    if not len(usable):
        return np.empty((0, points.shape[1] + 1))
    lines = np.c_[-pairs.slopes[usable], (margin - pairs.constants)[usable]] / reach[usable, None]
    shares = lines @ np.c_[points, np.ones(len(points))].T
    pair, point = np.nonzero(shares.T > 0)[::-1]
    share, key = shares[pair, point], point * requirement.form.sample_count + pairs.samples[usable[pair]]
    # Each sample counts once, with its largest share.
    order = np.argsort(key + 0.5 / (1 + share))
    first = order[np.diff(key[order], prepend=-1) > 0]
    chosen = np.zeros((len(points), len(usable)))
    chosen[point[first], pair[first]] = 1.0
    violated = np.bincount(point[first], share[first], len(points)) > allowed * (1 + 1e-3) + 1e-3
    cuts = -(chosen[violated] @ lines)
    cuts[:, -1] += allowed + 1e-6
    return cuts


def _tighter_limits(
    search: Search, polytope: Polytope, pairs: _Pairs, limits: Limits | None, near: Array
) -> Limits | None:
    assert limits is not None
    violation = limits.violation.copy()
    step = min(4000, 1 + _WORK_AT_A_TIME // (1 + len(polytope.free)) ** 3)
    for start in range(0, len(pairs.rows), step):
        search.remaining()
        part = slice(start, start + step)
        maxima = polytope.maximise(-pairs.slopes[part])
        if maxima is None:
            return None
        where, constants = (pairs.rows[part], pairs.samples[part]), pairs.constants[part]
        room = ROOM * (np.abs(maxima.bounds) + np.abs(constants))
        violation[where] = np.minimum(violation[where], maxima.bounds - constants + room)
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
    if power <= 8:
        left, right = (least_activity(form.A, lower, upper) + form.a, least_activity(form.A, upper, lower) + form.a)
        rise = (np.abs(right) ** power - np.abs(left) ** power) / np.where(right > left, right - left, 1.0)
        member = owners(form.pointer) == rows[:, None]
        maxima = polytope.maximise((member * rise) @ form.A)
        if maxima is None:
            return None
        chords = maxima.bounds + member @ (np.abs(left) ** power + rise * (form.a - left))
        high = np.minimum(high, (np.maximum(chords, 0.0) ** (1 / power))[form.groups])
    return low * (1 - 1e-7), high * 1.001
