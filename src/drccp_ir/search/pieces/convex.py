"""Optimising over convex pieces, with or without integers, ending in a verified point."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.errors import SolverFailure
from drccp_ir.ir import Program
from drccp_ir.search.pieces.piece_lp import PieceLp, piece_lp
from drccp_ir.search.pieces.pieces import Piece, pieces_holding, whole_piece
from drccp_ir.search.state.ledger import FalseBound
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.best_first import OnBound
from drccp_ir.search.subproblems.integer_programs import Task
from drccp_ir.search.subproblems.masters import solve_by_masters
from drccp_ir.tolerances import INTEGRAL, TRIAL_ACCURACY

_SEED_DEPTH = 2  # an integer program strays from its relaxation's point, and cannot ask for more rows
_ROOT_ACCURACY = 1e-5  # of cones before an integer program, whose own gap is far larger
_REPAIR_SHARE = 0.3  # of the time, beyond the first seconds, that repairing a solver's points may take
_FREE_REPAIR_SECONDS = 1.0


def best_in_pieces(lp: PieceLp, pieces: Sequence[Piece], near: Array, cutoff: float = np.inf) -> Array | None:
    """A verified point that is about the best in the pieces, with the integers as the LP holds them.

    None if there is none below the cutoff, or if the solver fails: one awkward piece proves nothing.
    """
    try:
        outcome = lp.try_pieces(pieces, near, cutoff)
        return follow_ray(lp.search, pieces)[0] if outcome.verdict == Verdict.UNBOUNDED else lp.verified(outcome)
    except FalseBound:
        raise
    except SolverFailure:
        return None


def solve_pieces(search: Search, pieces: Sequence[Piece], near: Array, on_bound: OnBound | None = None) -> float:
    """Solve the pieces in full. Returns their bound; their point goes to the ledger."""
    lp, integer = piece_lp(search), search.instance.integer.any()
    outcome = lp.solve(pieces, near, on_bound, _ROOT_ACCURACY) if integer else lp.solve(pieces, near, on_bound)
    if outcome.verdict == Verdict.UNBOUNDED:
        return follow_ray(search, pieces)[1]
    if outcome.point is None or not integer:
        lp.verified(outcome)
        return outcome.bound
    master = PieceMaster(lp, pieces, outcome.point)
    task = Task(Repairer(master.complete), on_bound or (lambda bound: None), wants_points=True)
    solved = solve_by_masters(search, master, task)
    if solved.verdict == Verdict.UNBOUNDED:
        raise SolverFailure("the solver called a bounded program unbounded")
    return max(solved.bound, outcome.bound)


def solve_convex(search: Search) -> None:
    """Solve an instance whose chance constraints are all convex."""
    ledger, pieces = search.ledger, list(map(whole_piece, search.instance.requirements))
    ledger.raise_bound(solve_pieces(search, pieces, search.rough_point(), ledger.raise_bound))


def follow_ray(search: Search, pieces: Sequence[Piece]) -> tuple[Array | None, float]:
    """The pieces have an improving ray, so any point of them makes the problem unbounded. See ``any_point``."""
    return any_point(search, lambda costless: solve_pieces(costless, pieces, search.rough_point()), pieces)


def any_point(
    search: Search, solve: Callable[[Search], float], pieces: Sequence[Piece] | None = None
) -> tuple[Array | None, float]:
    """Tell "unbounded" from "infeasible" by solving without costs. ``solve`` returns its bound.

    Returns a point and −∞, or None and ∞. The ray is sought in the ``pieces``, or else in those that hold the point.
    """
    costless = search.on(search.instance.without_costs())
    bound = solve(costless)
    point = None if costless.ledger.point is None else search.ledger.offer(costless.ledger.point)
    if point is None and bound == np.inf:
        return None, np.inf
    if point is None:
        raise SolverFailure("the solver could not tell unbounded from infeasible")
    lp = piece_lp(search)
    if lp.solve(pieces or pieces_holding(search.instance, point), point).verdict == Verdict.UNBOUNDED:
        assert lp.relaxation.ray is not None
        if search.ledger.offer_ray(point, lp.relaxation.ray):
            return point, -np.inf
    raise SolverFailure("the solver called the problem unbounded, but no ray passes the check of every row and curve")


class PieceMaster:
    """The pieces' LP, with the rows that it has needed so far, as an integer program."""

    def __init__(
        self, lp: PieceLp, pieces: Sequence[Piece], relaxed: Array, box: tuple[Array, Array] | None = None
    ) -> None:
        self._lp, self._pieces, self._box = lp, pieces, box
        self._seen, lp.drops_idle_cuts = [relaxed], False

    def integer_program(self) -> Program:
        lp, count = self._lp, len(self._lp.instance.cost)
        lp.hold_integers(None)
        lp.select_exactly(self._pieces, self._seen[-1])
        for x in self._seen:
            lp.seed(x[:count], _SEED_DEPTH)
        self._seen = self._seen[-1:]
        program = lp.relaxation.integer_program()
        if self._box is None:
            return program
        return replace(
            program, lower=np.r_[self._box[0], program.lower[count:]], upper=np.r_[self._box[1], program.upper[count:]]
        )

    def complete(self, x: Array) -> Array | None:
        """The best verified point of the pieces with x's integers."""
        lp, x = self._lp, x[: len(self._lp.instance.cost)]
        point = lp.search.ledger.offer(x)
        if not lp.instance.integer.all():
            for rounded in roundings(lp.instance.integer, x):
                lp.hold_integers(rounded)
                with suppress(SolverFailure):
                    if (better := lp.verified(lp.solve(self._pieces, x, confirm=False))) is not None:
                        return better
        return point

    def refine(self, point: Array) -> bool:
        lp = self._lp
        self._seen.append(point)
        before = lp.relaxation.lp.rows_added
        self.complete(point)
        lp.hold_integers(None)
        lp.select_exactly(self._pieces, point)
        completed = lp.relaxation.lp.rows_added > before
        return lp.relaxation.cut_curves(point, TRIAL_ACCURACY) | lp.separate(point) | completed


def roundings(integer: Array, x: Array) -> list[Array]:
    """x's integers at the nearest whole numbers; then, if some are a hair off, at the next ones in that direction.

    The second repairs x ≤ M·z at a z that a solver took for 0.
    """
    nearest = np.where(integer, np.round(x), x)
    off = (x != nearest) & (np.abs(x - nearest) <= INTEGRAL)
    return [nearest, nearest + off * np.sign(x - nearest)] if off.any() else [nearest]


class Repairer:
    """Turns a solver's points into verified ones as they come, without taking most of the solver's time."""

    def __init__(self, repair: Callable[[Array], object]) -> None:
        self._repair, self._started, self._spent = repair, time.monotonic(), 0.0
        self._last = np.zeros(0)

    def __call__(self, x: Array) -> None:
        now = time.monotonic()
        if np.array_equal(x, self._last) or self._spent > _FREE_REPAIR_SECONDS + _REPAIR_SHARE * (now - self._started):
            return
        self._last = x
        try:
            self._repair(x)
        finally:
            self._spent += time.monotonic() - now
