"""Descent: good points from a sequence of convex pieces, each discarding the last point's worst samples."""

from collections.abc import Iterator

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.pieces.convex import best_in_pieces, roundings
from drccp_ir.search.pieces.piece_lp import PieceLp, piece_lp
from drccp_ir.search.pieces.pieces import Piece, discarded_at, piece_at, pieces_holding, within
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import LEAST_GAIN, ON_BOUNDARY, TINY

_MOST_STEPS = 60  # a descent gains nearly all in its first ten
_SWAPS = 12  # samples tried in a row without gain
_MANY_REQUIREMENTS = 4  # with more that bind, they first move together, as one solve each would be slow
_TIE = 1e-4  # of the spread of the nearest distances; samples this close are ranked by their duals


def descend_from_incumbent(search: Search) -> None:
    if (x := search.ledger.point) is not None:
        descend(holding(search, x), x)


def polish(search: Search, x: Array) -> None:
    """Turn a nearly feasible point into a verified one with the same integers, and descend from it."""
    x, value = x[: len(search.instance.cost)], search.ledger.value
    point = search.ledger.offer(x)
    if search.instance.integer.all():
        return
    for rounded in roundings(search.instance.integer, x):
        lp = holding(search, rounded)
        # Where rows differ in norm a relaxation's points are many and far off, and few repay a descent.
        better = best_near(lp, x, np.inf if not search.instance.has_unequal_norms else value)
        if (start := point if better is None else better) is not None:
            descend(lp, start)
            return


def best_near(lp: PieceLp, x: Array, cutoff: float = np.inf) -> Array | None:
    """The best point of the pieces that hold x, or come nearest to holding it."""
    return best_in_pieces(lp, pieces_holding(lp.instance, x), x, cutoff)


def finish(search: Search) -> None:
    """A trial stops a hair inside its pieces, so solve the incumbent's pieces once more in full."""
    if (x := search.ledger.point) is not None:
        lp = holding(search, x)
        lp.verified(lp.solve(pieces_holding(search.instance, x), x, confirm=False))


def better(lp: PieceLp, best: Array, pieces: list[Piece]) -> Array:
    """The optimum of the pieces if it beats ``best``, and otherwise ``best`` itself."""
    cutoff = lp.instance.value(best) - LEAST_GAIN * lp.instance.value_size(best)
    x = best_in_pieces(lp, pieces, best, cutoff)
    return x if x is not None and lp.instance.value(x) < cutoff else best


def descend(lp: PieceLp, x: Array) -> Array:
    """Try a few numbers of discarded samples for each requirement that binds, while that gains."""
    requirements = lp.instance.requirements
    for _ in range(_MOST_STEPS):
        start, pieces = x, pieces_holding(lp.instance, x)
        x = better(lp, x, pieces)
        pressures = binding_pressures(lp)
        if len(pressures) > _MANY_REQUIREMENTS:
            x = _move_together(lp, x, pieces, pressures)
        for index, pressure in pressures.items():
            if lp.search.ledger.closed:
                return x
            requirement, near = requirements[index], x
            pieces = (
                pieces if near is start or len(pressures) > _MANY_REQUIREMENTS else pieces_holding(lp.instance, near)
            )
            order, count = ranked_samples(requirement, near, pressure)
            for other in _counts_to_try(requirement, count, len(within(requirement, order))):
                trial = [*pieces[:index], piece_at(requirement, near, order[:other]), *pieces[index + 1 :]]
                if (found := better(lp, x, trial)) is not x:
                    x, pieces = found, trial
                    if len(requirement.discards) == 1 and requirement.kind == "sampled":
                        break  # discarding more always gains here, but small steps choose better
        if x is start:
            break
    return x


def exchange(lp: PieceLp, x: Array) -> Array:
    """Leave a local optimum by discarding a sample that binds, alone or in place of another."""
    for _ in range(_MOST_STEPS):
        trials = (better(lp, x, pieces) for pieces in _exchanges(lp, x))
        found = next((trial for trial in trials if trial is not x), None)
        if found is None or lp.search.ledger.closed:
            break
        x = descend(lp, found)
    return x


def binding_pressures(lp: PieceLp) -> dict[int, Array]:
    """For each requirement that may discard and that bound in the last solve, what each of its samples cost."""
    chosen = (index for index in lp.binding() if not lp.instance.requirements[index].is_convex)
    return {index: lp.parts[index].pressure() for index in chosen}


def ranked_samples(requirement: Requirement, x: Array, pressure: Array) -> tuple[Array, int]:
    """The samples nearest to violation, nearest first, and how many of them x's own piece discards."""
    distances = requirement.distances(x, ON_BOUNDARY)
    order = smallest(distances, requirement.most_discards + _SWAPS)
    finite = distances[order][np.isfinite(distances[order])]
    if pressure.max(initial=0.0) > 0 and len(finite):  # rounding can leave every dual a hair below 0
        nudged = distances[order] - _TIE * np.ptp(finite) * pressure[order] / pressure.max()
        order = order[np.argsort(nudged, kind="stable")]
    return order, len(within(requirement, order[: len(discarded_at(requirement, distances))]))


def holding(search: Search, x: Array) -> PieceLp:
    lp = piece_lp(search)
    lp.hold_integers(x)
    return lp


def _move_together(lp: PieceLp, x: Array, pieces: list[Piece], pressures: dict[int, Array]) -> Array:
    """Give each requirement the count at which x has the most to spare, or one more. ``pieces`` follows the point."""
    for extra in (1, 0):
        trial = list(pieces)
        for index, pressure in pressures.items():
            requirement = lp.instance.requirements[index]
            order, count = ranked_samples(requirement, x, pressure)
            trial[index] = piece_at(requirement, x, within(requirement, order[: count + extra]))
        if (found := better(lp, x, trial)) is not x:
            x, pieces[:] = found, trial
    return x


def _exchanges(lp: PieceLp, x: Array) -> Iterator[list[Piece]]:
    pieces = pieces_holding(lp.instance, x)
    better(lp, x, pieces)
    for index, pressure in binding_pressures(lp).items():
        requirement = lp.instance.requirements[index]
        order, count = ranked_samples(requirement, x, pressure)
        kept = order[count:]
        if pressure.any():  # discarding a sample that costs nothing gains nothing
            kept = np.setdiff1d(np.flatnonzero(pressure > 0), order[:count])
            kept = kept[np.lexsort((requirement.distances(x)[kept], -_coarse_shares(pressure[kept])))]
        for sample in kept[:_SWAPS]:
            for others in range(
                count, max(count - 2, -1), -1
            ):  # beside those that are discarded, or in the last's place
                discarded = np.append(order[:others], sample)
                if len(within(requirement, discarded)) == len(discarded):
                    yield [*pieces[:index], piece_at(requirement, x, discarded), *pieces[index + 1 :]]


def _coarse_shares(values: Array) -> Array:
    """Shares of the largest, coarse enough that duals which are equal in theory compare equal."""
    return np.round(values / values.max(initial=TINY) / _TIE)


def _counts_to_try(requirement: Requirement, count: int, most: int) -> list[int]:
    step = max(1, (most - count) // 4)
    if requirement.kind == "sampled" and len(requirement.discards) == 1:
        counts = [count + step, most]
    else:
        counts = [count + 2 * step, count + step, count + 1, count - 1, count - step]
    return [each for each in dict.fromkeys(min(max(each, 0), most) for each in counts) if each != count]
