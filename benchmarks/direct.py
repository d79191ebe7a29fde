"""Peers that hand one model to one solver, with its default settings and one thread."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import highspy
import numpy as np
import pyscipopt

import drccp_ir as dr
from drccp_ir.model.chance import form_of

_SAFE_SAMPLES = 100


@dataclass(frozen=True)
class Run:
    """As much of a Result as the tables need."""

    status: str
    objective: float | None
    bound: float
    time: float

    @property
    def gap(self) -> float:
        return np.inf if not self.objective else abs(self.bound - self.objective) / abs(self.objective)


def side_by_side(*calls: Callable[[], object]) -> list:
    """Each on a core of its own, at the same moment, so that they meet the same load."""
    with ThreadPoolExecutor(2) as pool:
        return [future.result() for future in [pool.submit(call) for call in calls]]


def _written(problem: dr.Problem, folder: str, method: str, **options: object) -> str:
    dr.write(dr.compile(problem, method), f"{folder}/model.mps", **options)
    return f"{folder}/model.mps"


def on_highs(problem: dr.Problem, limit: float, method: str = "exact") -> Run:
    """The compiled model in one call. For right-hand uncertainty that is the published quantile model."""
    highs = highspy.Highs()
    for option in {"output_flag": False, "threads": 1, "time_limit": float(limit)}.items():
        highs.setOptionValue(*option)
    with tempfile.TemporaryDirectory() as folder:
        highs.readModel(_written(problem, folder, method, accuracy=1e-4))
    started = time.perf_counter()
    highs.run()
    status, info = highs.modelStatusToString(highs.getModelStatus()).lower(), highs.getInfo()
    objective = info.objective_function_value if highs.getSolution().value_valid else None
    return Run(status, objective, info.mip_dual_bound, time.perf_counter() - started)


def on_scip(problem: dr.Problem, limit: float, method: str = "exact") -> Run:
    """The compiled model with its cones as they are."""
    model = pyscipopt.Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        model.readProblem(_written(problem, folder, method, cones="quadratic"))
    return _optimise(model, limit, with_local_solver=problem.chance[0].sample_count <= _SAFE_SAMPLES)


def on_gurobi(problem: dr.Problem, limit: float) -> Run:
    """The paper's model, with its cone linearised to fit the licence that comes with the wheel."""
    import gurobipy

    with (
        gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "TimeLimit": limit}) as env,
        tempfile.TemporaryDirectory() as folder,
    ):
        model = gurobipy.read(_written(problem, folder, "bigm", accuracy=1e-4), env)
        model.optimize()
        return Run(
            "optimal" if model.Status == gurobipy.GRB.OPTIMAL else "stopped",
            model.ObjVal if model.SolCount else None,
            model.ObjBound,
            model.Runtime,
        )


def non_convex_on_scip(problem: dr.Problem, limit: float) -> Run:
    """The exact model for rows that differ in norm: slack ≥ distance · norm for every kept sample, with the 2-norm."""
    model, (chance,) = pyscipopt.Model(), problem.chance
    model.hideOutput()
    x = [
        model.addVar(lb=lower, ub=upper, obj=cost)
        for lower, upper, cost in zip(problem.lower, problem.upper, problem.c)
    ]
    model.addObjoffset(problem.offset)

    def linear(line: np.ndarray, constant: float = 0.0) -> object:
        return pyscipopt.quicksum(line[at] * x[at] for at in np.flatnonzero(line)) + constant

    def column(line: np.ndarray, constant: float = 0.0) -> object:
        model.addCons((value := model.addVar(lb=None)) == linear(line, constant))
        return value

    for line, lower, upper in zip(problem.rows.matrix(len(x)).toarray(), problem.rows.lower, problem.rows.upper):
        model.addCons(pyscipopt.ExprCons(linear(line), max(lower, -1e20), min(upper, 1e20)))
    form, count = form_of(chance, len(x)), chance.sample_count
    budget, transport = round(chance.epsilon * count), count * chance.radius
    largest, dropped = model.addVar(ub=transport), [model.addVar(vtype="B") for _ in range(count)]
    profile = [model.addVar(ub=transport) for _ in range(count)]
    model.addCons(pyscipopt.quicksum(dropped) <= budget - 1)
    model.addCons(pyscipopt.quicksum(profile) - (count - budget) * largest >= transport)
    for distance, drop in zip(profile, dropped):
        model.addCons(distance <= largest)
        model.addCons(distance <= transport * (1 - drop))
    for row in range(form.row_count):
        entries = slice(form.pointer[row], form.pointer[row + 1])
        gradient = [column(line[:-1], line[-1]) for line in form.gradient_lines(row)]
        side, norm, samples = (
            column(form.B[[row]].toarray()[0], form.b[row]),
            model.addVar(),
            form.samples[form.coordinate[entries]],
        )
        model.addCons(pyscipopt.quicksum(entry * entry for entry in gradient) <= norm * norm)
        # No entry of a gradient passes 2 in size, and the certain side is never negative.
        for sample, distance, drop in zip(samples.T, profile, dropped):
            loss = pyscipopt.quicksum(value * entry for value, entry in zip(sample, gradient))
            model.addCons(side - loss + 2 * np.abs(sample).sum() * drop >= distance * norm)
    return _optimise(model, limit)


def _optimise(model: pyscipopt.Model, limit: float, with_local_solver: bool = True) -> Run:
    # Its local solver for non-linear programs corrupted the heap on our compiled models with more samples.
    model.setParams({"limits/time": limit, "limits/gap": 1e-4, "nlp/disable": not with_local_solver})
    model.optimizeNogil()
    status = "optimal" if model.getStatus() in ("optimal", "gaplimit") else "stopped"
    return Run(status, model.getObjVal() if model.getNSols() else None, model.getDualbound(), model.getSolvingTime())
