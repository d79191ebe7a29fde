"""HiGHS: mixed-integer programs, warm LPs and model files."""

from pathlib import Path
from typing import Any

import highspy
import numpy as np

from drccp_backends.abilities import require_abilities
from drccp_backends.highs_reader import read_model
from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Abilities, ModelFile, Outcome, Settings, Verdict
from drccp_ir.ir import Program, Rows

_STATUS = highspy.HighsModelStatus
_VERDICTS = {
    _STATUS.kOptimal: Verdict.OPTIMAL,
    _STATUS.kInfeasible: Verdict.INFEASIBLE,
    _STATUS.kObjectiveBound: Verdict.INFEASIBLE,
    _STATUS.kUnbounded: Verdict.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _STATUS.kTimeLimit: Verdict.STOPPED,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
# With a cutoff the task is a proof, and the search for points only slows it.
_PROOF_OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}


class HighsLp:
    def __init__(self, program: Program) -> None:
        self.highs = highspy.Highs()
        # The thread count is left alone: the first solve in a process fixes it.
        self.set_options(output_flag=False, small_matrix_value=1e-12, primal_feasibility_tolerance=1e-9, presolve="off")
        none = np.zeros(0, dtype=np.int32)
        self._check(
            self.highs.addCols(program.column_count, program.cost, program.lower, program.upper, 0, none, none, none)
        )
        self.add_rows(program.rows)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._check(self.highs.setOptionValue(name, value))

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
        self.set_options(time_limit=self.highs.getRunTime() + time_limit)  # its clock runs on across solves
        self.highs.run()
        return _VERDICTS.get(self.highs.getModelStatus(), Verdict.FAILED)

    def solve(self, time_limit: float) -> Outcome:
        verdict = self.run(time_limit)
        if verdict == Verdict.FAILED:  # nearly parallel tangents can defeat the dual simplex
            self.highs.clearSolver()
            self.set_options(presolve="on", simplex_strategy=_PRIMAL_SIMPLEX)
            verdict = self.run(time_limit)
            self.set_options(presolve="off", simplex_strategy=_DUAL_SIMPLEX)
        if verdict != Verdict.OPTIMAL:
            return Outcome(verdict)
        return Outcome(verdict, np.array(self.highs.getSolution().col_value), self.highs.getObjectiveValue())

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS rejected the program or an option")


class Highs:
    abilities = Abilities(integers=True)

    def read(self, path: Path) -> ModelFile:
        return read_model(path)

    def open_lp(self, program: Program) -> HighsLp:
        return HighsLp(program)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("highs", self.abilities, program)
        holder = HighsLp(program)
        if not program.integer.any():
            return holder.solve(settings.time_limit)
        highs, columns = holder.highs, np.flatnonzero(program.integer).astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        holder.set_options(presolve="choose", primal_feasibility_tolerance=1e-7, mip_feasibility_tolerance=1e-7)
        holder.set_options(mip_rel_gap=settings.gap, mip_abs_gap=settings.absolute_gap)
        if settings.cutoff < np.inf:
            holder.set_options(objective_bound=settings.cutoff, **_PROOF_OPTIONS)
        if on_point := settings.on_point:
            highs.cbMipImprovingSolution.subscribe(lambda event: on_point(np.array(event.data_out.mip_solution)))
        if on_bound := settings.on_bound:
            highs.cbMipInterrupt.subscribe(lambda event: on_bound(event.data_out.mip_dual_bound))
        verdict = holder.run(settings.time_limit)
        if verdict not in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict)
        solution = highs.getSolution()
        point = np.array(solution.col_value) if solution.value_valid else None
        return Outcome(verdict, point, highs.getInfo().mip_dual_bound)
