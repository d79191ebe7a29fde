"""Solving a Pyomo model, directly or through its SolverFactory, and putting a point into its variables."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from drccp_ir.arrays import Array
from drccp_ir.model.checks import as_array, as_point
from drccp_ir.pyomo.conversion import converted
from drccp_ir.solving.converted import solve_converted
from drccp_ir.solving.result import Result, Status, StopReason

_VERDICTS = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
}
_STOPS = {
    StopReason.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    StopReason.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    StopReason.SOLVER_FAILURE: (SolverStatus.error, TerminationCondition.solverFailure),
    StopReason.INTERNAL_ERROR: (SolverStatus.error, TerminationCondition.internalSolverError),
}


def solve(model: Any, method: str = "exact", **options: Any) -> Result:
    """Solve a Pyomo model that has chance constraints, and set its variables; to None, if there is no point.

    Args:
        model: a ConcreteModel, with any number of chance constraints from ``add_chance``.
        method: as for drccp_ir.solve.
        **options: those of drccp_ir.solve. The time limit includes the conversion.

    Returns:
        The result, over the variables of ``convert(model)``.

    Raises:
        DrccpError: a part of the model cannot be held, or an option is not valid.
    """
    ours, result = solve_converted(lambda: converted(model), method, options)
    _assign(model, ours.variables, result.x)
    return result


def load(model: Any, point: Any) -> None:
    """Put a point of the converted problem into the model's variables.

    Args:
        model: the model that was converted, with the same parts active and the same variables fixed.
        point: a Result, or one value for each variable of the converted problem.

    Raises:
        DrccpError: the point has the wrong number of values.
    """
    variables, x = converted(model).variables, point.x if isinstance(point, Result) else as_array("point", point)
    _assign(model, variables, None if x is None else as_point("point", x, len(variables)))


def _assign(model: Any, variables: Sequence[Any], x: Array | None) -> None:
    for suffix in model.component_data_objects(pyo.Suffix, active=True):
        if suffix.import_enabled():  # an earlier solve's prices are not those of this point
            suffix.clear_all_values()
    for variable, value in zip(variables, [None] * len(variables) if x is None else x.tolist()):
        variable.set_value(value, skip_validation=True)


@pyo.SolverFactory.register("drccp", doc="Wasserstein distributionally robust chance constraints")
class FactorySolver:
    """``options`` are those of ``solve``, with ``method``. After a solve, ``result`` is our own Result."""

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**{**(options or {}), **more})
        self.result: Result | None = None

    def __enter__(self) -> "FactorySolver":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        **more: Any,
    ) -> Any:
        given = {"verbose": tee, "time_limit": timelimit, **self.options, **(options or {}), **more}
        ours, self.result = solve_converted(lambda: converted(model), given.pop("method", "exact"), given)
        results = _as_results(self.result, ours.problem.maximize)
        if load_solutions:
            _assign(model, ours.variables, self.result.x)
        elif self.result.x is not None:
            _add_solution(results, ours.variables, self.result.x, self.result.status)
        return results


def _add_solution(results: Any, variables: Sequence[Any], x: Array, status: Status) -> None:
    """In the form that ``model.solutions.load_from`` takes."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if status == Status.OPTIMAL else SolutionStatus.feasible
    for variable, value in zip(variables, x.tolist()):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols
    if results.solver.status == SolverStatus.error:  # Pyomo would refuse to load the point, which is verified
        results.solver.status = SolverStatus.warning


def _as_results(result: Result, maximize: bool) -> Any:
    unproved = TerminationCondition.unknown if result.x is None else TerminationCondition.feasible
    outcome = _VERDICTS.get(result.status) or _STOPS.get(result.stop_reason, (SolverStatus.warning, unproved))
    results = SolverResults()
    results.solver.name, results.solver.wallclock_time, results.solver.message = "drccp", result.time, result.message
    results.solver.status, results.solver.termination_condition = outcome
    ends = (result.objective, result.bound) if maximize else (result.bound, result.objective)
    results.problem.lower_bound, results.problem.upper_bound = ends
    results.problem.sense = pyo.maximize if maximize else pyo.minimize
    return results
