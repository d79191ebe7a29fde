"""Good integer points for branch and cut: round a fractional point, then move one or two variables at a time."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import INTEGRAL

_MOST_TRIALS = 600  # moves tried from one point
_MOST_STEPS = 200  # general integers could otherwise walk a long way, one unit at a time
_MOST_MOVES = 300  # single moves that are paired with each other


def round_and_improve(search: Search, x: Array) -> None:
    """Round each variable to its cheaper side, then give way, least firmly held first, until the point is feasible."""
    instance = search.instance
    below, above = np.floor(x + INTEGRAL), np.ceil(x - INTEGRAL)
    cheap = np.where(instance.integer, np.where(instance.cost < 0, above, below), x)
    order = np.argsort(-np.abs(cheap - x), kind="stable")[: np.count_nonzero(instance.integer & (below < above))]
    point = search.ledger.offer(cheap)
    for variable in order[:_MOST_TRIALS]:
        if point is not None:
            break
        search.clock.remaining()
        cheap[variable] = below[variable] + above[variable] - cheap[variable]
        point = search.ledger.offer(cheap)
    if point is not None:
        improve(search, point)


def improve(search: Search, x: Array) -> None:
    """Local search from a feasible point. Each step goes to the ledger."""
    for _ in range(_MOST_STEPS):
        for neighbour in islice(_better_neighbours(search.instance, x), _MOST_TRIALS):
            search.clock.remaining()
            point = search.ledger.offer(neighbour)
            if point is not None and search.instance.value(point) < search.instance.value(x):
                x = point
                break
        else:
            return


def _better_neighbours(instance: Instance, x: Array) -> Iterator[Array]:
    """One step of one integer variable, best first; then such a step paid for by a worse step of another."""
    side, variables = np.nonzero(instance.integer & np.array([x > instance.lower, x < instance.upper]))
    steps = 2.0 * side - 1
    changes = steps * instance.cost[variables]
    order = np.argsort(changes, kind="stable")
    gaining, paying = order[changes[order] < 0][:_MOST_MOVES], order[changes[order] >= 0][:_MOST_MOVES]
    totals = changes[gaining, None] + changes[paying]
    first, second = np.nonzero(totals < 0)
    pairs = np.c_[gaining[first], paying[second]][np.argsort(totals[first, second], kind="stable")[:_MOST_TRIALS]]
    for moves in (*gaining[:, None], *pairs):
        yield x + np.bincount(variables[moves], steps[moves], len(x))
