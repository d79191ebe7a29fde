"""Converting a model, against the time that its language takes to prepare it for a solver."""

import tempfile

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import drccp_ir.cvxpy as drx
import drccp_ir.pyomo as drp
from measure import table, timed

RISK = {"epsilon": 0.1, "radius": 0.01}
FARMS, SAMPLES = 8, 50


def _cvxpy_rows(kind: str, count: int) -> tuple[cp.Minimize, list, cp.Parameter]:
    rng, x, share = np.random.default_rng(1), cp.Variable(count, nonneg=True), cp.Variable(count)
    random = cp.Parameter(count if kind == "own" else FARMS)
    random.value = np.ones(random.size)
    if kind == "own":
        rows = [cp.multiply(random, share) + sparse.random_array((count, count), density=3 / count, rng=rng) @ x >= 1]
    elif kind == "shared":
        rows = [rng.normal(size=(count, FARMS)) @ random - cp.sum(random) * share <= x]
    else:
        rows = [random[at % FARMS] * share[at] <= x[at] for at in range(count)]
    return cp.Minimize(cp.sum(x)), rows, random


def _in_cvxpy(kind: str, count: int) -> tuple[float, float]:
    objective, rows, _ = _cvxpy_rows(kind, count)
    # Its quicker way: with the parameters as numbers.
    theirs = timed(lambda: cp.Problem(objective, rows).get_problem_data(cp.CLARABEL, ignore_dpp=True))[0]
    objective, rows, random = _cvxpy_rows(kind, count)
    samples = {random: np.random.default_rng(2).normal(size=(SAMPLES, random.size))}
    return timed(lambda: drx.convert(cp.Problem(objective, [drx.Chance(rows, samples=samples, **RISK)])))[0], theirs


def _in_pyomo(count: int) -> tuple[float, float]:
    rng, m = np.random.default_rng(1), pyo.ConcreteModel()
    m.x, m.share = pyo.Var(range(count), bounds=(0, None)), pyo.Var(range(count))
    m.error, effects = pyo.Param(range(FARMS), mutable=True, initialize=1), rng.normal(size=(count, FARMS)).tolist()
    m.total, m.cost = pyo.Expression(expr=sum(m.error.values())), pyo.Objective(expr=sum(m.x.values()))
    m.rows = pyo.Constraint(
        range(count),
        rule=lambda m, at: sum(v * m.error[k] for k, v in enumerate(effects[at])) - m.total * m.share[at] <= m.x[at],
    )
    with tempfile.TemporaryDirectory() as folder:
        theirs = timed(m.write, f"{folder}/model.lp")[0]
    drp.add_chance(m, "all", m.rows, samples=[(m.error, rng.normal(size=(SAMPLES, FARMS)))], **RISK)
    return timed(drp.convert, m)[0], theirs


def conversion(quick: bool) -> str:
    count = 500 if quick else 10_000
    runs = {
        "CVXPY, a random entry for each row": _in_cvxpy("own", count),
        f"CVXPY, {FARMS} entries in every row": _in_cvxpy("shared", count),
        "CVXPY, each row an object of its own": _in_cvxpy("scalar", count),
        f"Pyomo, {FARMS} entries in every row": _in_pyomo(count),
    }
    rows = [[label, f"{ours:.2f} s", f"{theirs:.2f} s"] for label, (ours, theirs) in runs.items()]
    return table([f"{count:,} rows", "`convert`", "the language's own preparation"], rows)
