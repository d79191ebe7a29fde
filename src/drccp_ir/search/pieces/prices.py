"""The duals of the convex piece that holds a point, with its integers fixed."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.search.pieces.piece_lp import PieceLp
from drccp_ir.search.pieces.pieces import pieces_holding
from drccp_ir.search.state.search import Search


@dataclass(frozen=True, eq=False)
class Duals:
    rows: Array  # of the instance's own rows: the objective's change for each unit by which both sides rise
    radius_costs: Array  # by requirement: the radius times the objective's derivative by it
    point: Array  # at which they hold


def piece_duals(search: Search, x: Array) -> Duals | None:
    """The instance must have the user's own rows and bounds, as a derived one would take their duals."""
    instance, lp = search.instance, PieceLp(search, x)
    lp.hold_integers(x)
    lp.relaxation.lp.base_duals = np.full(len(lp.relaxation.lp.base_duals), np.nan)
    point = lp.solve(pieces_holding(instance, x), x, confirm=False).point
    rows = lp.relaxation.lp.base_duals
    if point is None or np.isnan(rows).any():  # a backend need not give duals
        return None
    costs = np.zeros(len(instance.requirements))
    for index, part in lp.parts.items():
        costs[index] = part.radius_cost(point[: len(x)])
    return Duals(rows[: len(instance.rows)], costs, point[: len(x)])
