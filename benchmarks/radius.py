"""Choosing the radius: the paper's procedure, and cross-validation on one data set."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import drccp_ir as dr
from instances import draw_weights, knapsack, knapsack_data, knapsack_from
from measure import percent, proved, table

EPSILON = 0.05
FRESH = 10_000


def paper_validation(quick: bool) -> str:
    rows, radii = [], np.arange(4 if quick else 11) / 100
    for correlation in (0.5,) if quick else np.arange(11) / 10:
        problem = knapsack_from(*knapsack_data(1, 100, correlation=correlation), EPSILON, 0.0)
        choice = dr.select_radius(
            problem, radii, validation=lambda rng, shared=correlation: draw_weights(rng, FRESH, correlation=shared)
        )
        plain = choice.table[-1]
        chosen = [each for each in choice.table if each.radius == choice.radius]
        cells = [
            cell for each in chosen for cell in (each.radius, f"{each.objective:.2f}", percent(each.violation_bound))
        ]
        rows.append([correlation, f"{plain.objective:.2f}", percent(plain.violation_bound), *(cells or ["none"] * 3)])
    return table(["correlation", "objective at δ = 0", "violation", "chosen δ", "objective", "violation"], rows)


def cross_validation(quick: bool) -> str:
    count, rows = 2 if quick else 20, []
    problems = [knapsack(seed, 100, EPSILON, 0.0) for seed in range(1, count + 1)]
    fresh = [
        problem.chance[0].replace(coefficients=draw_weights(np.random.default_rng([seed, FRESH]), FRESH))
        for seed, problem in enumerate(problems, 1)
    ]
    plain = [proved(problem) for problem in problems]
    with ThreadPoolExecutor(2) as pool:
        runs = {"`exact`, radius 0": plain} | {
            f"`{method}`, `select_radius`": [
                dr.select_radius(problem, method=method, executor=pool).result for problem in problems
            ]
            for method in (("cvar",) if quick else ("exact", "cvar"))
        }
    for label, results in runs.items():
        # Choosing no radius counts as a miss, with nothing gained.
        seen = np.array([1.0 if each is None else test.violation(each.x) for each, test in zip(results, fresh)])
        shares = [0.0 if each is None else each.objective / base.objective for each, base in zip(results, plain)]
        rows.append([label, f"{np.sum(seen <= EPSILON)} of {count}", percent(seen.mean()), percent(np.mean(shares))])
    return table(["", "meets ε", "mean violation", "mean objective"], rows)
