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


def _integer_programs(seed: int) -> dict[str, tuple]:
    """(cost, matrix, lower, upper, integrality) over the unit cube."""
    rng = np.random.default_rng(seed)
    weights, covers = rng.integers(5, 60, (5, 40)), 1.0 * (rng.random((200, 300)) < 0.03) + np.eye(200, 300)
    loads = sparse.block_diag(list(rng.integers(5, 25, (5, 1, 40))))
    agents = sparse.vstack([sparse.hstack([sparse.eye_array(40)] * 5), loads])
    served = sparse.hstack([*[sparse.eye_array(30)] * 12, sparse.csr_array((30, 12))])
    shipped = sparse.hstack([sparse.block_diag([rng.uniform(5, 35, (1, 30))] * 12), -150 * sparse.eye_array(12)])
    return {
        "knapsacks": (-weights.sum(axis=0) - rng.integers(0, 90, 40), weights, -np.inf, weights.sum(axis=1) // 2, 1),
        "set covering": (rng.integers(1, 20, 300), covers, 1, np.inf, 1),
        "assignment": (
            rng.integers(10, 50, 200),
            agents,
            np.r_[np.ones(40), np.zeros(5)],
            np.r_[np.ones(40), np.full(5, 95)],
            1,
        ),
        "plant location": (
            np.r_[rng.uniform(20, 200, 360), rng.uniform(300, 700, 12)],
            sparse.vstack([served, shipped]),
            np.r_[np.ones(30), np.full(12, -np.inf)],
            np.r_[np.ones(30), np.zeros(12)],
            np.arange(372) >= 360,
        ),
    }


def _milp(cost, matrix, lower, upper, integrality) -> float:
    highs, none, matrix = highspy.Highs(), np.zeros(0, np.int32), sparse.csr_array(matrix, dtype=float)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    count, sides = len(cost), [np.full(matrix.shape[0], side, float) for side in (lower, upper)]
    highs.addCols(count, 1.0 * cost, np.zeros(count), np.ones(count), 0, none, none, none)
    highs.addRows(matrix.shape[0], *sides, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.full(count, integrality, np.uint8))
    highspy.Highs.resetGlobalScheduler(True)
    highs.run()
    return highs.getObjectiveValue()


def _ours_with_integers(cost, matrix, lower, upper, integrality) -> float:
    samples = np.random.default_rng(0).uniform(0, 1, (100, 10))
    idle = dr.ChanceConstraint(coefficients=samples, variables=range(10), b=20, epsilon=0.1, radius=0.01)
    problem = dr.Problem(cost, chance=idle, bounds=(0, 1), constraints=(matrix, lower, upper), integrality=integrality)
    return dr.solve(problem, threads=1).objective


def idle_constraint(quick: bool) -> str:
    """Integer programs whose chance constraint does not bind."""
    proved(dr.Problem([1.0]))
    times: dict[str, list] = {}
    for seed in range(1 if quick else 3):
        for label, program in _integer_programs(seed).items():
            (theirs, right), (ours, value) = timed(_milp, *program), timed(_ours_with_integers, *program)
            if abs(value - right) > 2e-4 * abs(right):
                raise RuntimeError(f"HiGHS finds {right}, and we find {value}")
            times.setdefault(label, []).append((ours, theirs))
    means = {label: np.exp(np.log(each).mean(axis=0)) for label, each in times.items()}
    means["**geometric mean**"] = np.exp(np.log(list(means.values())).mean(axis=0))
    lines = [
        [label, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}×"] for label, (ours, theirs) in means.items()
    ]
    return table(["three seeds each", "`solve`", "HiGHS alone", "ratio"], lines)
