"""Pieces: the convex subsets of a requirement's set that are left once the discarded samples are chosen."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.model.instance import Instance
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import ON_BOUNDARY

NONE_DISCARDED = np.zeros(0, dtype=int)
_LEAST_RATIO = 1e-4  # a smaller one would give the row's samples huge coefficients
_SHORT_OF_CLEARANCE = 1e-5  # relative; a trial's cushion and its cones' error leave kept samples this near


@dataclass(frozen=True, eq=False)
class TailPiece:
    """The kept samples' smallest distances meet the budget, with each row's norm at most its ratio of a common one."""

    discarded: Array
    ratios: Array | None = None


@dataclass(frozen=True, eq=False)
class ProfilePiece:
    """Each kept sample keeps a given distance, which is one number or one for each. Every row has its own norm."""

    discarded: Array
    profile: Array | float


@dataclass(frozen=True, eq=False)
class ProfileStep:
    """A linear model of the set within ``reach`` of a profile, at given norms. Its points may be unsafe."""

    discarded: Array
    profile: Array
    norms: Array
    reach: float


Piece = TailPiece | ProfilePiece | ProfileStep


def robust_piece(requirement: Requirement) -> Piece:
    """Z_R, or the nearest thing to it in the set: every sample keeps the least clearance."""
    return ProfilePiece(NONE_DISCARDED, float(requirement.clearances[0]))


def cvar_piece(requirement: Requirement) -> Piece:
    factors = requirement.row_factors
    return TailPiece(NONE_DISCARDED, None if factors is None or (factors == 1).all() else factors / factors.max())


def whole_piece(requirement: Requirement) -> Piece:
    """The best piece that discards nothing, as far as that is known. For a convex requirement it is the whole set."""
    has_tail = requirement.kind != "sampled" and not requirement.has_unequal_norms
    return TailPiece(NONE_DISCARDED) if has_tail else robust_piece(requirement)


def piece_at(requirement: Requirement, x: Array, discarded: Array, *, by_ratios: bool = False) -> Piece:
    """The piece with these samples discarded that is shaped most like the set at x."""
    if requirement.kind == "sampled":
        return ProfilePiece(discarded, float(requirement.clearance_after(requirement.budget.mass(discarded))))
    if not requirement.has_unequal_norms:
        return TailPiece(discarded)
    norms = requirement.form.norms(x)
    if by_ratios and norms.any():
        return TailPiece(discarded, np.maximum(norms / norms.max(), _LEAST_RATIO))
    return ProfilePiece(discarded, fitted_profile(requirement, requirement.distances(x, ON_BOUNDARY), discarded))


def fitted_profile(requirement: Requirement, distances: Array, discarded: Array) -> Array:
    """A profile that just meets the budget: the distances cut off at the least γ that works, or else lifted evenly."""
    budget = requirement.budget
    wanted = np.clip(distances, 0.0, budget.clearance(requirement.allowance))
    spare, kept = budget.left(budget.mass(discarded)), np.delete(np.arange(len(wanted)), discarded)
    order, shares = budget.on(kept).tail(wanted[kept], spare)
    tail = wanted[kept[order]]
    # With γ above the first few of the tail, the budget is their sum, and γ for the rest of the mass.
    spent, rest = np.cumsum(shares * tail) - shares * tail, np.cumsum(shares[::-1])[::-1]
    clearance = ((budget.transport - spent) / rest).max()
    if clearance <= tail[-1]:
        return np.minimum(wanted, clearance)
    return np.minimum(wanted, tail[-1]) + (budget.transport - shares @ tail) / spare


def discarded_at(requirement: Requirement, distances: Array) -> Array:
    """The samples that the piece which holds a point with these distances discards, nearest first."""
    if requirement.is_convex:
        return NONE_DISCARDED
    if len(requirement.discards) > 1:
        allowed = requirement.discards[requirement.excess_by_option(distances).argmax()]
        count = len(distances)
    else:
        threshold = 0.0 if requirement.kind == "exact" else requirement.clearances[0] * (1 - _SHORT_OF_CLEARANCE)
        allowed, count = requirement.allowance, int((distances < threshold).sum())
    return within(requirement, smallest(distances, min(count, requirement.most_discards)), allowed)


def within(requirement: Requirement, order: Array, mass: float = np.inf) -> Array:
    """As many of these samples, from the first, as may be discarded and weigh no more than the mass."""
    return order[: requirement.budget.fitting(order, min(mass, requirement.allowance))]


def pieces_holding(instance: Instance, x: Array, *, by_ratios: bool = False) -> list[Piece]:
    """For each requirement the piece that holds x, or comes nearest to holding it."""
    pieces = list(map(whole_piece, instance.requirements))
    for index in instance.requirements_in_doubt(x):
        requirement = instance.requirements[index]
        if not requirement.is_convex:
            discarded = discarded_at(requirement, requirement.distances(x, ON_BOUNDARY))
            pieces[index] = piece_at(requirement, x, discarded, by_ratios=by_ratios)
    return pieces
