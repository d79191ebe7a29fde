"""The first point, from the convex sets inside each requirement's own."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.pieces.convex import best_in_pieces
from drccp_ir.search.pieces.piece_lp import PieceLp, piece_lp
from drccp_ir.search.pieces.pieces import Piece, TailPiece, cvar_piece, robust_piece, whole_piece
from drccp_ir.search.points.descent import best_near, descend, exchange
from drccp_ir.search.state.search import Search


def inner_pieces(search: Search) -> list[list[Piece]]:
    """Z_R and Z_CVaR, or the one of them that holds the other. Each is a piece for every requirement."""
    requirements = search.instance.requirements
    whole = list(map(whole_piece, requirements))
    if search.instance.is_convex:
        return [list(map(robust_piece, requirements))] if any(each.kind == "cvar" for each in requirements) else [whole]
    if all(isinstance(piece, TailPiece) for piece in whole) or not all(map(_holds_cvar, requirements)):
        return [whole]
    return [whole, list(map(cvar_piece, requirements))]


def _holds_cvar(requirement: Requirement) -> bool:
    """Z_I does not, as it asks more of the samples that it keeps."""
    budget = requirement.budget
    return requirement.allowance >= budget.heaviest and requirement.clearances[-1] <= budget.clearance(0.0)


def start_safely(search: Search) -> None:
    """The best point of each inner set; or if they are empty, of the piece at the least unsafe point."""
    lp = piece_lp(search)
    for number, pieces in enumerate(inner_pieces(search)):
        # The second set has other rows and cones, which would only weigh on the LP that descent goes on with.
        own_lp = PieceLp(search, search.rough_point()) if number else lp
        best_in_pieces(own_lp, pieces, search.rough_point(), search.ledger.cutoff)
    if search.ledger.point is None and not search.instance.is_convex and (x := _least_unsafe(search)) is not None:
        best_near(lp, x)


def _least_unsafe(search: Search) -> Array | None:
    """Descend on the amount by which every slack would have to grow, until it is zero."""
    elastic = search.on(_elastic(search.instance))
    elastic.ledger.raise_bound(0.0)
    lp = piece_lp(elastic)
    x = best_in_pieces(lp, list(map(whole_piece, elastic.instance.requirements)), np.append(search.rough_point(), 0.0))
    return None if x is None else exchange(lp, descend(lp, x))[:-1]


def _elastic(instance: Instance) -> Instance:
    """The instance with one more variable, added to every slack and minimised."""
    count = len(instance.cost)

    def loosened(requirement: Requirement) -> Requirement:
        form = requirement.form
        B = sparse.csr_array(sparse.hstack([form.B, np.ones((form.row_count, 1))], format="csr"))
        return replace(requirement, form=replace(form.widened(count + 1), B=B))

    return replace(
        instance,
        cost=np.eye(1, count + 1, count)[0],
        offset=0.0,
        lower=np.append(instance.lower, 0.0),
        upper=np.append(instance.upper, np.inf),
        integer=np.append(instance.integer, False),
        requirements=tuple(map(loosened, instance.requirements)),
    )
