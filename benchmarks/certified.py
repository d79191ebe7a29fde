"""Plans from samples alone: certify, select_radius and the scenario approach, on known synthetic distributions."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, stats

import applications
import drccp_ir as dr
from drccp_ir.model.chance import statement_of
from drccp_ir.model.problem import edited
from measure import table, timed

EPSILON, FRESH = 0.05, 100_000


@dataclass(frozen=True)
class Case:
    draw: Callable[[np.random.Generator, int], dr.Problem]
    count: int
    ideal: float | None  # the optimum for the true distribution
    trials: int = 40


def _stock(individual: bool) -> Case:
    """Ten independent log-normal demands, to be met all at once, or each by itself."""
    cost, spread = np.linspace(1, 5, 10), np.linspace(0.6, 0.2, 10)

    def draw(rng: np.random.Generator, count: int) -> dr.Problem:
        demand, risk = rng.lognormal(0, spread, (count, 10)), {"epsilon": EPSILON, "radius": 0}
        groups = np.arange(10).reshape(-1, 1 if individual else 10)
        return dr.Problem(
            cost, chance=[dr.ChanceConstraint(constants=demand[:, own], B=np.eye(10)[own], **risk) for own in groups]
        )

    def total(scores: np.ndarray) -> float:
        return cost @ np.exp(spread * scores)

    if individual:
        return Case(draw, 300, total(np.full(10, stats.norm.isf(EPSILON))))
    holds = {"type": "ineq", "fun": lambda scores: stats.norm.logcdf(scores).sum() - np.log1p(-EPSILON)}
    return Case(draw, 1000, optimize.minimize(total, np.full(10, 3.0), constraints=holds, tol=1e-10).fun)


def _portfolio(crashes: float, count: int, assets: int) -> Case:
    """Gaussian losses of which at most 2 may be suffered. In a crash, each asset loses more by its own amount."""
    rng = np.random.default_rng(assets)
    gain, spread, fall = (
        rng.uniform(0.2, 0.6, assets),
        assets / 15 * rng.uniform(1, 3, assets),
        rng.uniform(0, 6, assets),
    )

    def draw(rng: np.random.Generator, count: int) -> dr.Problem:
        lost = rng.normal(-gain, spread, (count, assets)) + (rng.random((count, 1)) < crashes) * fall
        return dr.Problem(-gain, chance=dr.ChanceConstraint(coefficients=lost, b=2, epsilon=EPSILON, radius=0))

    def room(x: np.ndarray) -> float:
        scores = (2 + gain @ x - np.array([0, fall @ x])) / np.linalg.norm(spread * x)
        return np.log(EPSILON) - np.log(np.array([1 - crashes, crashes]) @ stats.norm.sf(scores))

    # A weak asset is capped, so that the optimum is finite.
    def capped(rng: np.random.Generator, count: int) -> dr.Problem:
        return edited(draw(rng, count), upper=np.full(assets, 0.2))

    settings = {"bounds": [(0, 0.2)] * assets, "constraints": {"type": "ineq", "fun": room}, "tol": 1e-10}
    ideal = optimize.minimize(lambda x: -gain @ x, np.full(assets, 0.5 / assets), options={"maxiter": 900}, **settings)
    assert ideal.success
    return Case(capped, count, ideal.fun)


def _grid() -> Case:
    """Its distribution is that of a fixed set of errors."""
    whole = applications.grid(1, 20_000, free_shares=True)
    errors = statement_of(whole.chance[0]).samples.T

    def draw(rng: np.random.Generator, count: int) -> dr.Problem:
        drawn = errors if count == FRESH else rng.choice(errors, count)
        return edited(whole, chance=(whole.chance[0].replace(samples=drawn),))

    return Case(draw, 1000, None, trials=8)


CASES = {
    "stock, 10 demands": partial(_stock, False),
    "the same, 10 constraints": partial(_stock, True),
    "portfolio, 60 assets": partial(_portfolio, 0.0, 200, 60),
    "portfolio with crashes": partial(_portfolio, 0.07, 1000, 15),
    "grid with free shares": _grid,
}


def _by_radius(problem: dr.Problem) -> dr.Result | None:
    method = "cvar" if len(problem.c) < 100 else "robust"  # the grid's rows differ in norm
    return dr.select_radius(problem, method=method, confidence=0.95, threads=1, progress=False).result


def _by_scenarios(problem: dr.Problem) -> dr.Result:
    """Every sample must hold."""
    return dr.solve(edited(problem, chance=tuple(each.replace(radius=0) for each in problem.chance)), "robust")


def _cell(case: Case, fresh: dr.Problem, runs: list[tuple[float, dr.Result | None]]) -> str:
    plans = [result for _, result in runs if result is not None and result.x is not None]
    if not plans:
        return f"no plan in {len(runs)}"
    safe = sum(all(each.violation(plan.x) <= EPSILON for each in fresh.chance) for plan in plans)
    mean = np.mean([plan.objective for plan in plans])
    cost = f"cost {mean:,.0f}" if case.ideal is None else f"{(mean - case.ideal) / abs(case.ideal):.1%}"
    missing = f" ({len(runs) - len(plans)} with no plan)" if len(plans) < len(runs) else ""
    return f"{safe} of {len(runs)}{missing}; {cost}; {np.mean([seconds for seconds, _ in runs]):.2f} s"


def certified(quick: bool) -> str:
    lines = []
    for label, make in CASES.items():
        case, rng, cells = make(), np.random.default_rng(0), []
        fresh, problems = case.draw(rng, FRESH), [case.draw(rng, case.count) for _ in range(case.trials)]
        # select_radius takes about a hundred solves, so it gets a quarter of the trials.
        for route, share in ((dr.certify, 1), (_by_radius, 4), (_by_scenarios, 1)):
            if route is _by_radius and len(fresh.chance) > 1:
                cells.append("takes one constraint")
                continue
            with ThreadPoolExecutor(2) as pool:
                runs = list(pool.map(partial(timed, route), problems[: 2 if quick else case.trials // share]))
            cells.append(_cell(case, fresh, runs))
        lines.append([label, f"{case.count:,}", *cells])
        print(*lines[-1], sep=" | ", flush=True)
    return table(["meets ε; regret; time", "N", "`certify`", "`select_radius`", "the scenario approach"], lines)
