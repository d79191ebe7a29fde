"""Solving a CVXPY problem, and putting a point into its variables."""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.cvxpy.conversion import columns_of, converted
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_array
from drccp_ir.solving.converted import solve_converted
from drccp_ir.solving.result import Result, Status, StopReason

_STATUSES = {Status.OPTIMAL: cp.OPTIMAL, Status.INFEASIBLE: cp.INFEASIBLE, Status.UNBOUNDED: cp.UNBOUNDED}


def solve(problem: Any, method: str = "exact", **options: Any) -> Result:
    """Solve a CVXPY problem that has chance constraints, and set its variables, its value and its status.

    A point that is not proved optimal has the status "user_limit" after a limit, and otherwise
    "optimal_inaccurate". With no point and no verdict it is "user_limit", and every value is None.

    Args:
        problem: a cp.Problem, with any number of Chance constraints.
        method: as for drccp_ir.solve.
        **options: those of drccp_ir.solve. The time limit includes the conversion.

    Returns:
        The result, over the variables of ``convert(problem)``.

    Raises:
        DrccpError: a part of the model cannot be held, or an option is not valid.
    """
    result = solve_converted(lambda: converted(problem), method, options)[1]
    _unpack(problem, result.x, _status(result), result.bound)
    return result


def load(problem: Any, point: Any) -> None:
    """Put a point of the converted problem into the variables, and set the problem's value and status.

    Args:
        problem: the cp.Problem that was converted.
        point: a Result; or values in the converted problem's order, which get the status "optimal_inaccurate".

    Raises:
        DrccpError: the point has too few values.
    """
    if isinstance(point, Result):
        _unpack(problem, point.x, _status(point), point.bound)
    else:
        _unpack(problem, as_array("point", point), cp.OPTIMAL_INACCURATE, np.nan)


def _status(result: Result) -> str:
    if result.status == Status.FEASIBLE and result.stop_reason not in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED):
        return cp.OPTIMAL_INACCURATE
    return _STATUSES.get(result.status, cp.USER_LIMIT)


def _unpack(problem: Any, x: Array | None, status: str, bound: float) -> None:
    """Assigning to ``value`` would reject a non-negative variable that is a hair below zero."""
    columns = columns_of(problem)
    if x is not None and (x.ndim != 1 or len(x) < columns.count):
        raise InputError(f"point must have at least {columns.count} values, one per variable; got shape {x.shape}")
    values = {each.id: None if x is None else np.array(x[columns.places_of(each)]) for each in columns.variables}
    if status == cp.UNBOUNDED:
        bound = np.inf if isinstance(problem.objective, cp.Maximize) else -np.inf
    for constraint in problem.constraints:  # an earlier solve's prices are not those of this point
        for dual in constraint.dual_variables:
            dual.save_value(None)
    problem.unpack(SimpleNamespace(status=status, opt_val=bound, primal_vars=values, dual_vars={}, attr={}))
