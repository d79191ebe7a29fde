"""Exact answers and certified gaps for continuous x."""

from functools import partial
from pathlib import Path

import numpy as np

import drccp_ir as dr
from instances import knapsack, transport
from measure import baseline, geometric_mean, percent, proved, ratio, seconds, solve, table, timed

GAP_PLOT = Path(__file__).parent.parent / "docs" / "gap-against-time.png"


def seeds(quick: bool) -> range:
    return range(1, 2 if quick else 4)


def _against_bigm(problems: list[dr.Problem], solver: str, target: float, quick: bool) -> tuple[list[str], list]:
    pairs = []
    for problem in problems:
        fast = proved(problem, solver=solver)
        pairs.append((baseline(problem, solver, 2 if quick else 2 * target * fast.time, fast), fast))
    cells = [", ".join(seconds(pair[side]) for pair in pairs) for side in (1, 0)]
    return cells, [ratio(*pair) for pair in pairs]


def knapsack_proof(quick: bool) -> str:
    rows = []
    for solver in ("cbc", "highs"):
        every = []
        for epsilon in (0.05, 0.1):
            cells, ratios = _against_bigm(
                [knapsack(seed, 100, epsilon, 0.01) for seed in seeds(quick)], solver, 8, quick
            )
            rows.append([solver, epsilon, *cells, geometric_mean(ratios)])
            every += ratios
        rows.append([solver, "both", "", "", f"**{geometric_mean(every)}**"])
    return table(["solver", "ε", "`exact`, by seed", "`bigm`, by seed", "faster by"], rows)


def transport_proof(quick: bool) -> str:
    rows = []
    for solver in ("cbc", "highs"):
        for radius in (0.001, 0.05):
            cells, ratios = _against_bigm([transport(seed, 100, radius) for seed in seeds(quick)], solver, 50, quick)
            rows.append([solver, radius, *cells, geometric_mean(ratios)])
    return table(["solver", "δ", "`exact`, by seed", "`bigm`, by seed", "faster by"], rows)


def gaps(quick: bool) -> str:
    runs = {
        "knapsack, ε = 0.05": (120, lambda seed: knapsack(seed, 1000, 0.05, 0.01)),
        "knapsack, ε = 0.1": (120, lambda seed: knapsack(seed, 1000, 0.1, 0.01)),
        "transport, δ = 0.001": (60, lambda seed: transport(seed, 1000, 0.001)),
    }
    rows, curves = [], {}
    for label, (limit, make) in runs.items():
        limit = 3 if quick else limit
        curves[label] = results = [solve(make(seed), time_limit=limit) for seed in seeds(quick)]
        slow = baseline(make(1), results[0].solver, limit, results[0])
        rows.append([label, f"{limit} s", ", ".join(percent(result.gap) for result in results), percent(slow.gap)])
    if not quick:
        _plot_gaps(curves)
    return table(["problem, N = 1,000", "limit", "`exact`: proved gap, by seed", "`bigm`, first seed"], rows)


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
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="proved gap (%)", title="N = 1,000, three seeds each")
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
