"""HiGHS: mixed-integer programs, warm LPs and model files."""

import math
import time
from typing import Any

import highspy
import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Abilities, Outcome, Settings, Verdict, require_abilities
from drccp_ir.ir import Program, Rows
from drccp_ir.tolerances import LP_FEASIBILITY, MIP_FEASIBILITY

_STATUS = highspy.HighsModelStatus
_VERDICTS = {
    _STATUS.kOptimal: Verdict.OPTIMAL,
    _STATUS.kInfeasible: Verdict.INFEASIBLE,
    _STATUS.kObjectiveBound: Verdict.INFEASIBLE,
    _STATUS.kUnbounded: Verdict.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _STATUS.kTimeLimit: Verdict.STOPPED,
    _STATUS.kInterrupt: Verdict.STOPPED,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
# Steepest-edge weights are worked out anew after each change, which pays only if the solves are long.
_AUTOMATIC, _DEVEX, _PIVOTS_WORTH_WEIGHTS = -1, 1, 200
# From a degenerate basis the simplex can stall. A burst has this many pivots, and one more per row.
_BURST, _NO_LIMIT, _NO_PROGRESS = 500, 2**31 - 1, 1e-10
_SMALLEST_COEFFICIENT = 1e-12  # the least that HiGHS allows; it drops smaller ones
_ROWS_WORTH_PRESOLVING = 2000  # in an LP's first solve; later ones start from a basis
# With a cutoff the task is a proof, and the search for points only slows it.
_PROOF_OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}


class _Threads:
    count = 1  # of the last integer program; its callbacks solve LPs, and a process has only one pool of threads


class HighsLp:
    def __init__(self, program: Program) -> None:
        self.highs = highspy.Highs()
        self.set_options(output_flag=False, small_matrix_value=_SMALLEST_COEFFICIENT, threads=_Threads.count)
        self.set_options(primal_feasibility_tolerance=LP_FEASIBILITY, presolve="off")
        self.set_options(simplex_dual_edge_weight_strategy=_DEVEX)
        self._presolves = len(program.rows) >= _ROWS_WORTH_PRESOLVING
        self._objective: float | None = None  # where the last solve ended
        self.add_columns(program.lower, program.upper, program.cost)
        self.add_rows(program.rows)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._check(self.highs.setOptionValue(name, value))

    def add_columns(self, lower: Array, upper: Array, cost: Array | None = None) -> None:
        none, cost = np.zeros(0, dtype=np.int32), np.zeros(len(lower)) if cost is None else cost
        self._check(self.highs.addCols(len(lower), cost, lower, upper, 0, none, none, none))

    def set_costs(self, columns: Array, costs: Array) -> None:
        self._check(self.highs.changeColsCost(len(columns), columns.astype(np.int32), costs))

    def add_rows(self, rows: Rows) -> None:
        starts = rows.indptr[:-1].astype(np.int32)
        self._check(
            self.highs.addRows(len(rows), rows.lower, rows.upper, len(rows.values), starts, rows.indices, rows.values)
        )

    def delete_rows(self, indices: Array) -> None:
        self._check(self.highs.deleteRows(len(indices), indices.astype(np.int32)))

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._check(self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper))

    def run(self, time_limit: float) -> Verdict:
        # Its clock runs on across solves.
        self.set_options(time_limit=self.highs.getRunTime() + time_limit, threads=_Threads.count)
        if self.highs.run() == highspy.HighsStatus.kError and self.highs.getModelStatus() == _STATUS.kNotset:
            highspy.Highs.resetGlobalScheduler(True)  # the pool of threads has another size
            self.highs.run()
        return _VERDICTS.get(self.highs.getModelStatus(), Verdict.FAILED)

    def solve(self, time_limit: float) -> Outcome:
        self.set_options(presolve="on" if self._presolves else "off")
        verdict = self.run(time_limit) if self._objective is None else self._run_warm(time_limit)
        self._presolves = False
        if verdict == Verdict.FAILED:  # nearly parallel tangents can defeat the dual simplex
            self.highs.clearSolver()
            self.set_options(presolve="on", simplex_strategy=_PRIMAL_SIMPLEX)
            verdict = self.run(time_limit)
            self.set_options(presolve="off", simplex_strategy=_DUAL_SIMPLEX)
        self._objective = self.highs.getObjectiveValue()
        is_long = self.highs.getInfo().simplex_iteration_count > _PIVOTS_WORTH_WEIGHTS
        self.set_options(simplex_dual_edge_weight_strategy=_AUTOMATIC if is_long else _DEVEX)
        if verdict != Verdict.OPTIMAL:
            return Outcome(verdict)
        solution = self.highs.getSolution()
        return Outcome(
            verdict, np.array(solution.col_value), self.highs.getObjectiveValue(), np.array(solution.row_dual)
        )

    def _run_warm(self, time_limit: float) -> Verdict:
        """In bursts of pivots. After one that leaves the objective where it was, the LP is solved afresh."""
        deadline, before = time.monotonic() + time_limit, self._objective or 0.0
        self.set_options(simplex_iteration_limit=_BURST + self.highs.getNumRow())
        verdict = self.run(time_limit)
        while self.highs.getModelStatus() == _STATUS.kIterationLimit:
            if math.isclose(self.highs.getObjectiveValue(), before, rel_tol=_NO_PROGRESS):
                self.highs.clearSolver()
                self.set_options(presolve="on", simplex_iteration_limit=_NO_LIMIT)
            before = self.highs.getObjectiveValue()
            verdict = self.run(max(deadline - time.monotonic(), 0.0))
        self.set_options(simplex_iteration_limit=_NO_LIMIT)
        return verdict

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS rejected the program or an option")


class Highs:
    abilities = Abilities(integers=True)

    def open_lp(self, program: Program) -> HighsLp:
        return HighsLp(program)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("highs", self.abilities, program)
        _Threads.count = settings.threads
        holder = HighsLp(program)
        if not program.integer.any():
            return holder.solve(settings.time_limit)
        highs, columns = holder.highs, np.flatnonzero(program.integer).astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        holder.set_options(primal_feasibility_tolerance=MIP_FEASIBILITY, mip_feasibility_tolerance=MIP_FEASIBILITY)
        holder.set_options(
            presolve="off" if settings.second_opinion else "choose", random_seed=int(settings.second_opinion)
        )
        holder.set_options(simplex_dual_edge_weight_strategy=_AUTOMATIC)
        holder.set_options(mip_rel_gap=settings.gap, mip_abs_gap=settings.absolute_gap)
        if settings.cutoff < np.inf:
            holder.set_options(objective_bound=settings.cutoff, **({} if settings.wants_points else _PROOF_OPTIONS))
        if on_point := settings.on_point:
            highs.cbMipImprovingSolution.subscribe(lambda event: on_point(np.array(event.data_out.mip_solution)))
        highs.cbMipInterrupt.subscribe(lambda event: _on_progress(event, settings))
        verdict = holder.run(settings.time_limit)
        if verdict not in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict)
        solution = highs.getSolution()
        point = np.array(solution.col_value) if solution.value_valid else None
        return Outcome(verdict, point, highs.getInfo().mip_dual_bound)


def _on_progress(event: Any, settings: Settings) -> None:
    if settings.on_bound:
        settings.on_bound(event.data_out.mip_dual_bound)
    if settings.should_stop and settings.should_stop():
        event.interrupt()
