"""Choosing the radius: the paper's procedure, cross-validation on one data set, and two workers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import drccp_ir as dr
from continuous import seeds
from drccp_ir.calibration.choice import RadiusChoice
from instances import draw_weights, knapsack, knapsack_data, knapsack_from
from measure import Ratio, geometric_mean, percent, proved, table, timed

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
    count, shares, chosen, plain = 2 if quick else 20, [], [], []
    for seed in range(1, count + 1):
        problem = knapsack(seed, 100, EPSILON, 0.0)
        fresh = problem.chance[0].replace(coefficients=draw_weights(np.random.default_rng([seed, FRESH]), FRESH))
        result, without = dr.select_radius(problem, method="cvar").result, proved(problem, "cvar")
        plain.append(fresh.violation(without.x))
        # Choosing no radius counts as a miss, with nothing gained.
        chosen.append(1.0 if result is None else fresh.violation(result.x))
        shares.append(0.0 if result is None else result.objective / without.objective)
    rows = [
        [label, f"{np.sum(np.array(seen) <= EPSILON)} of {count}", percent(np.mean(seen)), percent(share)]
        for label, seen, share in (("radius 0", plain, 1.0), ("`select_radius`", chosen, np.mean(shares)))
    ]
    return table(["`cvar` with", "meets ε", "mean violation", "mean objective"], rows)


def _calibrate(problem: dr.Problem, workers: int, quick: bool) -> tuple[float, RadiusChoice]:
    """The pool's start is timed too."""

    def run() -> RadiusChoice:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            return dr.select_radius(problem, method="cvar" if quick else "exact", executor=pool)

    return timed(run)


def two_workers(quick: bool) -> str:
    rows, ratios = [], []
    for seed in seeds(quick):
        problem = knapsack(seed, 100, EPSILON, 0.0)
        (one, first), (two, second) = (_calibrate(problem, workers, quick) for workers in (1, 2))
        if first.table != second.table:
            raise RuntimeError(f"the tables differ:\n{first}\n{second}")
        ratios.append(Ratio(one / two, False))
        rows.append([seed, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}×"])
    rows.append(["all", "", "", f"**{geometric_mean(ratios).value:.2f}×**"])
    return table(["seed", "one worker", "two workers", "faster by"], rows)
