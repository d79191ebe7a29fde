"""Applications at real size."""

from functools import partial

import applications
from direct import non_convex_on_scip, on_highs, side_by_side
from measure import percent, require_agreement, seconds, solve, table


def right_hand_applications(quick: bool) -> str:
    limit, count = (5, 100) if quick else (60, 500)
    makers = {
        "grid, joint": lambda seed: applications.grid(seed, count),
        "grid, individual": lambda seed: applications.grid(seed, count, individual=True),
        "lot sizing": lambda seed: applications.lot_sizing(seed, count),
        "facility location": lambda seed: applications.facility_location(seed, count),
    }
    rows = []
    for label, make in makers.items():
        pairs = []
        for problem in map(make, (1,) if quick else (1, 2)):
            pairs.append(
                side_by_side(partial(solve, problem, time_limit=limit, threads=1), partial(on_highs, problem, limit))
            )
            require_agreement(problem, *pairs[-1])
        rows.append([label, *(", ".join(seconds(pair[side]) for pair in pairs) for side in (0, 1))])
    return table([f"N = {count}", "`exact`, by seed", "the quantile model, by seed"], rows)


def few_assets(quick: bool) -> str:
    limit, problem = 5 if quick else 60, applications.few_assets(1)
    rows = []
    for method in ("cvar", "exact"):
        runs = side_by_side(
            partial(solve, problem, method, time_limit=limit, threads=1), partial(on_highs, problem, limit, method)
        )
        rows.append([f"`{method}`", *(f"{run.objective or 0:.2f}, {seconds(run)}" for run in runs)])
    return table(["mean return in basis points", "`solve`", "the compiled model on HiGHS"], rows)


def unequal_norms(quick: bool) -> str:
    limit, rows = 5 if quick else 60, []
    for count in (40,) if quick else (200, 1000):
        problem = applications.grid(1, count, free_shares=True)
        exact = solve(problem, time_limit=limit)
        convex = {method: solve(problem, method, time_limit=limit) for method in ("robust", "cvar")}
        iccp, scip = side_by_side(
            partial(solve, problem, "iccp", time_limit=limit, threads=1), partial(non_convex_on_scip, problem, limit)
        )
        found = {
            method: result.objective for method, result in {**convex, "iccp": iccp}.items() if result.x is not None
        }
        best = min(found, key=found.get)
        point = "no point" if scip.objective is None else f"{scip.objective:,.0f}"
        bound = f"bound {scip.bound:,.0f}" if scip.bound > -1e19 else "no bound"
        rows.append(
            [
                f"{count:,}",
                f"{exact.objective:,.0f}",
                percent(exact.gap),
                f"{found[best]:,.0f} (`{best}`)",
                f"{point}, {bound}",
            ]
        )
    return table(["N", "`exact`", "its proved gap", "the best inner set", "SCIP on the non-convex model"], rows)
