"""Descent for rows that differ in norm, on the profile of the samples' distances (see spec/search.md)."""

from collections.abc import Mapping

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.errors import SolverFailure
from drccp_ir.search.pieces.piece_lp import PieceLp
from drccp_ir.search.pieces.pieces import (
    Piece,
    ProfilePiece,
    ProfileStep,
    fitted_profile,
    piece_at,
    pieces_holding,
    within,
)
from drccp_ir.search.points.descent import better, descend, exchange, holding
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import LEAST_GAIN, ON_BOUNDARY

_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 1.0, 1e-3, 8.0  # of a step, as a share of the profile's largest distance
_GROWTH, _SHRINKAGE = 2.0, 0.3  # of the reach, after a step that gains and one that does not
_WORTH_A_STEP = 10 * LEAST_GAIN  # of the objective's terms, as the linear model predicts it
_FIRST_SHARES = 0.35, 0.65  # of εN; optima discard about half of what they may
_MOST_STEPS = 40
_MOST_ROUNDS = 20


def descend_on_profiles(search: Search) -> None:
    """Move the profile, the discarded samples and the ratios of the norms in turn, until none of them gains."""
    if (x := search.ledger.point) is None:
        return
    lp = holding(search, x)
    x = _from_guide(lp, x)
    for _ in range(_MOST_ROUNDS):
        start = x
        x = descend(lp, move_profiles(lp, x))
        if x is start:
            by_ratios = PieceLp(search, x)  # its rows and cones are of no use to the profiles' LP
            by_ratios.hold_integers(x)
            x = better(by_ratios, x, pieces_holding(lp.instance, x, by_ratios=True))
        if x is start:
            x = exchange(lp, x)
        if x is start or search.ledger.closed:
            return


def _from_guide(lp: PieceLp, x: Array) -> Array:
    """Try the pieces that are shaped like the set at the relaxation's point, which knows which rows are dear."""
    instance, guide = lp.instance, lp.search.ledger.guide
    for share in _FIRST_SHARES if guide is not None else ():
        assert guide is not None
        pieces = pieces_holding(instance, guide)
        for index in instance.requirements_in_doubt(guide):
            if not (each := instance.requirements[index]).is_convex:
                nearest = smallest(each.distances(guide, ON_BOUNDARY), each.most_discards)
                pieces[index] = piece_at(each, guide, within(each, nearest, share * each.budget.size))
        x = better(lp, x, pieces)
    return x


def move_profiles(lp: PieceLp, x: Array) -> Array:
    """Solve a linear model within a trust region, keep only its profile, and solve for x again, which is safe."""
    instance, reach = lp.instance, _FIRST_REACH
    for _ in range(_MOST_STEPS):
        pieces = pieces_holding(instance, x)
        steps = {
            index: ProfileStep(
                piece.discarded, piece.profile, instance.requirements[index].form.norms(x), reach * piece.profile.max()
            )
            for index, piece in enumerate(pieces)
            if isinstance(piece, ProfilePiece) and isinstance(piece.profile, np.ndarray)
        }
        cutoff = instance.value(x) - _WORTH_A_STEP * instance.value_size(x)
        if not steps or reach < _LEAST_REACH or (point := _solve(lp, _with(pieces, steps), x, cutoff)) is None:
            break
        moved: dict[int, Piece] = {}
        for index in steps.keys() & lp.parts.keys():
            requirement, profile = instance.requirements[index], lp.parts[index].stepped_profile(point)
            profile[steps[index].discarded] = -np.inf
            # A sample whose distance has reached zero is discarded for nothing.
            discarded = within(requirement, smallest(profile, int((profile <= 0).sum())))
            moved[index] = ProfilePiece(discarded, fitted_profile(requirement, profile, discarded))
        found = better(lp, x, _with(pieces, moved))
        x, reach = found, min(reach * _GROWTH, _MOST_REACH) if found is not x else reach * _SHRINKAGE
    return x


def _with(pieces: list[Piece], changes: Mapping[int, Piece]) -> list[Piece]:
    return [changes.get(index, piece) for index, piece in enumerate(pieces)]


def _solve(lp: PieceLp, pieces: list[Piece], near: Array, cutoff: float) -> Array | None:
    try:
        return lp.try_pieces(pieces, near, cutoff).point
    except SolverFailure:  # the model is only a guide
        return None
