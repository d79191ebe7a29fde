"""The checked arguments that solve and compile share."""

from dataclasses import replace
from typing import Any

from drccp_ir.backend.registry import AUTOMATIC, FOR_CURVES, require_solver_name
from drccp_ir.model.checks import as_count, as_finite, as_number
from drccp_ir.model.methods import make_instance
from drccp_ir.model.problem import Problem
from drccp_ir.passes.formulations.epi import require_integers
from drccp_ir.passes.formulations.formulate import require_size
from drccp_ir.search.job import Request
from drccp_ir.search.state.search import Options


def make_request(
    problem: Problem,
    method: str,
    solver: str,
    deadline: float,
    gap: Any,
    alpha: Any,
    max_nonzeros: Any,
    cuts_per_round: Any,
    *,
    in_full: bool = True,
) -> Request:
    instance = make_instance(problem, method, alpha, merges=not in_full and method != "bigm")
    require_solver_name(solver)
    require_size(instance, method, as_number("max_nonzeros", max_nonzeros, "a positive number", 1), in_full=in_full)
    if method == "epi":
        require_integers(instance)
    options = Options(method, cuts_per_round=as_count("cuts_per_round", cuts_per_round))
    solvers = AUTOMATIC if solver == "auto" else (solver,)
    if solver == "auto":
        options = replace(options, curve_solver=FOR_CURVES)
    return Request(instance, solvers, deadline, as_finite("gap", gap, non_negative=True), options)
