"""Clarabel: an interior-point solver for programs with cones and no integers."""

import time
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from drccp_ir.backend.contract import Abilities, Outcome, Settings, Verdict, require_abilities
from drccp_ir.ir import Program
from drccp_ir.ir.program import split_objective

_VERDICTS = {
    "Solved": Verdict.OPTIMAL,
    "AlmostSolved": Verdict.OPTIMAL,  # to the reduced tolerances set below
    "PrimalInfeasible": Verdict.INFEASIBLE,
    "DualInfeasible": Verdict.UNBOUNDED,
    "MaxTime": Verdict.STOPPED,
}
_FINEST = 1e-12  # for a second opinion
# Steps towards a very small gap can lose the feasibility already reached, so a failure is retried with less ambition.
_TOLERANCES = (1e-9, 1e-8, 1e-7)


class Clarabel:
    abilities = Abilities(cones=True, quadratic_objective=True, hessian=True)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("clarabel", self.abilities, program)
        count, row_count = program.column_count, len(program.rows)
        cost, curvature = split_objective(program)
        hessian = sparse.diags_array(curvature, format="csr")
        hessian = hessian if program.hessian is None else hessian + program.hessian
        in_cones = np.concatenate(
            [np.zeros(0, int), *(np.c_[each.heads, each.members].ravel() for each in program.cones)]
        )
        # A column that nothing holds would only drift.
        is_used = (cost != 0) | (hessian.diagonal() != 0) | (np.arange(count) == 0)
        is_used[program.rows.indices] = is_used[in_cones] = True
        used = np.flatnonzero(is_used)
        identity = sparse.eye_array(count, format="csr")
        matrix = sparse.vstack([program.rows.matrix(count), identity], format="csr")
        lower = np.r_[program.rows.lower, np.where(is_used, program.lower, -np.inf)]
        upper = np.r_[program.rows.upper, np.where(is_used, program.upper, np.inf)]
        # Clarabel's form is right − left·z ∈ cones.
        equal = np.flatnonzero(lower == upper)
        below, above = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower))
        left = sparse.vstack([matrix[equal], matrix[below], -matrix[above], -identity[in_cones]], format="csc")
        right = np.r_[upper[equal], upper[below], -lower[above], np.zeros(len(in_cones))]
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))]
        for group in program.cones:
            cones += [clarabel.SecondOrderConeT(1 + group.members.shape[1])] * len(group.heads)
        curved = sparse.csc_matrix(sparse.triu(hessian[used][:, used]))
        verdict, solution = _run((curved, cost[used], sparse.csc_matrix(left[:, used]), right, cones), settings)
        if verdict != Verdict.OPTIMAL:
            return Outcome(verdict)
        point = np.clip(0.0, program.lower, program.upper)
        point[used] = solution.x
        of_rows, of_cones = np.split(np.array(solution.z), [len(right) - len(in_cones)])
        of_rows[: len(equal) + len(below)] *= -1
        duals = np.bincount(np.r_[equal, below, above], of_rows, len(lower))[:row_count]
        bound = min(solution.obj_val, solution.obj_val_dual)
        return Outcome(verdict, program.squares.filled(point), bound, duals, of_cones)


def _run(data: tuple[Any, ...], settings: Settings) -> tuple[Verdict, Any]:
    options, deadline = clarabel.DefaultSettings(), time.monotonic() + settings.time_limit
    options.verbose, options.max_threads = False, settings.threads
    options.reduced_tol_feas = options.reduced_tol_gap_abs = options.reduced_tol_gap_rel = _TOLERANCES[-1]
    for tolerance in (_FINEST,) if settings.second_opinion else _TOLERANCES:
        options.time_limit = max(deadline - time.monotonic(), 0.0)
        options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = tolerance
        solution = clarabel.DefaultSolver(*data, options).solve()
        if (verdict := _VERDICTS.get(str(solution.status), Verdict.FAILED)) != Verdict.FAILED:
            break
    return verdict, solution
