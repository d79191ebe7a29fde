"""Against what users do today: CVaR in CVXPY, and the big-M model written with python-mip."""

import tempfile
from pathlib import Path

import cvxpy as cp
import mip
import numpy as np

import drccp_ir as dr
from applications import factor_returns
from continuous import seeds
from instances import knapsack_data, knapsack_from
from measure import Ratio, geometric_mean, percent, proved, solve, table, timed

RADIUS = 0.01
CAPACITY = 50.0


def cvxpy_cvar(values: np.ndarray, weights: np.ndarray, epsilon: float) -> float:
    x, margin, shortfall = cp.Variable(len(values)), cp.Variable(), cp.Variable(len(weights), nonneg=True)
    rows = [CAPACITY - weights[:, row] @ x + shortfall >= margin for row in range(weights.shape[1])]
    budget = epsilon * margin - cp.sum(shortfall) / len(weights) >= RADIUS * cp.norm2(x)
    return cp.Problem(cp.Maximize(values @ x), [x >= 0, x <= 1, budget, *rows]).solve(solver=cp.CLARABEL)


def mip_big_m(values: np.ndarray, weights: np.ndarray, epsilon: float, path: Path) -> None:
    """The paper's model. It leaves out the cone, which python-mip cannot state."""
    model, count = mip.Model(sense=mip.MAXIMIZE, solver_name=mip.CBC), len(weights)
    model.verbose = 0
    x = [model.add_var(ub=1, obj=value) for value in values]
    norm, margin = model.add_var(), model.add_var()
    shortfalls, kept = ([model.add_var() for _ in weights], [model.add_var(var_type=mip.BINARY) for _ in weights])
    model += epsilon * count * margin - mip.xsum(shortfalls) >= count * RADIUS * norm
    model += mip.xsum(kept) >= (1 - epsilon) * count + 1
    big_ms = np.maximum(CAPACITY, weights.sum(axis=2).max(axis=1) - CAPACITY).tolist()
    for sample, shortfall, keep, big_m in zip(weights.tolist(), shortfalls, kept, big_ms):
        clipped = model.add_var()
        model += margin - shortfall <= clipped
        model += clipped <= big_m * keep
        for row in sample:
            model += (
                mip.xsum(weight * item for weight, item in zip(row, x)) + clipped + big_m * keep <= CAPACITY + big_m
            )
    model.write(str(path))


def first_answer(quick: bool) -> str:
    rows = []
    cvxpy_cvar(*knapsack_data(0, 20), 0.1)  # its first call loads solvers
    for epsilon in (0.05, 0.1):
        peer_times, gains, arrivals = [], [], []
        for seed in seeds(quick):
            data = knapsack_data(seed, 1000)
            peer_time, peer_value = timed(cvxpy_cvar, *data, epsilon)
            history = solve(knapsack_from(*data, epsilon, RADIUS), time_limit=peer_time).history
            in_time = [entry for entry in history if entry.objective is not None and entry.time < peer_time]
            best = max(in_time, key=lambda entry: entry.objective)
            peer_times.append(peer_time)
            gains.append(best.objective / peer_value - 1)
            arrivals.append(best.time)
        rows.append([epsilon, f"{np.mean(peer_times):.2f} s", percent(np.mean(gains)), f"{np.mean(arrivals):.2f} s"])
    return table(["ε", "CVXPY with Clarabel, CVaR", "`exact` is better by", "after"], rows)


def _quadratic_cvar(count: int) -> tuple[float, float]:
    """Our seconds and CVXPY's, for a mean-variance portfolio whose daily loss is at most 1.5%."""
    returns, mean, covariance = (100 * each for each in factor_returns(1, count))

    def ours() -> float:
        floor = dr.ChanceConstraint(coefficients=returns, b=-1.5, sense=">=", epsilon=0.05, radius=RADIUS)
        problem = dr.Problem(-mean, quadratic=2 * covariance, chance=floor, constraints=(np.ones(len(mean)), None, 1))
        return proved(problem, "cvar").objective

    def theirs() -> float:
        x, margin, shortfall = cp.Variable(len(mean), nonneg=True), cp.Variable(), cp.Variable(count, nonneg=True)
        budget = 0.05 * margin - cp.sum(shortfall) / count >= RADIUS * cp.norm2(x)
        rows = [cp.sum(x) <= 1, 1.5 + returns @ x + shortfall >= margin, budget]
        return cp.Problem(cp.Minimize(cp.quad_form(x, covariance, True) - mean @ x), rows).solve(solver=cp.CLARABEL)

    (own_time, own_value), (peer_time, peer_value) = timed(ours), timed(theirs)
    np.testing.assert_allclose(own_value, peer_value, rtol=2e-4)
    return own_time, peer_time


def cvar_and_write(quick: bool) -> str:
    count, solving, writing = 1000 if quick else 10_000, [], []
    curved = [_quadratic_cvar(count)]
    for seed in seeds(quick):
        data = knapsack_data(seed, count)
        peer_time, peer_value = timed(cvxpy_cvar, *data, 0.05)
        stating, problem = timed(knapsack_from, *data, 0.05, RADIUS)
        result = proved(problem, "cvar")
        np.testing.assert_allclose(result.objective, peer_value, rtol=1e-5)
        solving.append((stating + result.time, peer_time))
        with tempfile.TemporaryDirectory() as folder:
            ours = timed(lambda made=problem, into=folder: dr.write(dr.compile(made, "bigm"), f"{into}/ours.mps"))[0]
            writing.append((stating + ours, timed(mip_big_m, *data, 0.05, Path(folder, "peer.mps"))[0]))
    rows = [
        [
            work,
            *(f"{mean:.2f} s" for mean in np.mean(times, axis=0)),
            geometric_mean([Ratio(peer / ours, False) for ours, peer in times]),
        ]
        for work, times in (
            ("`cvar` on the knapsack, against CVXPY with Clarabel", solving),
            ("`cvar` on 200 assets with a variance term, against the same", curved),
            ("compile and write `bigm`, against python-mip", writing),
        )
    ]
    return table([f"N = {count:,}", "drccp-ir", "peer", "faster by"], rows)
