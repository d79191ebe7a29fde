"""Descent: good points from a sequence of convex pieces, each discarding the last point's worst samples."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, smallest
from drccp_ir.model.instance import Instance
from drccp_ir.passes.pieces import Piece, piece_at
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.points.rounding import improve
from drccp_ir.search.state.ledger import FalseBound, SolverFailure
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.convex import best_in_pieces, rough_point, solve_pieces, whole_pieces

_ON_BOUNDARY = 1e-7
_LEAST_GAIN = 1e-6
_MOST_STEPS = 60
_MOST_SWAPS = 24  # tried in a row without gain
_INTEGER_SECONDS = 3.0


def find_points(search: Search) -> None:
    """Start from the piece that discards nothing, or from the least infeasible point, and descend."""
    if search.instance.integer.any():
        _round_by_pieces(search)
        return
    x = _attempt(search, whole_pieces(search), rough_point(search))
    if x is None:
        x = _first_feasible(search)
    if x is not None:
        descend(search, x)


def polish(search: Search, x: Array) -> None:
    """Turn a nearly feasible point into a verified one with the same integers, and descend from it."""
    point = search.ledger.offer(x)
    if not search.instance.integer.all():
        search = replace(search, instance=search.instance.with_integers_fixed(x))
        better = best_near(search, x)
        if better is not None or point is not None:
            descend(search, x if better is None else better)


def best_near(search: Search, x: Array) -> Array | None:
    """The best point of the pieces that hold x, or come nearest to holding it."""
    return _attempt(search, _pieces_holding(search.instance, x), x)


def finish(search: Search) -> None:
    """Descent stops a hair inside each piece, so solve the incumbent's piece once more in full."""
    x = search.ledger.point
    if x is not None and not search.instance.integer.all() and not search.ledger.unbounded:
        instance = search.ledger.instance.with_integers_fixed(x)
        with suppress(SolverFailure):
            solve_pieces(replace(search, instance=instance), _pieces_holding(instance, x), x)


def descend(search: Search, x: Array) -> Array:
    """Try a few numbers of discarded samples for each requirement in turn, while that gains."""
    instance = search.instance
    for _ in range(_MOST_STEPS):
        start = x
        for index, requirement in enumerate(instance.requirements):
            if requirement.is_convex or search.ledger.closed:
                continue
            near, distances = x, requirement.distances(x, _ON_BOUNDARY)
            for count in _counts_to_try(requirement, _count_at(requirement, distances)):
                x = _better(search, x, near, index, smallest(distances, count))
                if x is not near and len(requirement.discards) == 1 and requirement.kind == "sampled":
                    break  # discarding more always gains here, but small steps choose better
        if x is start:
            break
    return x


def exchange(search: Search) -> None:
    """Leave a local optimum by discarding a sample that binds, alone or in place of another."""
    ledger = search.ledger
    if ledger.point is None or search.instance.integer.all():
        return
    x = ledger.point
    search = replace(search, instance=search.instance.with_integers_fixed(x))
    for _ in range(_MOST_STEPS):
        trials = (_better(search, x, x, index, discarded) for index, discarded in _exchanges(search.instance, x))
        better = next((trial for trial in trials if trial is not x), None)
        if better is None or ledger.closed:
            return
        x = descend(search, better)


def _exchanges(instance: Instance, x: Array) -> Iterator[tuple[int, Array]]:
    for index, requirement in enumerate(instance.requirements):
        if requirement.is_convex:
            continue
        distances = requirement.distances(x, _ON_BOUNDARY)
        count = _count_at(requirement, distances)
        order = smallest(distances, count + _MOST_SWAPS // 2)
        for sample in order[count:]:
            if count < requirement.most_discards:
                yield index, np.append(order[:count], sample)
            if count:
                yield index, np.append(order[: count - 1], sample)


def _better(search: Search, best: Array, near: Array, index: int, discarded: Array) -> Array:
    """The optimum of the pieces at ``near`` with one changed, if it beats ``best``; otherwise ``best``."""
    instance = search.instance
    pieces = _pieces_holding(instance, near, skip=index)
    pieces.insert(index, piece_at(instance.requirements[index], near, discarded))
    cutoff = instance.value(best) - _LEAST_GAIN * float(np.abs(instance.cost) @ np.abs(best))
    x = _attempt(search, pieces, near, cutoff)
    return x if x is not None and instance.value(x) < cutoff else best


def _attempt(search: Search, pieces: list[Piece], near: Array, cutoff: float = np.inf) -> Array | None:
    try:
        return best_in_pieces(search, pieces, near, cutoff)
    except FalseBound:
        raise
    except SolverFailure:  # one awkward piece proves nothing, and others will do
        return None


def _count_at(requirement: Requirement, distances: Array) -> int:
    """How many samples the piece that holds this point discards."""
    if requirement.is_convex:
        return 0
    if len(requirement.discards) > 1:
        return int(requirement.discards[requirement.room_by_option(distances).argmax()])
    threshold = 0.0 if requirement.kind == "exact" else requirement.margins[0] * (1 - 1e-5)
    return min(int((distances < threshold).sum()), requirement.most_discards)


def _counts_to_try(requirement: Requirement, count: int) -> list[int]:
    most = requirement.most_discards
    step = max(1, (most - count) // 4)
    if requirement.kind == "sampled" and len(requirement.discards) == 1:
        counts = [count + step, most]
    else:
        counts = [count + 2 * step, count + step, count + 1, count, count - 1, count - step]
    return list(dict.fromkeys(min(max(each, 0), most) for each in counts))


def _pieces_holding(instance: Instance, x: Array, skip: int = -1) -> list[Piece]:
    pieces = []
    for index, requirement in enumerate(instance.requirements):
        if index != skip:
            distances = requirement.distances(x, _ON_BOUNDARY)
            pieces.append(piece_at(requirement, x, smallest(distances, _count_at(requirement, distances))))
    return pieces


def _first_feasible(search: Search) -> Array | None:
    """Descend on the amount by which every slack would have to grow, until it is zero."""
    elastic = search.on(_elastic(search.instance))
    elastic.ledger.raise_bound(0.0)
    x = _attempt(elastic, whole_pieces(elastic), rough_point(elastic))
    if x is None:
        return None
    descend(elastic, x)
    if not elastic.ledger.closed:
        exchange(elastic)
    x = rough_point(elastic)[:-1]
    return best_near(search, x)


def _elastic(instance: Instance) -> Instance:
    """The instance with one more variable, added to every slack and minimised."""
    count = len(instance.cost)

    def loosened(requirement: Requirement) -> Requirement:
        form = requirement.form.substitute(sparse.eye_array(count, count + 1, format="csr"))
        B = sparse.hstack([requirement.form.B, np.ones((form.row_count, 1))], format="csr")
        return replace(requirement, form=replace(form, B=sparse.csr_array(B)))

    return replace(
        instance,
        cost=np.eye(1, count + 1, count)[0],
        offset=0.0,
        lower=np.append(instance.lower, 0.0),
        upper=np.append(instance.upper, np.inf),
        integer=np.append(instance.integer, False),
        requirements=tuple(map(loosened, instance.requirements)),
        names=(*instance.names, "shortfall"),
    )


def _round_by_pieces(search: Search) -> None:
    """Descend without integrality, then solve the pieces at that point with it."""
    instance, ledger = search.instance, search.ledger
    relaxed = search.on(replace(instance, integer=np.zeros_like(instance.integer)))
    find_points(relaxed)
    x = relaxed.ledger.point
    with search.at_most(_INTEGER_SECONDS, share=0.3) as hurried:
        while x is not None and not ledger.closed:
            value = ledger.value
            point = best_near(hurried, x)
            if point is not None:
                polish(hurried, point)
            x = ledger.point if ledger.value < value else None
    with search.at_most(_INTEGER_SECONDS, share=0.3) as hurried:
        if ledger.point is not None and not ledger.closed:
            improve(hurried, ledger.point)
