"""The conformance suite for solver backends: python -m drccp_ir.backend.conformance NAME"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import GrowingLp, Settings, Solver, Verdict, WarmSolver
from drccp_ir.backend.registry import load_solver
from drccp_ir.ir import Cones, Program, Rows
from drccp_ir.ir.program import Squares
from drccp_ir.ir.rows import make_rows, rows_from_matrix, violated
from drccp_ir.tolerances import CLEARLY_VIOLATED

__all__ = ["CHECKS", "Inapplicable", "run_suite"]

_INF = np.inf
_AGREEMENT = 1e-4  # of values that are near 10


class Inapplicable(Exception):
    """The solver does not offer what a check is about."""


def _program(cost: Any, bounds: Any, matrix: Any, sides: Any, integer: Any = False, **more: Any) -> Program:
    rows = rows_from_matrix(sparse.csr_array(np.array(matrix, dtype=float)), *sides)
    lower, upper = (np.full(len(cost), side, dtype=float) for side in bounds)
    return Program(np.array(cost, dtype=float), lower, upper, np.full(len(cost), integer, dtype=bool), rows, **more)


@dataclass(frozen=True)
class _SumAtMostOne:
    def separate(self, point: Array) -> Rows:
        return violated(make_rows(1, ([[0, 1]], 1.0), upper=1), point, CLEARLY_VIOLATED)


_LP = _program(
    [-1, -2, 1], ([0, -_INF, -3], [4, 3, -1]), [[1, 1, 0], [1, -1, 0], [1, 0, 1]], ([-_INF, -1, -1], [4, 1, -1])
)
_MILP = _program([-5, -4], (0, 9), [[6, 4], [1, 2]], (-_INF, [24, 6]), integer=True)
_CONE = _program(
    [-1, -1, 0], ([-9, -9, 0], 9), [[0, 0, 1]], (-_INF, 2.5), cones=(Cones(np.array([2]), np.array([[0, 1]])),)
)
_SQUARE = _program([-6, 2], ([-9, 0], [9, _INF]), [[1, 0]], (-_INF, 5), squares=Squares(np.array([1]), np.array([0])))


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise AssertionError(what)


def _require_near(found: Any, expected: Any, what: str) -> None:
    _require(np.allclose(found, expected, rtol=0, atol=_AGREEMENT), f"{what} is {found}, not {expected}")


def _solves(program: Program, needs: tuple[str, ...], expected: float | Verdict, solver: Solver) -> None:
    if not all(getattr(solver.abilities, need) for need in needs):
        try:
            solver.solve(program, Settings())
        except Exception:
            return
        raise AssertionError(f"it does not declare {' and '.join(needs)}, so it must raise an error, and not answer")
    outcome = solver.solve(program, Settings())
    verdict = expected if isinstance(expected, Verdict) else Verdict.OPTIMAL
    _require(outcome.verdict == verdict, f"the verdict is {outcome.verdict}, not {verdict}")
    if not isinstance(expected, Verdict):
        _require(outcome.point is not None, "there is no point")
        point = cast(Array, outcome.point)
        _require_near([program.cost @ point, outcome.bound], [expected] * 2, "(objective, bound)")
        _require((program.rows.violation(point) < CLEARLY_VIOLATED).all(), "the point violates a row")


def _keeps_points_below_a_cutoff(solver: Solver) -> None:
    if not solver.abilities.integers:
        raise Inapplicable("no integers")
    _require_near(solver.solve(_MILP, Settings(cutoff=-19.5, start=np.array([9.0, 9.0]))).bound, -20, "the bound")
    beyond = solver.solve(_MILP, Settings(cutoff=-20.5))
    is_valid = beyond.verdict == Verdict.OPTIMAL and -20.5 <= beyond.bound <= -20 + _AGREEMENT
    _require(is_valid or beyond.verdict == Verdict.INFEASIBLE, f"beyond the optimum it gives {beyond}")


def _reports_valid_progress(solver: Solver) -> None:
    if not solver.abilities.integers:
        raise Inapplicable("no integers")
    points, bounds = list[Array](), list[float]()
    outcome = solver.solve(_MILP, Settings(on_point=points.append, on_bound=bounds.append, second_opinion=True))
    _require_near(outcome.bound, -20, "the bound of a second opinion")
    _require(all(len(point) == 2 for point in points), "on_point was given a point of the wrong length")
    _require(max(bounds, default=-_INF) <= -20 + _AGREEMENT, "on_bound was given a bound above the optimum")


def _gives_signed_duals(solver: Solver) -> None:
    program = _program([1, -1], (-9, 9), [[2, 0], [0, 4], [1, 1]], ([2, -3, -_INF], [7, 8, 20]))
    outcome = (
        solver.open_lp(program).solve(_INF) if isinstance(solver, WarmSolver) else solver.solve(program, Settings())
    )
    if outcome.duals is None:
        raise Inapplicable("no duals, so its LP bounds are taken on its word")
    _require_near(outcome.duals, [0.5, -0.25, 0], "duals")


def _follows_edits(solver: Solver) -> None:
    if not isinstance(solver, WarmSolver):
        raise Inapplicable("no warm LPs")
    lp = solver.open_lp(_LP)
    values = [lp.solve(_INF).bound]
    lp.add_rows(make_rows(2, ([0, 1], 1.0), lower=[0, 1], upper=[4, 1.5]))
    values.append(lp.solve(_INF).bound)
    lp.delete_rows(np.array([4]))
    values.append(lp.solve(_INF).bound)
    _require_near(values, [-9, -8, -9], "the optimum before adding rows, after it, and after deleting one")
    lp.set_bounds(np.array([0]), np.array([3.0]), np.array([4.0]))
    _require(lp.solve(_INF).verdict == Verdict.INFEASIBLE, "new bounds did not make it infeasible")


def _grows(solver: Solver) -> None:
    if not isinstance(solver, WarmSolver) or not isinstance(growing := (lp := solver.open_lp(_LP)), GrowingLp):
        raise Inapplicable("no growing LPs")
    lp.solve(_INF)
    growing.add_columns(np.zeros(1), np.array([5.0]))
    growing.set_costs(np.array([3]), np.array([-1.0]))
    lp.add_rows(make_rows(1, ([[0, 3]], 1.0), upper=3))
    _require_near(lp.solve(_INF).bound, -10.5, "the optimum with a new column")


CHECKS: dict[str, Callable[[Solver], None]] = {
    "ranges, equalities and free columns": partial(_solves, _LP, (), -9),
    "infeasible": partial(_solves, _program([1], (0, 1), [[1]], (2, _INF)), (), Verdict.INFEASIBLE),
    "an empty row that cannot hold": partial(_solves, _program([1], (0, 1), [[0]], (1, _INF)), (), Verdict.INFEASIBLE),
    "unbounded": partial(_solves, _program([-1, 0], (0, [_INF, 1]), [[1, 1]], (1, _INF)), (), Verdict.UNBOUNDED),
    "integers": partial(_solves, _MILP, ("integers",), -20),
    "integers in no row": partial(_solves, _program([-1], (0, 5), [[0]], (-1, _INF), True), ("integers",), -5),
    "no integer point": partial(_solves, _program([1], (0, 1), [[4]], (1, 3), True), ("integers",), Verdict.INFEASIBLE),
    "a cone": partial(_solves, _CONE, ("cones",), -2.5 * np.sqrt(2)),
    "a cone and integers": partial(_solves, replace(_CONE, integer=np.array([1, 1, 0], bool)), ("integer_cones",), -3),
    "a quadratic objective": partial(_solves, _SQUARE, ("quadratic_objective",), -9),
    "lazy rows": partial(_solves, replace(_MILP, separator=_SumAtMostOne()), ("integers", "lazy_rows"), -5),
    "a cutoff and a start": _keeps_points_below_a_cutoff,
    "progress": _reports_valid_progress,
    "duals": _gives_signed_duals,
    "a warm LP": _follows_edits,
    "a growing LP": _grows,
}


def run_suite(solver: Solver | str) -> bool:
    """Run every check on a solver, and print one line for each.

    Args:
        solver: the backend, or the name that it is registered under.

    Returns:
        Whether none failed.
    """
    solver, failed = load_solver(solver) if isinstance(solver, str) else solver, 0
    for name, check in CHECKS.items():
        try:
            check(solver)
            print(f"passed   {name}")
        except Inapplicable as reason:
            print(f"skipped  {name}: {reason}")
        except Exception as error:
            print(f"FAILED   {name}: {type(error).__name__}: {error}")
            failed += 1
    return not failed


if __name__ == "__main__":
    sys.exit(__doc__ if len(sys.argv) != 2 else int(not run_suite(sys.argv[1])))
