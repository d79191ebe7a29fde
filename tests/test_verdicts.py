"""No solver is trusted: faulty ones, on every route."""

import inspect

import numpy as np
import pytest

import applications
import drccp_ir as dr
import faulty_backends
from cases import MIP_SOLVERS, knapsack, make_case
from drccp_ir.backend.contract import Verdict
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.workers.process import close_idle_workers
from searches import instance_of, ran, search_of

SMALL = knapsack(0, 20, epsilon=0.2, items=5, rows=2)
ROUTES = {
    "paper's model": (SMALL, "bigm"),
    "region models": (knapsack(0, 20, 0.2, items=5, rows=2, binary=[1, 0, 0, 0, 0]), "exact"),
    "outer model": (applications.lot_sizing(0, 6, 60), "exact"),
    "convex with integers": (applications.lot_sizing(0, 6, 60), "cvar"),
    "unequal norms": (make_case(3, "unequal").problem(), "exact"),
    "branch and cut": (knapsack(0, 30, items=8, rows=2, binary=True), "epi"),
    "short tree": (SMALL, "exact"),
    "convex": (SMALL, "cvar"),
}
LIARS = ("ClaimsAnUnsafePoint", "ClaimsInfeasible", "ClaimsUnbounded", "LpsClaimInfeasible", "LpsOverstateTheirBound")
ON_LPS_ALONE = ("branch and cut", "short tree", "convex")
PAIRS = [(route, liar) for route in ROUTES for liar in LIARS if liar.startswith("Lps") or route not in ON_LPS_ALONE]


@pytest.fixture(scope="module", autouse=True)
def faulty(tmp_path_factory):
    (info := (folder := tmp_path_factory.mktemp("backends")) / "faulty-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1.0\n")
    names = (name for name, _ in inspect.getmembers(faulty_backends, inspect.isclass))
    (info / "entry_points.txt").write_text(
        "[drccp_ir.backends]\n" + "".join(f"{name} = faulty_backends:{name}\n" for name in names)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder / "lies"


@pytest.mark.parametrize(("route", "solver"), PAIRS)
def test_a_lying_solver_gets_no_false_claim_through(route, solver, faulty):
    problem, method = ROUTES[route]
    faulty.write_text("")
    best, result = (
        dr.solve(problem, method, gap=1e-6),
        dr.solve(problem, method, solver=solver, threads=1, time_limit=1.0),
    )
    sign, room = -1 if problem.maximize else 1, 2e-4 * abs(best.objective)
    assert result.status not in ("infeasible", "unbounded") and sign * (result.bound - best.objective) <= room
    assert faulty.read_text(), "the solver had no chance to lie"
    assert result.status != "optimal" or abs(result.objective - best.objective) <= room
    assert result.x is None or all(chance.contains(result.x) for chance in problem.chance)


@pytest.mark.parametrize(
    ("solver", "reason", "words"),
    [
        ("Crashes", "solver_failure", "ended without an answer"),
        ("Raises", "solver_failure", "licence expired"),
        ("ClaimsInfeasible", "solver_failure", "infeasible that holds a known point"),
        ("Hangs", "time_limit", ""),
    ],
)
def test_a_faulty_solver_costs_neither_the_process_nor_the_incumbent(solver, reason, words):
    best = dr.solve(SMALL)
    result = dr.solve(SMALL, "bigm", solver=solver, time_limit=3 if solver == "Hangs" else 60, start=0.9 * best.x)
    assert (result.status, result.stop_reason) == ("feasible", reason) and words in result.message
    assert SMALL.chance[0].contains(result.x) and "bug in drccp-ir" not in result.message
    assert result.objective >= 0.9 * best.objective - 1e-9 and result.bound >= best.objective
    assert dr.solve(SMALL).status == "optimal"


def test_a_failure_gets_a_retry_that_is_set_up_differently():
    assert dr.solve(SMALL, "bigm", solver="FailsAtFirst").status == "optimal"


@pytest.mark.parametrize("first", ["Crashes", "ClaimsInfeasible"])
def test_auto_goes_on_to_another_solver(first, monkeypatch):
    monkeypatch.setattr("drccp_ir.solving.request.AUTOMATIC", (first, "cbc"))
    result = dr.solve(SMALL, "bigm")
    assert (result.status, result.solver, result.stop_reason) == ("optimal", "cbc", "finished")


def test_a_bug_of_ours_is_reported_as_ours_beside_the_best_point():
    result = dr.solve(SMALL, solver="HasOurBug", threads=1)
    close_idle_workers()
    assert (result.status, result.stop_reason) == ("feasible", "internal_error")
    assert SMALL.chance[0].contains(result.x) and "short tree" in ran(result)
    assert "bug in drccp-ir" in result.message and "Traceback" in result.message and "try_short_tree" in result.message


@pytest.mark.parametrize(("threads", "each"), [(1, 1), (6, 3)])
def test_threads_reach_the_solver(threads, each):
    assert f"given {each} threads" in dr.solve(SMALL, "bigm", solver="ChecksItsThreads", threads=threads).message


@pytest.mark.parametrize("solver", [*MIP_SOLVERS, "clarabel", "LpsCallRaysOptimal"])
def test_an_unbounded_lp_is_never_optimal(solver):
    problem = dr.Problem([0, 1], bounds=(-np.inf, 3), constraints=([[2, 2]], None, 7))
    assert dr.solve(problem, solver=solver).status == "unbounded"


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_a_ray_is_cut_off_by_rows_that_are_not_there_yet_or_else_reported(solver):
    def solve(samples):
        chance = dr.ChanceConstraint(coefficients=samples, b=1, epsilon=0.3, radius=0.01)
        return dr.solve(dr.Problem([1, 1], chance=chance, maximize=True), "robust", solver=solver)

    samples = np.c_[np.full(40, 3.0), np.full(40, -1.0)]
    assert solve(samples).status == "unbounded"
    samples[-1] = [-9, 4]  # far from binding near the origin, but it ends the ray
    assert solve(samples).status == "optimal"


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_a_model_with_no_non_zero_is_solved(solver):
    problem = dr.Problem([1], bounds=(0, 5), integrality=1, maximize=True, constraints=([[0]], -1, None))
    assert dr.solve(problem, "bigm", solver=solver).objective == 5


def test_infeasible_needs_a_certificate():
    def verdict(side):
        search = search_of(instance_of(dr.Problem([1, 1], bounds=(0, 1), constraints=([[1, 1]], side, None))))
        relaxation = Relaxation(search, search.instance.deterministic_part())
        relaxation.lp.solve()
        relaxation.lp._open = faulty_backends._InfeasibleLp(search.instance.deterministic_part())
        return relaxation.solve().verdict

    assert (verdict(1), verdict(3)) == (Verdict.OPTIMAL, Verdict.INFEASIBLE)
