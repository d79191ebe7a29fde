"""Ordinary LPs and QPs with one trivial chance constraint, against the solver beneath us."""

import clarabel
import highspy
import numpy as np
from scipy import sparse

import drccp_ir as dr
from measure import proved, table, timed

ALLOWANCE = 0.1  # seconds that are not counted against us


def _program(seed: int, count: int) -> tuple:
    """Banded equalities with a few far links, a box, and a tridiagonal Q. All synthetic."""
    rng, height = np.random.default_rng(seed), count // 2
    rows = np.repeat(np.arange(height), 5)
    columns = np.where(
        rng.random(len(rows)) < 0.01, rng.integers(count, size=len(rows)), 2 * rows + rng.integers(-20, 20, len(rows))
    )
    matrix = sparse.csr_array((rng.normal(size=len(rows)), (rows, columns % count)), (height, count))
    steps = sparse.eye_array(count) - 0.9 * sparse.eye_array(count, k=1)
    return sparse.csr_array(steps.T @ steps), rng.normal(size=count), matrix, matrix @ rng.uniform(0, 3, count)


def _on_clarabel(Q, cost, matrix, sides) -> float:
    identity, options = sparse.eye_array(len(cost)), clarabel.DefaultSettings()
    options.verbose, options.max_threads = False, 1
    left, right = sparse.vstack([matrix, identity, -identity], "csc"), np.r_[sides, np.full(len(cost), 10.0), 0 * cost]
    cones = [clarabel.ZeroConeT(len(sides)), clarabel.NonnegativeConeT(2 * len(cost))]
    return clarabel.DefaultSolver(sparse.triu(Q, format="csc"), cost, left, right, cones, options).solve().obj_val


def _on_highs(_, cost, matrix, sides) -> float:
    highs, none = highspy.Highs(), np.zeros(0, np.int32)
    highs.setOptionValue("output_flag", False)
    highs.addCols(len(cost), cost, 0 * cost, np.full(len(cost), 10.0), 0, none, none, none)
    highs.addRows(len(sides), sides, sides, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.run()
    return highs.getObjectiveValue()


def _ours(Q, cost, matrix, sides) -> float:
    first = sparse.eye_array(1, len(cost))
    idle = dr.ChanceConstraint(constants=np.arange(-11.0, -1), B=first, epsilon=0.2, radius=0.01)
    problem = dr.Problem(cost, chance=idle, bounds=(0, 10), constraints=(matrix, sides, sides), quadratic=Q)
    return dr.solve(problem, threads=1).objective


def certain_part(quick: bool) -> str:
    proved(dr.Problem([1.0], quadratic=[[1.0]]))
    lines, ratios = [], []
    for kind, peer, name in (("QP", _on_clarabel, "Clarabel"), ("LP", _on_highs, "HiGHS")):
        for count in (100, 1000) if quick else (100, 1000, 3000, 10_000):
            times = []
            for seed in range(3):
                Q, *rest = _program(seed, count)
                (theirs, right), (ours, value) = timed(peer, Q, *rest), timed(_ours, Q if kind == "QP" else None, *rest)
                if abs(value - right) > 1e-4 * abs(right):
                    raise RuntimeError(f"{name} finds {right}, and we find {value}")
                times.append((ours, theirs))
                ratios.append(ours / (3 * theirs + ALLOWANCE))
            ours, theirs = np.exp(np.log(times).mean(axis=0))
            lines.append(
                [f"{kind}, {count:,} variables", f"{ours:.3f} s", f"{theirs:.3f} s ({name})", f"{ours / theirs:.1f}×"]
            )
    share = f"{np.exp(np.log(ratios).mean()):.2f}"
    lines.append([f"**our time as a share of 3 × theirs + {ALLOWANCE} s, geometric mean**", "", "", f"**{share}**"])
    return table(["three seeds each", "`Problem` and `solve`", "the solver alone", "ratio"], lines)
