"""Good integer points for branch and cut, from its fractional ones."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.search.points.moves import improve
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import INTEGRAL

_MOST_TRIALS = 600  # variables that give way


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
