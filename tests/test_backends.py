"""One conformance suite for every solver backend. Each call runs in a worker, as it does in use."""

import textwrap
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import drccp_ir as dr
from cases import knapsack
from drccp_ir.backend.contract import Settings, Solver, Verdict
from drccp_ir.backend.registry import FILE_FORMATS, load_solver, registered
from drccp_ir.ir import Cones, Program
from drccp_ir.ir.rows import make_rows, rows_from_matrix
from drccp_ir.workers.process import run_in_worker

SOLVERS = sorted(set(registered()) - set(FILE_FORMATS))
INF = np.inf


def program_of(cost, lower, upper, matrix, row_lower, row_upper, integer=False, **more):
    columns = (np.array(part, dtype=float) for part in (cost, lower, upper))
    rows = rows_from_matrix(sparse.csr_array(np.array(matrix, dtype=float)), row_lower, row_upper)
    return Program(*columns, np.broadcast_to(integer, len(cost)).copy(), rows, **more)


class SumAtMostOne:
    def separate(self, point):
        rows = make_rows(1, ([[0, 1]], 1.0), upper=1)
        return rows.take(np.flatnonzero(rows.violation(point) > 1e-9))


LP = program_of([-1, -2, 1], [0, -INF, -3], [4, 3, -1], [[1, 1, 0], [1, -1, 0], [1, 0, 1]], [-INF, -1, -1], [4, 1, -1])
MILP = program_of([-5, -4], [0, 0], [9, 9], [[6, 4], [1, 2]], -INF, [24, 6], integer=True)
CONE = program_of(
    [-1, -1, 0], [-9, -9, 0], [9, 9, 9], [[0, 0, 1]], -INF, 2.5, cones=(Cones(np.array([2]), np.array([[0, 1]])),)
)
CASES = {
    "ranges, equalities and free columns": (LP, (), -9),
    "infeasible": (program_of([1], [0], [1], [[1]], 2, INF), (), Verdict.INFEASIBLE),
    "an empty row that cannot hold": (program_of([1], [0], [1], [[0]], 1, INF), (), Verdict.INFEASIBLE),
    "unbounded": (program_of([-1, 0], [0, 0], [INF, 1], [[1, 1]], 1, INF), (), Verdict.UNBOUNDED),
    "integers": (MILP, ("integers",), -20),
    "no integer point": (program_of([1], [0], [1], [[4]], 1, 3, integer=True), ("integers",), Verdict.INFEASIBLE),
    "a cone": (CONE, ("cones",), -2.5 * np.sqrt(2)),
    "a cone and integers": (replace(CONE, integer=np.array([True, True, False])), ("integer_cones",), -3),
    "lazy rows": (replace(MILP, separator=SumAtMostOne()), ("integers", "lazy_rows"), -5),
}


def _solve(_report, name, program, settings):
    return load_solver(name).solve(program, settings)


def solve(name, program, **settings):
    return run_in_worker(_solve, (name, program, Settings(**settings)))


def abilities(name):
    return registered()[name].load().abilities


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_a_program_is_solved_or_refused_by_name(name, case):
    program, needs, expected = CASES[case]
    if not all(getattr(abilities(name), need) for need in needs):
        with pytest.raises(ValueError, match=f"solver '{name}' cannot handle"):
            solve(name, program)
    elif isinstance(expected, Verdict):
        assert solve(name, program).verdict == expected
    else:
        outcome = solve(name, program)
        assert outcome.verdict == Verdict.OPTIMAL
        assert (program.cost @ outcome.point, outcome.bound) == pytest.approx((expected, expected), abs=1e-5)
        assert (program.rows.violation(outcome.point) < 1e-6).all()


@pytest.mark.parametrize("name", [name for name in SOLVERS if abilities(name).integers])
def test_a_cutoff_keeps_better_points_and_a_start_does_no_harm(name):
    assert solve(name, MILP, cutoff=-19.5, start=np.array([9.0, 9.0])).bound == pytest.approx(-20)
    beyond = solve(name, MILP, cutoff=-20.5)
    assert beyond.verdict == Verdict.INFEASIBLE or beyond.bound >= -20.5


def _edit_warm_lp(_report, name):
    lp = load_solver(name).open_lp(LP)
    values = [lp.solve(INF).bound]
    lp.add_rows(make_rows(2, ([0, 1], 1.0), lower=[0, 1], upper=[4, 1.5]))
    values.append(lp.solve(INF).bound)
    lp.delete_rows(np.array([4]))
    values.append(lp.solve(INF).bound)
    lp.set_bounds(np.array([0]), np.array([3.0]), np.array([4.0]))
    return values, lp.solve(INF).verdict


@pytest.mark.parametrize("name", ["cbc", "highs", "scip"])
def test_a_warm_lp_follows_its_edits(name):
    values, last = run_in_worker(_edit_warm_lp, (name,))
    assert values == pytest.approx([-9, -8, -9]) and last == Verdict.INFEASIBLE


@pytest.mark.parametrize("name", ["cbc", "highs", "scip"])
def test_a_search_that_is_stopped_early_keeps_its_bound_valid(name):
    """CBC reports its incumbent as the bound when the limit interrupts its root."""
    problem = knapsack(1, 100)
    reachable = dr.solve(problem, gap=1e-3).objective
    for seconds in (0.5, 1.0, 1.6):
        result = dr.solve(problem, "bigm", solver=name, time_limit=seconds)
        assert result.stop_reason == "time_limit" and result.bound >= reachable


def test_clarabel_recovers_when_its_finest_tolerance_stalls():
    rng = np.random.default_rng([2, 20])
    values, weights = rng.uniform(1, 10, 20), rng.uniform(1, 10, (10_000, 10, 20))
    fits = dr.ChanceConstraint(coefficients=weights, b=50, epsilon=0.05, radius=0.01)
    problem = dr.Problem(values, chance=fits, bounds=(0, 1), maximize=True)
    result = dr.solve(problem, "cvar", solver="clarabel")
    assert result.status == "optimal" and result.objective == pytest.approx(dr.solve(problem, "cvar").objective)


def test_a_third_party_backend_is_found_by_its_entry_point(tmp_path, monkeypatch):
    source = """
        from scipy.optimize import Bounds, LinearConstraint, milp
        from drccp_ir.solving.backend import Abilities, Outcome, Verdict

        class Toy:
            abilities = Abilities(integers=True)

            def solve(self, program, settings):
                rows = program.rows
                found = milp(
                    program.cost,
                    constraints=LinearConstraint(rows.matrix(program.column_count).copy(), rows.lower, rows.upper),
                    bounds=Bounds(program.lower, program.upper),
                    integrality=program.integer,
                    options={"mip_rel_gap": 0},
                )
                if found.status:
                    return Outcome({2: Verdict.INFEASIBLE, 3: Verdict.UNBOUNDED}.get(found.status, Verdict.FAILED))
                return Outcome(Verdict.OPTIMAL, found.x, found.fun)
    """
    (tmp_path / "toy_backend.py").write_text(textwrap.dedent(source))
    (info := tmp_path / "toy_backend-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy-backend\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[drccp_ir.backends]\ntoy = toy_backend:Toy\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert isinstance(load_solver("toy"), Solver)
    for method, binary in (("exact", False), ("bigm", False), ("epi", True)):
        problem = knapsack(0, 12, epsilon=0.2, items=4, rows=2, binary=binary)
        result = dr.solve(problem, method, solver="toy")
        assert (result.status, result.solver) == ("optimal", "toy")
        assert result.objective == pytest.approx(dr.solve(problem).objective, rel=2e-4)
