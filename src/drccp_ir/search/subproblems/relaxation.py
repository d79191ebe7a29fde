"""Relaxation: a program without its integrality, solved in rounds of lazy rows and, if need be, of tangents."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.errors import SolverFailure
from drccp_ir.ir import Cones, Program, Rows
from drccp_ir.ir.program import NO_SQUARES, Squares
from drccp_ir.ir.rows import NO_ROWS, stack, term_sizes
from drccp_ir.passes.cones.squares import with_square_cones
from drccp_ir.passes.cones.tangents import (
    PlaneCones,
    SplitCones,
    add_linear_cones,
    first_square_tangents,
    separate_squares,
    square_tangents_at,
)
from drccp_ir.passes.presolve.scaling import cost_factor, row_factors
from drccp_ir.search.state.ledger import FalseBound
from drccp_ir.search.state.search import Search, is_one_large_cone_program
from drccp_ir.search.subproblems.best_first import OnBound
from drccp_ir.search.subproblems.certificates import elastic, recession
from drccp_ir.search.subproblems.lp import PERMANENT, SHARED, TANGENT, Lp
from drccp_ir.tolerances import CLEARLY_VIOLATED, CONE_ACCURACY, LP_FEASIBILITY, RAY_GAIN, SUM_ERROR, VIOLATED

_MOST_ROUNDS = 2000  # far more than any convergent solve has needed
_STALLED_ROUNDS = 30  # of tangents alone, in which neither the bound nor the curves' error has improved
_MANY_CURVES = 150  # dimensions; from here on, an interior-point method beats rounds of tangents
_ROUNDS_OF_TANGENTS = 40  # in one solve, after which the curves go to their own solver
_ROUNDS_ON_A_LARGE_NORM = 2  # the same where no later solve would gain from the tangents; they only find the rows
_REMEMBERED_POINTS = 8  # of that solver, at which an integer program gets tangents
_FAR = 1e10  # a point this far along a ray violates every row that cuts the ray off
_STEP = 0.3  # of the way from the last place of a lazy curve's cut to the LP's point
_GAP_SHARE = 0.1  # of the allowed gap, by which tangents may understate the squares
_FIRST_TANGENTS, _TANGENTS_FOR_INTEGERS = 2, 4  # per square
_SQUARE_ACCURACY = 10.0  # times a cone's; an objective needs to be near, where a constraint needs to hold

# Adds, through Relaxation.cut, rows that the point violates. Returns whether it added any.
Separate = Callable[[Array], bool]


class Relaxation:
    """Passes can add their blocks to it, as to a Builder."""

    def __init__(self, search: Search, program: Program, near: Array | None = None) -> None:
        self._search, self._near, self._threshold = search, near, VIOLATED
        self._squares, self._square_costs = program.squares, program.cost
        self._splits: list[SplitCones | PlaneCones] = []
        self._has_tangents, self._points = False, deque[Array](maxlen=_REMEMBERED_POINTS)
        self._lazy_curves, self._centre = program.lazy_curves, np.zeros(0)
        self.lp = Lp(search, program)
        self.lp.is_curved = self._prefers_curves = prefers_curves(search, program)
        self.ray: Array | None = None  # along which the last solve was unbounded
        if not self.lp.is_curved:
            self._add_tangents()

    def add_columns(self, name: str, count: int, lower: Any = 0.0, upper: Any = np.inf, integer: bool = False) -> Array:
        return self.lp.add_columns(count, lower, upper, integer)

    def add_rows(self, name: str, rows: Rows) -> None:
        self.lp.add_rows(rows, PERMANENT, TANGENT if name in ("tangent", "cone") else -1)

    def add_cones(self, heads: Array, members: Array) -> None:
        self.lp.cones.append(Cones(heads, members))
        if not self.lp.is_curved:
            self._add_tangents()

    def cut(self, rows: Rows, point: Array | None, owner: int = SHARED, row: Any = -1, sample: Any = -1) -> bool:
        """Add those of the rows that the point violates, or all if there is none. Returns whether it added any."""
        if point is not None and len(rows):
            chosen = np.flatnonzero(rows.violation(point) * row_factors(rows) > self._threshold)
            row, sample = (np.broadcast_to(each, len(rows))[chosen] for each in (row, sample))
            rows = rows.take(chosen)
        self.lp.add_rows(rows, owner, row, sample)
        return len(rows) > 0

    def cut_curves(self, point: Array, accuracy: float) -> bool:
        """Add tangents where the point is outside a cone or below a square."""
        has_tangents = self.cut(self._tangents_against(point, accuracy), point, row=TANGENT)
        return self._cut_lazy_curves(point, accuracy, [point]) or has_tangents

    def _cut_lazy_curves(self, point: Array, accuracy: float, places: list[Array]) -> bool:
        """For each curve, at the first of the places that gives a cut against the point."""
        cost, added = self.lp.cost[: len(point)], False
        for curve in self._lazy_curves:
            allowed = accuracy * abs(point[curve.column])
            if not curve.is_limited and cost[curve.column] > 0:  # then it only has to be near enough for the gap
                share = _GAP_SHARE * self._search.ledger.target_gap
                allowed = max(allowed, share * abs(cost @ point + self.lp.offset) / cost[curve.column])
            added |= any(self.cut(curve.separate(point, place, allowed), point) for place in places)
        return added

    def _steadied(self, point: Array) -> list[Array]:
        """Where to cut lazy curves: first between the last place and the point, as an LP's points jump about."""
        if not self._lazy_curves or len(self._centre) != len(point):
            self._centre = point
            return [point]
        self._centre = self._centre + _STEP * (point - self._centre)
        return [self._centre, point]

    def integer_program(self) -> Program:
        """The program as it stands, with tangents all round, as an integer program cannot ask for more."""
        self._add_tangents()
        program = self.lp.program()
        tangents = [split.spread_out(program.lower, program.upper) for split in self._splits]
        tangents.append(first_square_tangents(self._squares, program.lower, program.upper, _TANGENTS_FOR_INTEGERS))
        return replace(program, rows=stack([program.rows, *tangents]))

    def solve(
        self,
        separate: Separate = lambda point: False,
        *,
        accuracy: float = CONE_ACCURACY,
        cutoff: float = np.inf,
        on_bound: OnBound | None = None,
        confirm: bool = True,
    ) -> Outcome:
        """Add rows until the point violates none, or the bound reaches the cutoff (then there is no point).

        UNBOUNDED means that there is an improving ray, whether or not there is a point. INFEASIBLE has a certificate
        if ``confirm`` is set, which a caller that only looks for points can do without.
        """
        self._use_curves(self._prefers_curves)
        try:
            outcome = self._rounds(separate, accuracy, cutoff, on_bound, confirm)
            if not (self._has_both_ways and outcome.point is not None and outcome.bound == -np.inf):
                return outcome
        except SolverFailure as failure:
            if isinstance(failure, FalseBound) or not self._has_both_ways:
                raise
        self._use_curves(not self.lp.is_curved)
        return self._rounds(separate, accuracy, cutoff, on_bound, confirm)

    def _rounds(
        self, separate: Separate, accuracy: float, cutoff: float, on_bound: OnBound | None, confirm: bool
    ) -> Outcome:
        previous, best = np.zeros(0), -np.inf
        least_error, stalled = np.inf, 0
        for number in range(_MOST_ROUNDS):
            outcome = self._confirmed(self.lp.solve(), confirm)
            if outcome.verdict == Verdict.UNBOUNDED and self.ray is not None and self._cut_off(self.ray, separate):
                continue
            if outcome.point is None:
                return outcome
            point = outcome.point
            has_risen = outcome.bound > best + SUM_ERROR * abs(outcome.bound)
            best = max(best, outcome.bound)
            if self.lp.is_curved:
                self._points.append(point)
            if on_bound:
                on_bound(best)
            if best >= cutoff:
                return Outcome(outcome.verdict, None, best)
            tangents = NO_ROWS if self.lp.is_curved else self._tangents_against(point, accuracy)
            error = tangents.violation(point).max(initial=0.0)
            is_new = not np.array_equal(point, previous)
            has_tangents = is_new and stalled < _STALLED_ROUNDS and self.cut(tangents, point, row=TANGENT)
            has_rows = is_new and separate(point) | self._cut_lazy_curves(point, accuracy, self._steadied(point))
            stalled = 0 if has_rows or has_risen or error < least_error / 2 else stalled + 1
            previous, least_error = point, min(least_error, error)
            if (
                len(tangents)
                and not has_rows
                and self._has_both_ways
                and self._tangents_fail(point, number, has_tangents, accuracy)
            ):
                self._use_curves(True)
            elif has_rows and number == 0 and self.lp.is_curved and self._has_both_ways and self._rows_outnumber_curves:
                self._use_curves(False)  # the LP finds them from a warm start, with tangents at this point
            elif not has_tangents and not has_rows:
                return Outcome(outcome.verdict, point, best)
        raise SolverFailure("row generation did not converge")

    @property
    def _has_both_ways(self) -> bool:
        search = self._search
        has_curves = bool(self.lp.cones) or len(self._squares) > 0
        return has_curves and search.curve_solver is not None and hasattr(search.solver, "open_lp")

    @property
    def _rows_outnumber_curves(self) -> bool:
        """A constraint that binds needs about a row for each sample of its tail."""
        budgets = [each.budget for each in self._search.instance.requirements]
        tail = max((budget.most_within(budget.size) for budget in budgets), default=0)
        return tail > _dimensions(self._squares, self.lp.cones)

    def _tangents_fail(self, point: Array, number: int, has_tangents: bool, accuracy: float) -> bool:
        """Whether they take too long, or have reached the LP's tolerance while the objective is still visibly off."""
        if has_tangents:
            is_last_solve = is_one_large_cone_program(self._search.instance)
            return number >= (_ROUNDS_ON_A_LARGE_NORM if is_last_solve else _ROUNDS_OF_TANGENTS)
        filled = self._squares.filled(point)
        lacking, value = self.lp.cost @ (filled - point), self.lp.cost @ filled + self.lp.offset
        return bool(lacking > max(accuracy, _GAP_SHARE * self._search.ledger.target_gap) * abs(value))

    def _use_curves(self, is_curved: bool) -> None:
        self.lp.is_curved = is_curved
        if not is_curved:
            self._add_tangents()

    def _add_tangents(self) -> None:
        """The first tangents of the curves that have none, and those at the points of the solver for curves."""
        lp = self.lp
        for cones in lp.cones[len(self._splits) :]:
            self._splits.append(add_linear_cones(self, cones, self._near))
        if not self._has_tangents:
            self._has_tangents = True
            self.add_rows("tangent", first_square_tangents(self._squares, lp.lower, lp.upper, _FIRST_TANGENTS))
            if self._near is not None and self._search.curve_solver is not None and len(self._squares):
                lp.add_rows(square_tangents_at(self._squares, self._near), row=TANGENT)
        while self._points:
            point = lp.padded(self._points.pop())
            found = [square_tangents_at(self._squares, point), *(split.touching(point) for split in self._splits)]
            lp.add_rows(stack(found), row=TANGENT)

    def _tangents_against(self, point: Array, accuracy: float) -> Rows:
        found = [split.separate(point, accuracy) for split in self._splits if split.last_column < len(point)]
        if len(self._squares):
            found.append(separate_squares(self._squares, self._square_costs, point, _SQUARE_ACCURACY * accuracy))
        return stack(found)

    def _confirmed(self, outcome: Outcome, confirm: bool) -> Outcome:
        """The solver's outcome if that stands. UNBOUNDED leaves its ray, which rows that are still missing may end."""
        if outcome.verdict == Verdict.INFEASIBLE:
            return outcome if not confirm or self._is_infeasible() else self._solve_although_called("infeasible")
        if outcome.bound > -np.inf:
            return outcome
        self.ray = self._improving_ray()
        if self.ray is not None:
            return Outcome(Verdict.UNBOUNDED)
        if outcome.point is not None:
            return outcome
        # With no ray, "unbounded" must have meant "infeasible".
        return (
            Outcome(Verdict.INFEASIBLE, bound=np.inf)
            if self._is_infeasible()
            else self._solve_although_called("unbounded")
        )

    def _is_infeasible(self) -> bool:
        if (self.lp.lower > self.lp.upper).any():
            return True
        program = self.lp.continuous_program()
        if np.isin(program.rows.indices, program.squares.heads).any():
            program = with_square_cones(program)
        lp = Lp(self._search, elastic(program))
        if (outcome := lp.solve()).point is None or outcome.bound <= LP_FEASIBILITY:
            return False
        return lp.lagrangian is None or lp.lagrangian.is_positive(lp.lower, lp.upper, outcome.point)

    def _solve_although_called(self, verdict: str) -> Outcome:
        outcome = self.lp.solve(cold=True)
        if outcome.point is None:
            outcome = self.lp.solve_loosened()
        if outcome.point is None:
            raise SolverFailure(
                f"the solver called a program {verdict}, but no proof of that holds by more than rounding"
            )
        return outcome

    def _improving_ray(self) -> Array | None:
        program = recession(self.lp.continuous_program())
        lower, upper = program.lower.copy(), program.upper.copy()
        # A square outgrows any linear gain. In place of its tangents, a ray that moves it is cut off by more of them.
        fixed = program.squares.members[program.cost[program.squares.heads] > 0]
        lower[fixed] = upper[fixed] = 0.0
        ray = Lp(self._search, replace(program, lower=lower, upper=upper, squares=NO_SQUARES)).solve().point
        if ray is None or program.cost @ ray * cost_factor(program.cost) > -RAY_GAIN:
            return None
        allowed = CLEARLY_VIOLATED * term_sizes(program.rows, ray) + VIOLATED
        return np.clip(ray, lower, upper) if (program.rows.violation(ray) <= allowed).all() else None

    def _cut_off(self, ray: Array, separate: Separate) -> bool:
        self._threshold = _FAR * VIOLATED
        try:
            far = _FAR * ray
            if self.lp.is_curved:
                return self._cut_lazy_curves(far, CONE_ACCURACY, [far]) | separate(far)
            return self.cut_curves(far, CONE_ACCURACY) | separate(far)
        finally:
            self._threshold = VIOLATED


def _dimensions(squares: Squares, cones: Iterable[Cones]) -> int:
    return len(squares) + sum(each.members.size for each in cones)


def prefers_curves(search: Search, program: Program) -> bool:
    if search.curve_solver is None:
        return False
    dimensions = _dimensions(program.squares, program.cones)
    # With no rows to generate there is one solve, and nothing to keep warm for.
    is_one_solve = not (search.instance.requirements or program.lazy_curves or search.instance.integer.any())
    return not hasattr(search.solver, "open_lp") or dimensions >= (1 if is_one_solve else _MANY_CURVES)
