"""Solving a Pyomo model, directly or through its SolverFactory, and putting a point into its variables."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from drccp_ir.arrays import Array
from drccp_ir.calibration.certify import certify as certify_problem
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_array, as_point
from drccp_ir.model.parameters import per_constraint
from drccp_ir.pyomo.chance import Data, checked_data
from drccp_ir.pyomo.conversion import converted
from drccp_ir.pyomo.evaluation import PyomoModel
from drccp_ir.solving import solve as solving
from drccp_ir.solving.converted import audited, checked_options, solve_converted, timed
from drccp_ir.solving.result import Result, Status, StopReason

# Pyomo's keywords that only concern logs, timing or the files of other solvers.
_WITHOUT_EFFECT = [
    "keepfiles",
    "symbolic_solver_labels",
    "logfile",
    "solnfile",
    "report_timing",
    "timer",
    "io_options",
    "tmpdir",
    "working_dir",
    "file_determinism",
    "skip_trivial_constraints",
    "output_fixed_variable_bounds",
    "save_results",
    "solver_io",
]
_SPELLINGS = {"mipgap": "gap", "rel_gap": "gap"}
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
    """Solve a Pyomo model that has chance constraints or losses, and set its variables; to None, if there is no point.

    Args:
        model: a ConcreteModel, with any number of chance constraints from ``add_chance``.
        method: as for drccp_ir.solve.
        **options: those of drccp_ir.solve. The time limit includes the conversion. An import Suffix named ``dual``
            turns ``prices`` on, and gets those of the rows. Unless ``warmstart`` is False, a search that is not convex
            begins from the variables' values.

    Returns:
        The result, over the variables of ``convert(model)``.

    Raises:
        DrccpError: a part of the model cannot be held, or an option is not valid.
    """
    ours, result = _solved(model, method, options)
    _assign(model, ours.variables, result.x, _duals(ours, result))
    return result


def certify(model: Any, confidence: float = 0.95, **options: Any) -> Result:
    """Find a certified plan for a Pyomo model, and set its variables; to None, if there is no plan.

    Args:
        model: a ConcreteModel, with one chance constraint or more. They need no radius.
        confidence: as for drccp_ir.certify.
        **options: those of drccp_ir.certify. ``validation`` is shaped like the ``samples`` of add_chance, or is a list
            of those for several constraints.

    Returns:
        The result, over the variables of ``convert(model)``.

    Raises:
        DrccpError: a part of the model cannot be held, an option is not valid, or the samples are too few.
    """
    ours, options = timed(lambda: converted(model), checked_options(options, certify_problem))
    if options.get("validation") is not None:
        given = per_constraint(options["validation"], len(ours.chances))
        options["validation"] = [_in_order(model, own, data) for own, (data, _, _) in zip(given, ours.chances)]
    result = audited(ours, certify_problem(ours.problem, confidence, **options))
    _assign(model, ours.variables, result.x)
    return result


def _in_order(model: Any, samples: Any, data: Data) -> Array:
    given = checked_data(model, samples, None, None)
    places = {id(member): at for at, member in enumerate(given.random)}
    if missing := [member.name for member in data.random if id(member) not in places]:
        raise InputError(f"validation has no samples of {missing[0]}")
    return given.samples[:, [places[id(member)] for member in data.random]]


def _solved(model: Any, method: str, options: dict[str, Any]) -> tuple[PyomoModel, Result]:
    options = dict(options)
    is_warm = options.pop("warmstart", True)
    ours, options = timed(lambda: converted(model), checked_options(options, solving.solve))
    options.setdefault("prices", _dual_suffix(model) is not None)
    last = np.array([each.value for each in ours.variables], float) if is_warm else None
    return ours, solve_converted(ours, method, options, last)


def _dual_suffix(model: Any) -> Any:
    suffix = model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.active and suffix.import_enabled() else None


def _duals(ours: PyomoModel, result: Result) -> list[tuple[Any, float]]:
    return [] if result.prices is None else list(zip(ours.linear, result.prices.rows.tolist()))


def load(model: Any, point: Any) -> None:
    """Put a point of the converted problem into the model's variables.

    Args:
        model: the model that was converted, with the same parts active and the same variables fixed.
        point: a Result, or one value for each variable of the converted problem.

    Raises:
        DrccpError: the point has the wrong number of values.
    """
    variables = converted(model).variables
    x = point.x if isinstance(point, Result) else as_array("point", point)
    _assign(model, variables, None if x is None else as_point("point", x, len(variables)))


def _assign(model: Any, variables: Sequence[Any], x: Array | None, duals: Sequence[tuple[Any, float]] = ()) -> None:
    for suffix in model.component_data_objects(pyo.Suffix, active=True):
        if suffix.import_enabled():  # an earlier solve's prices are not those of this point
            suffix.clear_all_values()
    for row, price in duals if _dual_suffix(model) is not None else ():
        model.dual[row] = price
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

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("drccp-ir").split(".")[:3])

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
        given |= given.pop("solver_options", None) or {}
        if unknown := set(given.pop("suffixes", None) or ()) - {"dual"}:
            raise InputError(f"suffixes: only 'dual' is supported, not {min(unknown)!r}")
        given = {_SPELLINGS.get(key, key): value for key, value in given.items() if key not in _WITHOUT_EFFECT}
        ours, self.result = _solved(model, given.pop("method", "exact"), given)
        results, duals = _as_results(self.result, ours.problem.maximize), _duals(ours, self.result)
        if load_solutions:
            _assign(model, ours.variables, self.result.x, duals)
        elif self.result.x is not None:
            _add_solution(results, ours.variables, self.result.x, self.result.status, duals)
        return results


def _add_solution(
    results: Any, variables: Sequence[Any], x: Array, status: Status, duals: Sequence[tuple[Any, float]]
) -> None:
    """In the form that ``model.solutions.load_from`` takes."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if status == Status.OPTIMAL else SolutionStatus.feasible
    for variable, value in zip(variables, x.tolist()):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    for row, price in duals:
        symbols.addSymbol(row, row.name)
        solution.constraint[row.name] = {"Dual": price}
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
