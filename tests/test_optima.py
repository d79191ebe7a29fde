"""solve against brute force."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drccp_ir as dr
import oracle
from cases import FORMS, MIP_SOLVERS, SETS, SHARED_NORM, assert_solves, cases, knapsack, make_case
from readers import solve_program


@pytest.mark.parametrize("method", SETS)
@given(data=st.data())
def test_continuous_optima(method, data):
    case = data.draw(cases(SHARED_NORM if method == "exact" else FORMS, count=6, width=2))
    optimum = case.optimum(method)
    for solver in (*MIP_SOLVERS, "clarabel") if method in ("cvar", "robust") else MIP_SOLVERS:
        result = dr.solve(case.problem(), method, solver=solver)
        assert_solves(result, optimum)
        assert result.x is None or case.rows.contains(result.x, method, 1e-7)
        assert all(entry.bound <= optimum + 1e-4 for entry in result.history)


@given(cases(SHARED_NORM, norms=(1, 2, np.inf), count=6, width=2), st.sampled_from(MIP_SOLVERS))
def test_the_papers_model(case, solver):
    assert_solves(dr.solve(case.problem(), "bigm", solver=solver), case.optimum())


@pytest.mark.parametrize("box", [(0, 1), (-1, 2)])
@given(data=st.data())
def test_integer_optima_by_every_route(box, data):
    case = data.draw(cases(box=box, width=6 if box == (0, 1) else 3, count=12))
    optimum = case.optimum(integer=True)
    for solver in MIP_SOLVERS:
        assert_solves(dr.solve(case.problem(True), "epi", solver=solver, cuts_per_round=2), optimum)
    method, solver = data.draw(st.sampled_from(SETS)), data.draw(st.sampled_from(MIP_SOLVERS))
    assert_solves(dr.solve(case.problem(True), solver=solver), optimum)
    assert_solves(dr.solve(case.problem(True), method, solver=solver), case.optimum(method, integer=True))


@given(cases(SHARED_NORM, norms=(1, 2), count=6, width=2), st.sampled_from(MIP_SOLVERS))
def test_mixed_integer_optima(case, solver):
    fixed = (([value, -1], [value, 2]) for value in range(-1, 3))
    optimum = min(oracle.best_continuous_point(case.cost, *box, case.rows, "exact", case.linear) for box in fixed)
    assert_solves(dr.solve(case.problem([1, 0]), solver=solver), optimum)


@given(cases(), cases(), st.sampled_from(["exact", "epi", "iccp"]))
def test_several_chance_constraints(first, second, method):
    which = "iccp" if method == "iccp" else "exact"
    optimum = oracle.best_integer_point(first.cost, first.lower, first.upper, [first.rows, second.rows], which)
    assert_solves(dr.solve(first.problem(True, chance=[first.chance, second.chance], constraints=()), method), optimum)


@pytest.mark.parametrize("form", SHARED_NORM)
@pytest.mark.parametrize("method", ["exact", "var", "iccp"])
def test_the_fast_routes_agree_with_the_plain_program(form, method):
    case = make_case(len(form + method), form, 1, count=40, epsilon=0.12, radius=0.02, width=4)
    outcome = solve_program(dr.compile(case.problem(), method))
    assert_solves(dr.solve(case.problem(), method), outcome.fun if outcome.status == 0 else np.inf)


def test_iccp_reports_its_alpha_and_accepts_an_executor():
    problem = knapsack(1, 30, epsilon=0.15, items=5, rows=2)
    best = dr.solve(problem, "iccp")
    singles = [dr.solve(problem, "iccp", alpha=count / 30).objective for count in range(5)]
    assert best.objective == pytest.approx(max(singles), rel=2e-4)
    assert singles[round(best.alpha[0] * 30)] == pytest.approx(best.objective, rel=2e-4)
    with ThreadPoolExecutor(2) as executor:
        shared = dr.solve(problem, "iccp", executor=executor)
    assert shared.status == "optimal" and shared.objective == pytest.approx(best.objective, rel=2e-4)


def test_descent_starts_where_cvar_is_empty():
    returns = np.random.default_rng(0).normal(0.01, 0.02, (60, 4))
    returns[:2] = -0.9  # two crashes that no portfolio survives
    floor = dr.ChanceConstraint(coefficients=returns, b=-0.03, sense=">=", epsilon=0.1, radius=1e-4)
    problem = dr.Problem(returns[2:].mean(axis=0), chance=floor, constraints=(np.ones(4), 1, 1), maximize=True)
    inner = dr.solve(problem, "cvar")
    assert inner.status == "infeasible" and "may still be feasible" in repr(inner)
    assert dr.solve(problem).status == "optimal"


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("method", ["exact", "bigm", "cvar", "var"])
def test_infeasible_and_unbounded_are_told_apart(solver, method):
    chance = dr.ChanceConstraint(constants=[1, 2, 3, 4], B=[1, 0], epsilon=0.4, radius=0.01)
    for upper, status in ((9, "unbounded"), (1, "infeasible")):
        problem = dr.Problem([0, -1], chance=chance, bounds=(0, [upper, np.inf]))
        assert dr.solve(problem, method, solver=solver).status == status


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize(("cost_unit", "row_unit"), [(1e-7, 1), (1e7, 1), (1, 1e-7), (1, 1e7)])
def test_units_do_not_matter(solver, cost_unit, row_unit):
    rng = np.random.default_rng(2)
    values, weights = rng.uniform(1, 10, 4), rng.uniform(1, 10, (12, 2, 4))

    def objective(cost_unit, row_unit, method):
        fits = dr.ChanceConstraint(coefficients=weights * row_unit, b=9 * row_unit, epsilon=0.3, radius=0.02 * row_unit)
        result = dr.solve(dr.Problem(values * cost_unit, chance=fits, maximize=True), method, solver=solver)
        assert result.status == "optimal"
        return result.objective / cost_unit

    for method in ("exact", "bigm"):
        assert objective(cost_unit, row_unit, method) == pytest.approx(objective(1, 1, "exact"), rel=2e-4)


def test_an_incumbent_supplies_the_missing_bounds():
    rng = np.random.default_rng(0)
    covered = dr.ChanceConstraint(coefficients=rng.uniform(-0.2, 2, (12, 2)), b=1, sense=">=", epsilon=0.3, radius=0.01)
    free, boxed = (dr.solve(dr.Problem([1, 2], chance=covered, bounds=(0, top), offset=5)) for top in (np.inf, 50))
    assert free.status == "optimal" and free.objective == pytest.approx(boxed.objective, rel=2e-4)
    assert free.objective == pytest.approx(free.x @ [1, 2] + 5)
