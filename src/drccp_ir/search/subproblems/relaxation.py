"""Relaxation: a program without its integrality, solved by adding tangents and lazy rows to an LP."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, reduce_segments
from drccp_ir.backend.contract import Outcome, Settings, Verdict, WarmLp, WarmSolver
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import NO_ROWS, stack
from drccp_ir.passes.scaling import scale, scale_rows
from drccp_ir.passes.tangents import Tangents, lift_cones
from drccp_ir.search.state.ledger import SolverFailure
from drccp_ir.search.state.search import OutOfTime, Search

_VIOLATED = 2e-9  # just above the LP solvers' own tolerance
_MOST_ROUNDS = 2000
_FAR = 1e10


class Relaxation:
    def __init__(self, search: Search, program: Program, near: Array | None = None) -> None:
        self._search, self._separator, self._offset = search, program.separator, program.offset
        self._warm = search.solver if isinstance(search.solver, WarmSolver) else None
        program = replace(program, separator=None, integer=np.zeros_like(program.integer))
        self._tangents = Tangents(())
        if self._warm or not search.solver.abilities.cones:
            program, self._tangents = lift_cones(program, near)
        self._base, self._factor = scale(program)
        self._lower, self._upper = self._base.lower.copy(), self._base.upper.copy()
        self._cuts: list[Rows] = []
        self._lp: WarmLp | None = None

    @property
    def cuts(self) -> Rows:
        """The rows added so far, scaled."""
        self._cuts = [stack(self._cuts)]
        return self._cuts[0]

    def cuts_within(self, column_count: int) -> Rows:
        """The cuts that use none of the columns added for tangents."""
        last = reduce_segments(np.maximum, self.cuts.indices, self.cuts.indptr)
        return self.cuts.take(np.flatnonzero(last < column_count))

    def add_cuts(self, rows: Rows) -> None:
        if len(rows):
            self._cuts.append(scale_rows(rows))
            if self._lp:
                self._lp.add_rows(self._cuts[-1])

    def keep_cuts(self, kept: Array) -> None:
        if self._lp and not kept.all():
            self._lp.delete_rows(len(self._base.rows) + np.flatnonzero(~kept))
        self._cuts = [self.cuts.take(np.flatnonzero(kept))]

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        changed = (self._lower[columns] != lower) | (self._upper[columns] != upper)
        self._lower[columns], self._upper[columns] = lower, upper
        if self._lp and changed.any():
            self._lp.set_bounds(columns[changed], lower[changed], upper[changed])

    def solve_once(self) -> Outcome:
        """Solve with the rows that are there now."""
        for _ in range(2):  # after a failure, once more without the old basis
            if self._warm:
                self._lp = self._lp or self._warm.open_lp(self._current())
                outcome = self._lp.solve(self._search.remaining())
            else:
                outcome = self._search.solver.solve(self._current(), Settings(self._search.remaining()))
            if outcome.verdict == Verdict.STOPPED:
                raise OutOfTime
            if outcome.verdict == Verdict.INFEASIBLE:
                return Outcome(Verdict.INFEASIBLE, bound=np.inf)
            if outcome.verdict != Verdict.FAILED:
                return replace(outcome, bound=outcome.bound / self._factor + self._offset)
            self._lp = None
        raise SolverFailure("the solver failed on a convex program")

    def solve(
        self, accuracy: float = 1e-9, cutoff: float = np.inf, on_bound: Callable[[float], object] | None = None
    ) -> Outcome:
        """Add rows until the point violates none, or the bound reaches the cutoff (then there is no point)."""
        previous = np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            was_warm = self._lp is not None
            outcome = self.solve_once()
            if outcome.verdict == Verdict.INFEASIBLE and was_warm:
                self._lp = None  # an old basis has led solvers to this verdict wrongly
                continue
            if outcome.verdict == Verdict.UNBOUNDED and self._cut_off_rays():
                continue
            if outcome.point is None:
                return outcome
            if on_bound:
                on_bound(outcome.bound)
            if outcome.bound >= cutoff:
                return replace(outcome, point=None)
            rows = self._separate(outcome.point, accuracy)
            rows = rows.take(np.flatnonzero(rows.violation(outcome.point) > _VIOLATED))
            if not len(rows) or np.array_equal(outcome.point, previous):
                return outcome
            previous = outcome.point
            self.add_cuts(rows)
        raise SolverFailure("row generation did not converge")

    def _separate(self, point: Array, accuracy: float) -> Rows:
        lazy = NO_ROWS if self._separator is None else self._separator.separate(point)
        return scale_rows(stack([lazy, self._tangents.separate(point, accuracy)]))

    def _current(self) -> Program:
        return replace(with_rows(self._base, "cut", self.cuts), lower=self._lower.copy(), upper=self._upper.copy())

    def _cut_off_rays(self) -> bool:
        """Add rows until no improving ray is left. False if a ray is real, or no row was needed."""
        program, added = self._current(), False
        lower, upper = (np.where(np.isfinite(program.lower), 0.0, -1.0), np.where(np.isfinite(program.upper), 0.0, 1.0))
        rays = Relaxation(self._search, replace(program, lower=lower, upper=upper, rows=_homogeneous(program.rows)))
        for _ in range(_MOST_ROUNDS):
            ray = rays.solve_once()
            if ray.point is None or ray.bound > -1e-6:
                if not added:
                    self._require_infeasible()
                return True
            rows = self._separate(_FAR * ray.point, 1e-9)
            rows = rows.take(np.flatnonzero(_homogeneous(rows).violation(ray.point) > _VIOLATED))
            if not len(rows):
                return False
            self.add_cuts(rows)
            rays.add_cuts(_homogeneous(rows))
            added = True
        raise SolverFailure("row generation did not converge")

    def _require_infeasible(self) -> None:
        """With no ray, "unbounded" must have meant "infeasible", which shows once the costs are gone."""
        self._base, self._lp = replace(self._base, cost=np.zeros_like(self._base.cost)), None
        if self.solve_once().verdict != Verdict.INFEASIBLE:
            raise SolverFailure("the solver called a bounded program unbounded")


def _homogeneous(rows: Rows) -> Rows:
    return replace(
        rows,
        **{side: np.where(np.isfinite(getattr(rows, side)), 0.0, getattr(rows, side)) for side in ("lower", "upper")},
    )
