"""Models with states against the same models substituted by hand, and solving one model a hundred times."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

import drccp_ir.cvxpy as drx
from applications import FARMS, grid_tables, shift_factors
from measure import require_agreement, seconds, solve, table, timed

EPSILON, KEPT = 0.05, 0.95


def _grid(count: int, with_states: bool) -> cp.Problem:
    """Dispatch on the 500-bus case of PGLib-OPF. Units absorb the wind's error in shares that follow their size."""
    rng, tables = np.random.default_rng(1), grid_tables("case500_goc")
    place, branch = {bus: at for at, bus in enumerate(tables["bus"][:, 0])}, tables["branch"]
    running, eye = tables["gen"][:, 8] > 0, sparse.eye_array(len(place), format="csc")
    capacity, price, load = tables["gen"][running, 8], tables["gencost"][running, 5], tables["bus"][:, 2]
    units = eye[:, [place[bus] for bus in tables["gen"][running, 0]]]
    farms = eye[:, rng.choice(np.flatnonzero(load > np.quantile(load, 0.8)), FARMS, replace=False)]
    output, error = cp.Variable(len(capacity), bounds=[0, capacity]), cp.Parameter(FARMS)
    actual = output - capacity / capacity.sum() * cp.sum(error)
    injected = units @ actual + farms @ error - load
    if with_states:
        angle = cp.Variable(len(place))
        ends = (eye[:, [place[bus] for bus in branch[:, 0]]] - eye[:, [place[bus] for bus in branch[:, 1]]]).T
        flow = sparse.diags_array(1 / branch[:, 3]) @ ends @ angle
        balance = drx.States(angle, [angle[0] == 0, ends.T @ flow == injected])
    else:
        flow, balance = shift_factors(tables, place) @ injected, cp.sum(output) == load.sum()
    rows = [cp.abs(flow) <= branch[:, 5], actual >= 0, actual <= capacity]
    errors = 0.002 * load.sum() * rng.standard_t(5, (count, FARMS))
    safe = drx.Chance(rows, samples={error: errors}, epsilon=EPSILON, radius=0.01 * errors.std())
    return cp.Problem(cp.Minimize(price @ output), [balance, safe])


def _carried(hours: int) -> np.ndarray:
    """What is left after each hour of a unit that came in each earlier one."""
    return np.tril(KEPT ** np.subtract.outer(np.arange(hours), np.arange(hours)).clip(0))


def _store(count: int, with_states: bool, hours: int = 168) -> cp.Problem:
    order, demand, wave = cp.Variable(hours, bounds=[0, 40]), cp.Parameter(hours), np.sin(np.arange(hours) * np.pi / 12)
    stock, rows = _carried(hours) @ (order - demand), []
    if with_states:
        levels = cp.Variable(hours + 1)
        stock = levels[1:]
        rows = [drx.States(levels, [levels[0] == 0, stock == KEPT * levels[:-1] + order - demand])]
    samples = {demand: np.random.default_rng(1).normal(10 + 3 * wave, 1, (count, hours))}
    fits = drx.Chance([stock >= 0, stock <= 80], samples=samples, epsilon=EPSILON, radius=0.01)
    return cp.Problem(cp.Minimize((2 + wave) @ order), [*rows, fits])


def states(quick: bool) -> str:
    lines = []
    for label, make in {"grid, 500 buses": _grid, "store, 168 hours": _store}.items():
        pairs = [timed(drx.convert, make(40 if quick else 200, with_states)) for with_states in (True, False)]
        lines.append([label, "converting", *(f"{spent:.2f} s" for spent, _ in pairs)])
        for method in ("cvar", "exact"):
            runs = [solve(problem, method, time_limit=5 if quick else 20) for _, problem in pairs]
            require_agreement(pairs[0][1], *runs)
            lines.append(["", f"`{method}`", *map(seconds, runs)])
    return table(["N = 200", "", "with states", "substituted by hand"], lines)


def _cvar_by_hand(slacks: cp.Expression, norms: np.ndarray, radius: float) -> list:
    """``slacks`` has a line for each sample."""
    margin, shortfall = cp.Variable(), cp.Variable(slacks.shape[0], nonneg=True)
    budget = EPSILON * margin - cp.mean(shortfall) >= radius
    return [slacks @ np.diag(1 / norms) + shortfall[:, None] >= margin, budget]


def _loop(is_quadratic: bool, hours: int, count: int) -> tuple[Callable[[int], float], Callable[[int], float]]:
    """One step of ours and of the hand-written DPP model.

    The first level changes, and in the stock plan the samples.
    """
    rng, carried, radius = np.random.default_rng(1), _carried(hours), 0.01
    history, firsts = rng.normal(10, 1, (count + 100, hours)), rng.uniform(5, 25, 100)
    order, first, demand = cp.Variable(hours, bounds=[0, 40]), cp.Parameter(), cp.Parameter(hours)
    supplied = first * KEPT * carried[:, 0] + carried @ order
    cost = np.linspace(1, 2, hours) @ order
    if is_quadratic:
        cost = cp.sum_squares(supplied - carried.sum(axis=1) * 10) + cp.sum_squares(order - 10)
    stock, taken = supplied - carried @ demand, cp.Parameter((count, hours))
    levels, norms = supplied[None] - taken, np.tile(np.linalg.norm(carried, axis=1), 2)
    theirs = cp.Problem(cp.Minimize(cost), _cvar_by_hand(cp.hstack([levels, 60 - levels]), norms, radius))

    def stated(samples: np.ndarray) -> cp.Problem:
        fits = drx.Chance([stock >= 0, stock <= 60], samples={demand: samples}, epsilon=EPSILON, radius=radius)
        return cp.Problem(cp.Minimize(cost), [fits])

    fixed = stated(history[:count])

    def our_step(step: int) -> float:
        first.value = firsts[step]
        return drx.solve(fixed if is_quadratic else stated(history[step : step + count]), "cvar").objective

    def their_step(step: int) -> float:
        first.value, taken.value = firsts[step], history[0 if is_quadratic else step :][:count] @ carried.T
        return theirs.solve(cp.CLARABEL, canon_backend="SCIPY")

    return our_step, their_step


def loops(quick: bool) -> str:
    lines = []
    for label, *settings in (
        ("controller, 10 steps ahead, N = 100", True, 10, 100),
        ("the same, N = 500", True, 10, 500),
        ("rolling stock plan, 24 hours, N = 200", False, 24, 200),
    ):
        steps = _loop(*settings)
        ours, theirs = (np.array([timed(each, step) for step in range(5 if quick else 100)]) for each in steps)
        np.testing.assert_allclose(ours[:, 1], theirs[:, 1], rtol=3e-4)
        own, other = np.median(ours[:, 0]), np.median(theirs[:, 0])
        lines.append([label, f"{1e3 * own:.0f} ms", f"{1e3 * other:.0f} ms", f"{own / other:.1f}×"])
    return table(["the median of 100 steps", "`cvar`", "CVXPY's re-solve on Clarabel", "our time over its"], lines)
