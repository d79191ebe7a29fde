"""Exact answers and certified gaps for continuous x."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import drccp_ir as dr
from direct import on_gurobi, on_highs, on_scip, side_by_side
from instances import knapsack, stock_portfolio, transport
from measure import geometric_mean, percent, proved, ratio, require_agreement, seconds, solve, table, timed

GAP_PLOT = Path(__file__).parent.parent / "docs" / "gap-against-time.png"


def seeds(quick: bool) -> range:
    return range(1, 2 if quick else 4)


def _against(peer: Callable, problems: list[dr.Problem], ours: list[dr.Result], limit: float) -> str:
    """The peer's runs by seed, and how many times as long they took, in the geometric mean."""
    runs = [peer(problem, limit) for problem in problems]
    for problem, own, run in zip(problems, ours, runs):
        require_agreement(problem, own, run)
    return f"{_times(runs)}: **{geometric_mean(list(map(ratio, runs, ours)))}**"


def _times(results: list) -> str:
    return ", ".join(map(seconds, results))


def knapsack_proof(quick: bool) -> str:
    rows, limit = [], 2 if quick else 15
    for epsilon in (0.05, 0.1):
        problems = [knapsack(seed, 100, epsilon, 0.01) for seed in seeds(quick)]
        ours = [proved(problem, solver="cbc", threads=1) for problem in problems]
        both = [proved(problem) for problem in problems]
        peers = [_against(peer, problems, ours, limit) for peer in (on_gurobi, on_scip)]
        rows.append([epsilon, _times(both), _times(ours), *peers])
    return table(
        ["ε", "`exact`", "`exact` on CBC, one core", "the paper's model on Gurobi", "the compiled model on SCIP"], rows
    )


def transport_proof(quick: bool) -> str:
    rows, limit = [], 2 if quick else 15
    for count, radius in ((100, 0.001), (100, 0.05), (1000, 0.001)):
        problems = [transport(seed, count, radius) for seed in seeds(quick)]
        ours = [solve(problem, threads=1, time_limit=limit) for problem in problems]
        quantile = [on_highs(problem, limit) for problem in problems]
        paper = on_highs(problems[0], limit, "bigm")
        for problem, own, run in zip([*problems, problems[0]], [*ours, ours[0]], [*quantile, paper]):
            require_agreement(problem, own, run)
        rows.append([f"{count:,}", radius, _times(ours), _times(quantile), seconds(paper)])
    return table(["N", "δ", "`exact`, one core", "the quantile model", "the paper's model, first seed"], rows)


def gaps(quick: bool) -> str:
    runs = {
        "knapsack, ε = 0.05": (120, [knapsack(seed, 1000, 0.05, 0.01) for seed in seeds(quick)]),
        "20 stocks, real returns": (20, [stock_portfolio()]),
    }
    rows, curves = [], {}
    for label, (limit, problems) in runs.items():
        limit = 3 if quick else limit
        curves[label] = results = [solve(problem, time_limit=limit) for problem in problems]
        alone, peer = side_by_side(
            partial(solve, problems[0], time_limit=limit, threads=1), partial(on_scip, problems[0], limit)
        )
        require_agreement(problems[0], alone, peer)
        lead = "no point" if not peer.objective else percent(1 - peer.objective / alone.objective) + " worse"
        by_seed = ", ".join(percent(result.gap) for result in results)
        rows.append([label, f"{limit} s", by_seed, percent(alone.gap), f"{seconds(peer)}; {lead}"])
    if not quick:
        _plot_gaps(curves)
    return table(
        ["N = 1,000", "limit", "`exact`: proved gap, by seed", "one core", "SCIP: its gap, and its point"], rows
    )


def _plot_gaps(curves: dict[str, list[dr.Result]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for colour, (label, results) in enumerate(curves.items()):
        for result in results:
            times, shares = np.array([(entry.time, entry.gap) for entry in result.history if entry.gap < np.inf]).T
            axes.step(
                times, 100 * shares, where="post", color=f"C{colour}", label=label if result is results[0] else None
            )
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="proved gap (%)", title="N = 1,000")
    axes.grid(alpha=0.3)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend()
    figure.savefig(GAP_PLOT, dpi=110)


def time_limits(quick: bool) -> str:
    """The most by which a call outlasts its limit, on problems that no route finishes."""
    works = [
        ("exact", knapsack(1, 1000, 0.1, 0.01)),
        ("bigm", knapsack(1, 1000 if quick else 10_000, 0.1, 0.01)),
        ("epi", knapsack(1, 1000, 0.1, 0.1, binary=True, items=50)),
    ]
    overruns = {
        name: [
            timed(partial(dr.solve, problem, method, solver=name, time_limit=limit))[0] - limit
            for method, problem in works
            for limit in ((0.5,) if quick else (0.5, 3))
        ]
        for name in ("cbc", "highs", "scip")
    }
    large = knapsack(1, 10_000 if quick else 100_000, 0.1, 0.01)
    overruns["clarabel"] = [timed(partial(dr.solve, large, "cvar", solver="clarabel", time_limit=0.5))[0] - 0.5]
    return table(["", *overruns], [["longest overrun", *(f"{max(0, *each):.2f} s" for each in overruns.values())]])


def solvers(quick: bool) -> str:
    """The measurements behind solver="auto"."""
    scale = 10 if quick else 1
    works = {
        "`cvar`, knapsack": ("cvar", lambda seed: knapsack(seed, 10_000 // scale, 0.05, 0.01)),
        "`cvar`, transport": ("cvar", lambda seed: transport(seed, 1000 // scale, 0.01)),
        "`exact`, knapsack": ("exact", lambda seed: knapsack(seed, 100, 0.05, 0.01)),
        "`exact`, transport": ("exact", lambda seed: transport(seed, 100, 0.01 if quick else 0.001)),
        "`bigm`, knapsack": ("bigm", lambda seed: knapsack(seed, 10 if quick else 30, 0.1, 0.01)),
        "`epi`, binary knapsack": (
            "epi",
            lambda seed: knapsack(seed, 200, 0.1, 0.1, binary=True, items=10 if quick else 16),
        ),
    }
    names, rows = ("cbc", "highs", "scip", "clarabel"), []
    for label, (method, make) in works.items():
        able = names if method == "cvar" else names[:3]
        times = [np.mean([proved(make(seed), method, solver=name).time for seed in seeds(quick)]) for name in able]
        cells = [f"{time:.2f} s" for time in times] + ["no integers"] * (len(names) - len(able))
        rows.append([f"{label}, N = {make(1).chance[0].sample_count:,}", *cells])
    return table(["work", *names], rows)
