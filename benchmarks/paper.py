"""The paper's tables for the continuous knapsack, on new instances of the same kind."""

import numpy as np

from instances import knapsack
from measure import percent, proved, table

# Mean distance from the optimum of VaR, CVaR and ICCP in the paper's first table of results (N = 100).
PUBLISHED = {
    (0.05, 0.01): (0.0208, 0.0165, 0.0001),
    (0.05, 0.02): (0.0276, 0.0098, 0.0004),
    (0.1, 0.01): (0.0215, 0.0222, 0.0003),
    (0.1, 0.02): (0.0272, 0.0166, 0.0007),
}


def _distances(
    instances: int, count: int, epsilon: float, radius: float, methods: tuple[str, ...], items: int = 20
) -> np.ndarray:
    found = []
    for seed in range(1, instances + 1):
        problem = knapsack(seed, count, epsilon, radius, items=items)
        optimum = proved(problem).objective
        found.append([abs(proved(problem, method).objective / optimum - 1) for method in methods])
    return np.mean(found, axis=0)


def approximations(quick: bool) -> str:
    rows = []
    for (epsilon, radius), published in PUBLISHED.items():
        ours = _distances(1 if quick else 10, 100, epsilon, radius, ("var", "cvar", "iccp"))
        rows.append([epsilon, radius, *(f"{percent(here)} ({percent(there)})" for here, there in zip(ours, published))])
    return table(["ε", "δ", "`var` (paper)", "`cvar` (paper)", "`iccp` (paper)"], rows)


def convergence(quick: bool) -> str:
    rows = []
    for count in (40, 80) if quick else (40, 80, 160, 320):
        radius = 160 / count**2
        distances = _distances(1 if quick else 5, count, 0.05, radius, ("var", "iccp", "cvar"), items=6)
        rows.append([count, f"{radius:.4f}", *map(percent, distances)])
    return table(["N", "δ", "`var` above Z", "`iccp` below Z", "`cvar` below Z"], rows)
