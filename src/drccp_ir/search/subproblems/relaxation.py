"""Relaxation: a program without its integrality, solved by adding tangents and lazy rows to an LP."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.errors import SolverFailure
from drccp_ir.ir import Cones, Program, Rows
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.ir.rows import stack, term_sizes
from drccp_ir.passes.scaling import cost_factor, row_factors
from drccp_ir.passes.tangents import PlaneCones, SplitCones, add_linear_cones, first_square_tangents, separate_squares
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.certificates import elastic, recession
from drccp_ir.search.subproblems.lp import PERMANENT, SHARED, Lp
from drccp_ir.tolerances import CLEARLY_VIOLATED, CONE_ACCURACY, LP_FEASIBILITY, RAY_GAIN, VIOLATED

_MOST_ROUNDS = 2000  # far more than any convergent solve has needed
_FAR = 1e10  # a point this far along a ray violates every row that cuts the ray off
_FIRST_TANGENTS, _TANGENTS_FOR_INTEGERS = 2, 4  # per square
_SQUARE_ACCURACY = 10.0  # times a cone's; an objective needs to be near, where a constraint needs to hold

# Adds, through Relaxation.cut, rows that the point violates. Returns whether it added any.
Separate = Callable[[Array], bool]
OnBound = Callable[[float], object]


class Relaxation:
    """Passes can add their blocks to it, as to a Builder."""

    def __init__(self, search: Search, program: Program, near: Array | None = None) -> None:
        self._search, self._near, self._threshold = search, near, VIOLATED
        self._native = search.solver.abilities.cones and not hasattr(search.solver, "open_lp")
        self._splits: list[SplitCones | PlaneCones] = []
        self._squares, self._square_costs = NO_SQUARES if self._native else program.squares, program.cost
        self.lp = Lp(search, replace(program, cones=(), squares=program.squares if self._native else NO_SQUARES))
        for cones in program.cones:
            self.add_cones(cones.heads, cones.members)
        self.add_rows("tangent", first_square_tangents(self._squares, program.lower, program.upper, _FIRST_TANGENTS))

    def add_columns(self, name: str, count: int, lower: Any = 0.0, upper: Any = np.inf, integer: bool = False) -> Array:
        return self.lp.add_columns(count, lower, upper, integer)

    def add_rows(self, name: str, rows: Rows) -> None:
        self.lp.add_rows(rows, PERMANENT)

    def add_cones(self, heads: Array, members: Array) -> None:
        if self._native:
            self.lp.cones.append(Cones(heads, members))
        else:
            self._splits.append(add_linear_cones(self, Cones(heads, members), self._near))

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
        found = [split.separate(point, accuracy) for split in self._splits if split.last_column < len(point)]
        if len(self._squares):
            found.append(separate_squares(self._squares, self._square_costs, point, _SQUARE_ACCURACY * accuracy))
        return self.cut(stack(found), point)

    def integer_program(self) -> Program:
        """The program as it stands, with tangents all round, as an integer program cannot ask for more."""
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
        previous, best = np.zeros(0), -np.inf
        for _ in range(_MOST_ROUNDS):
            outcome = self.lp.solve()
            if outcome.verdict == Verdict.INFEASIBLE and confirm:
                outcome = outcome if self._is_infeasible() else self._solve_although_called("infeasible")
            elif outcome.bound == -np.inf:
                if (ray := self._improving_ray()) is not None:
                    if self._cut_off(ray, separate):
                        continue
                    return Outcome(Verdict.UNBOUNDED)
                if outcome.point is None:  # with no ray, "unbounded" must have meant "infeasible"
                    infeasible = Outcome(Verdict.INFEASIBLE, bound=np.inf)
                    outcome = infeasible if self._is_infeasible() else self._solve_although_called("unbounded")
            if outcome.point is None:
                return outcome
            best = max(best, outcome.bound)
            if on_bound:
                on_bound(best)
            if best >= cutoff:
                return Outcome(outcome.verdict, None, best)
            point = outcome.point
            if np.array_equal(point, previous) or not (self.cut_curves(point, accuracy) | separate(point)):
                return Outcome(outcome.verdict, point, best)
            previous = point
        raise SolverFailure("row generation did not converge")

    def _is_infeasible(self) -> bool:
        if (self.lp.lower > self.lp.upper).any():
            return True
        outcome = Lp(self._search, elastic(self.lp.program())).solve()
        return outcome.verdict == Verdict.OPTIMAL and outcome.bound > LP_FEASIBILITY

    def _solve_although_called(self, verdict: str) -> Outcome:
        outcome = self.lp.solve(cold=True)
        if outcome.point is None:
            outcome = self.lp.solve_loosened()
        if outcome.point is None:
            raise SolverFailure(f"the solver called a program {verdict}, which a second solve did not confirm")
        return outcome

    def _improving_ray(self) -> Array | None:
        program = recession(self.lp.program())
        fixed = program.squares.members  # a square grows faster than any linear cost falls
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[fixed] = upper[fixed] = 0.0
        ray = Lp(self._search, replace(program, lower=lower, upper=upper, squares=NO_SQUARES)).solve().point
        if ray is None or program.cost @ ray * cost_factor(program.cost) > -RAY_GAIN:
            return None
        allowed = CLEARLY_VIOLATED * term_sizes(program.rows, ray) + VIOLATED
        return ray if (program.rows.violation(ray) <= allowed).all() else None

    def _cut_off(self, ray: Array, separate: Separate) -> bool:
        self._threshold = _FAR * VIOLATED
        try:
            return self.cut_curves(_FAR * ray, CONE_ACCURACY) | separate(_FAR * ray)
        finally:
            self._threshold = VIOLATED
