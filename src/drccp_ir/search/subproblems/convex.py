"""Optimising over convex pieces by row generation, ending in a verified point."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.ir.builder import with_rows
from drccp_ir.passes.pieces import Piece, piece_program, with_reserve
from drccp_ir.search.state.ledger import SolverFailure
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.integer_programs import solve_mixed_integer
from drccp_ir.search.subproblems.relaxation import Relaxation

_CUSHION = 1e-6
_RESERVES = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)


def rough_point(search: Search) -> Array:
    """A point to rank the samples by before anything is solved."""
    instance = search.instance
    if search.ledger.point is not None:
        return search.ledger.point
    return (np.clip(-1.0, instance.lower, instance.upper) + np.clip(2.0, instance.lower, instance.upper)) / 2


def whole_pieces(search: Search) -> list[Piece]:
    """The pieces that discard nothing. For a convex requirement that is its whole set."""
    return [Piece(requirement, np.zeros(0, dtype=int)) for requirement in search.instance.requirements]


def best_in_pieces(search: Search, pieces: Sequence[Piece], near: Array, cutoff: float = np.inf) -> Array | None:
    """A verified point that is about the best in the pieces, or None if there is none below the cutoff."""
    if search.instance.integer.any():
        return _solve_with_integers(search, pieces, near, None)[1]
    has_cones = not all(piece.requirement.form.constant_gradients for piece in pieces)
    program = piece_program(search.instance, pieces, near, _CUSHION * has_cones)
    return _verified(search, pieces, Relaxation(search, program, near).solve(_CUSHION / 2, cutoff))


def solve_pieces(
    search: Search, pieces: Sequence[Piece], near: Array, on_bound: Callable[[float], object] | None = None
) -> float:
    """Solve the pieces in full. Returns their bound; their point goes to the ledger."""
    if search.instance.integer.any():
        return _solve_with_integers(search, pieces, near, on_bound or (lambda bound: None))[0].bound
    outcome = Relaxation(search, piece_program(search.instance, pieces, near), near).solve(on_bound=on_bound)
    _verified(search, pieces, outcome)
    return outcome.bound


def solve_convex(search: Search) -> None:
    """Solve an instance whose chance constraints are all convex."""
    ledger = search.ledger
    ledger.raise_bound(solve_pieces(search, whole_pieces(search), rough_point(search), ledger.raise_bound))


def _verified(search: Search, pieces: Sequence[Piece], outcome: Outcome) -> Array | None:
    """The outcome's point if it passes the check, or else that of pieces shrunk just enough."""
    if outcome.verdict == Verdict.UNBOUNDED:
        return _tell_unbounded_from_infeasible(search, pieces)
    if outcome.point is None:
        return None
    count = len(search.instance.cost)
    x = outcome.point[:count]
    point = search.ledger.offer(x)
    for share in _RESERVES:
        if point is not None:
            break
        program = piece_program(search.instance, [with_reserve(piece, x, share) for piece in pieces], x, share)
        retry = Relaxation(search, program, x).solve().point
        if retry is None:
            break
        point = search.ledger.offer(retry[:count])
    return point


def _tell_unbounded_from_infeasible(search: Search, pieces: Sequence[Piece]) -> Array | None:
    """There is an improving ray, so any point of the pieces makes the problem unbounded."""
    costless = search.on(replace(search.instance, cost=np.zeros_like(search.instance.cost)))
    x = best_in_pieces(costless, pieces, rough_point(search))
    point = None if x is None else search.ledger.offer(x)
    if point is not None:
        search.ledger.mark_unbounded()
    elif search.instance.is_convex:
        solve_convex(costless)
        if costless.ledger.bound < np.inf:
            raise SolverFailure("the solver could not tell unbounded from infeasible")
        search.ledger.raise_bound(np.inf)
    return point


def _solve_with_integers(
    search: Search, pieces: Sequence[Piece], near: Array, on_bound: Callable[[float], object] | None
) -> tuple[Outcome, Array | None]:
    instance = search.instance
    program = piece_program(instance, pieces, near)
    relaxation = Relaxation(search, program, near)
    relaxed = relaxation.solve(1e-4, on_bound=on_bound)
    if relaxed.point is None:
        return relaxed, _verified(search, pieces, relaxed)
    # The rows that the relaxation needed make a good first program, and keep it bounded.
    program = with_rows(program, "cut", relaxation.cuts_within(program.column_count))
    found: list[Array] = []

    def complete(x: Array) -> None:
        point = search.ledger.offer(x)
        if not instance.integer.all():
            point = best_in_pieces(replace(search, instance=instance.with_integers_fixed(x)), pieces, x)
        found.extend([] if point is None else [point])

    outcome = solve_mixed_integer(search, program, complete, on_bound, use_cutoff=False)
    return outcome, min(found, key=instance.value, default=None)
