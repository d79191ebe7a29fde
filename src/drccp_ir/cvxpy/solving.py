"""Solving a CVXPY problem, and putting a point into its variables."""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats

from drccp_ir.arrays import Array
from drccp_ir.calibration.certify import certify as certify_problem
from drccp_ir.cvxpy.conversion import columns_of, converted
from drccp_ir.cvxpy.evaluation import CvxpyModel
from drccp_ir.cvxpy.losses import losses_in
from drccp_ir.cvxpy.samples import Data, checked_data
from drccp_ir.cvxpy.terms import dense
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_array
from drccp_ir.model.parameters import per_constraint, sample_pairs
from drccp_ir.solving import solve as solving
from drccp_ir.solving.converted import audited, checked_options, solve_converted, timed
from drccp_ir.solving.result import Result, Status, StopReason

# CVXPY's keywords that only concern its own compiler and its logs.
_WITHOUT_EFFECT = "canon_backend", "enforce_dpp", "ignore_dpp", "solver_verbose", "bibtex"
_STATUSES = {Status.OPTIMAL: cp.OPTIMAL, Status.INFEASIBLE: cp.INFEASIBLE, Status.UNBOUNDED: cp.UNBOUNDED}


def solve(problem: Any, method: str = "exact", **options: Any) -> Result:
    """Solve a CVXPY problem that has chance constraints or losses, and set its variables, its value and its status.

    A point that is not proved optimal has the status "user_limit" after a limit, and otherwise
    "optimal_inaccurate". With no point and no verdict it is "user_limit", and every value is None.

    Args:
        problem: a cp.Problem, with any number of Chance constraints, States and losses.
        method: as for drccp_ir.solve.
        **options: those of drccp_ir.solve. The time limit includes the conversion. ``start`` needs values for the
            problem's own variables only. ``prices`` sets each affine constraint's dual value. Unless ``warm_start`` is
            False, a search that is not convex begins from the variables' values.

    Returns:
        The result, over the variables of ``convert(problem)``.

    Raises:
        DrccpError: a part of the model cannot be held, or an option is not valid.
    """
    options = {key: value for key, value in options.items() if key not in _WITHOUT_EFFECT}
    is_warm = options.pop("warm_start", True)
    options = checked_options(options, solving.solve)
    model, options = timed(lambda: converted(problem, keeps_rows=bool(options.get("prices"))), options)
    values = [each.value for each in problem.variables()] if is_warm else [None]
    last = None if any(each is None for each in values) else np.concatenate([dense(each).ravel() for each in values])
    return _unpacked(problem, model, solve_converted(model, method, options, last))


def certify(problem: Any, confidence: float = 0.95, **options: Any) -> Result:
    """Find a certified plan for a CVXPY problem, and set its variables, its value and its status.

    Args:
        problem: a cp.Problem, with one Chance constraint or more. They need no radius.
        confidence: as for drccp_ir.certify.
        **options: those of drccp_ir.certify. ``validation`` is shaped like a Chance's ``samples``, or is a list of
            those for several.

    Returns:
        The result, over the variables of ``convert(problem)``. A plan has CVXPY's status "optimal_inaccurate".

    Raises:
        DrccpError: a part of the model cannot be held, an option is not valid, or the samples are too few.
    """
    model, options = timed(lambda: converted(problem), checked_options(options, certify_problem))
    if options.get("validation") is not None:
        given = per_constraint(options["validation"], len(model.chances))
        options["validation"] = [_in_order(own, chance.data) for own, (chance, _) in zip(given, model.chances)]
    return _unpacked(problem, model, audited(model, certify_problem(model.problem, confidence, **options)))


def _in_order(samples: Any, data: Data) -> Array:
    given = {
        parameter.id: (parameter, values) for parameter, values in sample_pairs(samples) if hasattr(parameter, "id")
    }
    if missing := [each.name() for each in data.random if each.id not in given]:
        raise InputError(f"validation has no samples of {missing[0]}")
    return checked_data([given[each.id] for each in data.random], None, None).samples


def _unpacked(problem: Any, model: CvxpyModel, result: Result) -> Result:
    _unpack(problem, result.x, _status(result), result.bound)
    start, sign = 0, 1.0 if model.problem.maximize else -1.0
    for constraint in model.affine if result.prices is not None else ():
        assert result.prices is not None
        prices, start = result.prices.rows[start : start + constraint.size], start + constraint.size
        constraint.dual_variables[0].save_value(sign * prices.reshape(constraint.shape, order="F") + 0.0)
    problem._solver_stats = SolverStats(f"drccp on {result.solver}", result.time, extra_stats=result)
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
    for variable in columns.variables if x is not None else ():
        variable.save_value(values[variable.id])
    for column, loss in enumerate(losses_in(problem), columns.count):
        loss.remember(None if x is None or column >= len(x) else float(x[column]))
    problem.unpack(SimpleNamespace(status=status, opt_val=bound, primal_vars=values, dual_vars={}, attr={}))
