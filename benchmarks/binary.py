"""The paper's binary knapsack."""

from instances import knapsack
from measure import baseline, proved, ratio, seconds, solve, table

SETTINGS = [(0.05, 0.1), (0.05, 0.2), (0.1, 0.1), (0.1, 0.2)]


def binary(quick: bool) -> str:
    rows = []
    for seed, (epsilon, radius) in enumerate(SETTINGS[: 1 if quick else None], start=1):
        problem = knapsack(seed, 100 if quick else 1000, epsilon, radius, binary=True, items=14 if quick else 20)
        for solver in ("cbc", "highs", "scip"):
            exact, epi = proved(problem, solver=solver), proved(problem, "epi", solver=solver)
            slow = baseline(problem, solver, 2 if quick else 1.02 * max(200 * exact.time, 10 * epi.time), exact)
            rows.append(
                [
                    epsilon,
                    radius,
                    solver,
                    seconds(exact),
                    seconds(epi),
                    seconds(slow),
                    ratio(slow, exact),
                    ratio(slow, epi),
                ]
            )
    return table(["ε", "δ", "solver", "`exact`", "`epi`", "`bigm`", "`exact` faster by", "`epi` faster by"], rows)


def binary_large(quick: bool) -> str:
    rows = []
    for items in (30,) if quick else (30, 50, 100):
        problem = knapsack(1, 1000, 0.05, 0.1, binary=True, items=items)
        results = [solve(problem, method, time_limit=2 if quick else 60) for method in ("exact", "epi")]
        rows.append(
            [items, *(f"{seconds(result)}, objective {result.objective or float('nan'):.2f}" for result in results)]
        )
    return table(["n", "`exact`", "`epi`"], rows)
