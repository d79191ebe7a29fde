"""Clarabel: an interior-point solver for programs with cones and no integers."""

import time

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
# Steps towards a very small gap can lose the feasibility already reached, so a failure is retried with less ambition.
_TOLERANCES = (1e-10, 1e-8, 1e-7)


class Clarabel:
    abilities = Abilities(cones=True, quadratic_objective=True)

    def solve(self, program: Program, settings: Settings) -> Outcome:
        require_abilities("clarabel", self.abilities, program)
        count = program.column_count
        identity = sparse.eye_array(count, format="csr")
        matrix = sparse.vstack([program.rows.matrix(count), identity], format="csr")
        lower, upper = np.r_[program.rows.lower, program.lower], np.r_[program.rows.upper, program.upper]
        equal = lower == upper
        below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal

        # Clarabel's form is right − left·z ∈ cones.
        left, right = ([matrix[equal], matrix[below], -matrix[above]], [upper[equal], upper[below], -lower[above]])
        cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))]
        for group in program.cones:
            columns = np.c_[group.heads, group.members]
            left.append(-identity[columns.ravel()])
            right.append(np.zeros(columns.size))
            cones += [clarabel.SecondOrderConeT(columns.shape[1]) for _ in columns]

        stacked = sparse.csc_matrix(sparse.vstack(left))
        cost, curvature = split_objective(program)
        data = sparse.csc_matrix(sparse.diags_array(curvature)), cost, stacked, np.concatenate(right)
        options, deadline = clarabel.DefaultSettings(), time.monotonic() + settings.time_limit
        options.verbose, options.max_threads = False, settings.threads
        options.reduced_tol_feas = options.reduced_tol_gap_abs = options.reduced_tol_gap_rel = _TOLERANCES[-1]
        for tolerance in _TOLERANCES:
            options.time_limit = max(deadline - time.monotonic(), 0.0)
            options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = tolerance
            solution = clarabel.DefaultSolver(*data, cones, options).solve()
            verdict = _VERDICTS.get(str(solution.status), Verdict.FAILED)
            if verdict == Verdict.OPTIMAL:
                point = program.squares.filled(np.array(solution.x))
                return Outcome(verdict, point, min(solution.obj_val, solution.obj_val_dual))
            if verdict != Verdict.FAILED:
                break
        return Outcome(verdict)
