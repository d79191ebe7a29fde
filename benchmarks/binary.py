"""The paper's binary knapsack."""

from functools import partial

from direct import on_scip, side_by_side
from instances import knapsack
from measure import require_agreement, seconds, solve, table


def binary(quick: bool) -> str:
    rows, limit = [], 2 if quick else 60
    for items in (20, 30) if quick else (20, 30, 50, 100):
        problem = knapsack(1, 1000, 0.05, 0.1, binary=True, items=items)
        both, alone = solve(problem, time_limit=limit), solve(problem, time_limit=limit, threads=1)
        epi, peer = side_by_side(
            partial(solve, problem, "epi", time_limit=limit, threads=1), partial(on_scip, problem, limit)
        )
        for other in (alone, epi, peer):
            require_agreement(problem, both, other)
        rows.append([items, *map(seconds, (both, alone, epi, peer))])
    return table(["items", "`exact`", "`exact`, one core", "`epi`, one core", "the compiled model on SCIP"], rows)
