"""Lp: a continuous program that stays open in the solver while it grows, with bounds recomputed from its duals."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import GrowingLp, Outcome, Verdict, WarmLp, WarmSolver
from drccp_ir.errors import SolverFailure
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.ir.rows import stack
from drccp_ir.passes.presolve.scaling import cost_factor, row_factors, scale_rows
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.certificates import Lagrangian, lagrangian
from drccp_ir.search.subproblems.curved import solve_afresh
from drccp_ir.search.subproblems.solver_calls import guarded
from drccp_ir.tolerances import CLEARLY_VIOLATED, MIP_FEASIBILITY

# What is kept for each added row: who added it, two numbers of the owner's choice, its scale, and its last dual.
_NOTES = np.dtype([("owner", int), ("row", int), ("sample", int), ("factor", float), ("dual", float)])
PERMANENT, SHARED = -1, -2  # owners: a row that defines a column, and a cut that anyone may drop
TANGENT = -2  # in place of a row's number: it stands for a curve, so a solver that takes the curves does without it


class Lp:
    """While it ``is_curved``, it goes to the search's solver for curves, with its cones and squares."""

    def __init__(self, search: Search, program: Program) -> None:
        self._search = search
        self._base = replace(program, rows=scale_rows(program.rows), separator=None, lazy_curves=())
        self._base_factors, self.base_duals = row_factors(program.rows), np.zeros(len(program.rows))
        self.lower = program.lower.copy()
        self.upper = program.upper.copy()
        self.integer = program.integer.copy()
        self.cost = program.cost.copy()
        self.offset = program.offset
        self._factor = cost_factor(program.cost)
        self.cones = list(program.cones)
        self.is_curved = bool(program.cones) or len(program.squares) > 0
        self.lagrangian: Lagrangian | None = None  # of the last solve, in the solver's units
        self._cuts: list[Rows] = []
        self.notes, self.rows_added = np.zeros(0, _NOTES), 0
        self._open: WarmLp | None = None

    @property
    def cuts(self) -> Rows:
        """The rows added so far, scaled."""
        self._cuts = [stack(self._cuts)]
        return self._cuts[0]

    def program(self) -> Program:
        """As it stands, with its integrality, and with tangents in place of its curves."""
        return replace(
            self._base,
            cost=self.cost.copy(),
            offset=self.offset,
            lower=self.lower.copy(),
            upper=self.upper.copy(),
            integer=self.integer.copy(),
            rows=stack([self._base.rows, self.cuts]),
            cones=(),
            squares=NO_SQUARES,
        )

    def continuous_program(self) -> Program:
        """What the next solve is about."""
        program = replace(self.program(), integer=np.zeros_like(self.integer))
        if not self.is_curved:
            return program
        rows = stack([self._base.rows, self.cuts.take(np.flatnonzero(self.notes["row"] != TANGENT))])
        return replace(program, rows=rows, cones=tuple(self.cones), squares=self._base.squares)

    def add_columns(self, count: int, lower: Any, upper: Any, integer: bool = False) -> Array:
        start = len(self.cost)
        low = np.full(count, lower, dtype=float)
        high = np.full(count, upper, dtype=float)
        self.lower, self.upper = np.concatenate([self.lower, low]), np.concatenate([self.upper, high])
        self.cost, self.integer = (
            np.append(self.cost, np.zeros(count)),
            np.append(self.integer, np.full(count, integer)),
        )
        if count and (growing := self._growing()):
            guarded(growing.add_columns, low, high)
        return np.arange(start, start + count)

    def add_rows(self, rows: Rows, owner: int = SHARED, row: Any = -1, sample: Any = -1) -> None:
        if not len(rows):
            return
        notes = np.zeros(len(rows), _NOTES)
        notes["owner"], notes["row"], notes["sample"], notes["factor"] = owner, row, sample, row_factors(rows)
        self._cuts.append(scale_rows(rows, notes["factor"]))
        self.notes, self.rows_added = np.concatenate([self.notes, notes]), self.rows_added + len(rows)
        if self._open:
            guarded(self._open.add_rows, self._cuts[-1])

    def remove(self, chosen: Array) -> None:
        """Take cuts out."""
        if chosen.any():
            if self._open:
                guarded(self._open.delete_rows, len(self._base.rows) + np.flatnonzero(chosen))
            self._cuts, self.notes = [self.cuts.take(np.flatnonzero(~chosen))], self.notes[~chosen]

    def idle(self, point: Array) -> Array:
        """Which cuts may be dropped and do not bind at the point."""
        return (self.notes["owner"] != PERMANENT) & (self.cuts.violation(self.padded(point)) < -CLEARLY_VIOLATED)

    def padded(self, point: Array) -> Array:
        """A point from before the latest columns were added."""
        return np.concatenate([point, np.zeros(len(self.cost) - len(point))])

    def set_bounds(self, columns: Array, lower: Any, upper: Any) -> None:
        changed = columns[(self.lower[columns] != lower) | (self.upper[columns] != upper)]
        self.lower[columns], self.upper[columns] = lower, upper
        if self._open and len(changed):
            guarded(self._open.set_bounds, changed, self.lower[changed], self.upper[changed])

    def set_objective(self, cost: Array, offset: float = 0.0) -> None:
        before = self.cost * self._factor
        self.cost, self.offset, self._factor = self.padded(cost), offset, cost_factor(cost)
        changed = np.flatnonzero(self.cost * self._factor != before)
        if len(changed) and (growing := self._growing()):
            guarded(growing.set_costs, changed, self.cost[changed] * self._factor)

    def solve(self, *, cold: bool = False) -> Outcome:
        """Solve with the rows that are there now. An optimum's bound is −∞ if its duals do not bear it out."""
        outcome = self._attempt(cold, 0.0)
        if outcome.verdict == Verdict.FAILED or (outcome.verdict == Verdict.OPTIMAL and outcome.bound == -np.inf):
            again = self._attempt(True, 0.0, second_opinion=True)
            outcome = outcome if again.point is None and outcome.point is not None else again
        return self.solve_loosened() if outcome.verdict == Verdict.FAILED else outcome

    def solve_loosened(self) -> Outcome:
        """A last attempt, with every row loosened a little. That is a relaxation, so its bound holds."""
        outcome = self._attempt(True, MIP_FEASIBILITY)
        self._open = None
        if outcome.verdict == Verdict.FAILED:
            raise SolverFailure("the solver failed on a convex program")
        return outcome

    def _attempt(self, cold: bool, loosening: float, second_opinion: bool = False) -> Outcome:
        solver = self._search.curve_solver if self.is_curved else self._search.solver
        assert solver is not None
        if self.is_curved or not hasattr(solver, "open_lp"):
            solved = solve_afresh(
                self._search, solver, self._for_solver(loosening), self.offset * self._factor, second_opinion
            )
            outcome, self.lagrangian = solved.outcome, solved.lagrangian
        else:
            outcome = self._solve_warm(cast(WarmSolver, solver), cold, loosening)
        if outcome.verdict == Verdict.STOPPED:
            raise OutOfTime
        if outcome.verdict != Verdict.OPTIMAL or outcome.point is None:
            return Outcome(outcome.verdict, bound=np.inf if outcome.verdict == Verdict.INFEASIBLE else -np.inf)
        if outcome.duals is not None:
            duals = np.zeros(len(self.notes))
            duals[~(self.is_curved & (self.notes["row"] == TANGENT))] = outcome.duals[len(self._base.rows) :]
            self.base_duals = outcome.duals[: len(self._base.rows)] * self._base_factors / self._factor
            self.notes["dual"] = duals * self.notes["factor"] / self._factor
        return Outcome(Verdict.OPTIMAL, outcome.point[: len(self.cost)], outcome.bound / self._factor + self.offset)

    def _solve_warm(self, solver: WarmSolver, cold: bool, loosening: float) -> Outcome:
        seconds, self.lagrangian = self._search.clock.remaining(), None
        if cold or self._open is None:
            self._open = guarded(solver.open_lp, self._for_solver(loosening))
        outcome = guarded(self._open.solve, seconds)
        if outcome.point is None or outcome.duals is None:
            return outcome
        self.lagrangian = lagrangian(self.cost * self._factor, [self._base.rows, self.cuts], outcome.duals)
        return replace(outcome, bound=self.lagrangian.bound(self.lower, self.upper, outcome.point[: len(self.cost)]))

    def _for_solver(self, loosening: float) -> Program:
        program = self.continuous_program()
        rows = replace(program.rows, lower=program.rows.lower - loosening, upper=program.rows.upper + loosening)
        return replace(program, cost=self.cost * self._factor, offset=0.0, rows=rows)

    def _growing(self) -> GrowingLp | None:
        """The open LP if it can take new columns and costs. Otherwise it is closed, to be opened with them."""
        if not hasattr(self._open, "add_columns"):
            self._open = None
        return cast("GrowingLp | None", self._open)
