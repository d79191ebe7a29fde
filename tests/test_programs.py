"""Compiled programs hold exactly their sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drccp_ir as dr
from cases import FORMS, SETS, SHARED_NORM, boundary_points, cases, knapsack, make_case
from readers import solve_program


def assert_holds_its_set(case, method):
    which = "exact" if method == "bigm" else method
    program = dr.compile(case.problem(constraints=()), method)
    for x in boundary_points(case, which, 3e-3):
        if case.rows.contains(x, which, -1e-4) == case.rows.contains(x, which, 1e-4):  # beyond solvers' tolerances
            assert (solve_program(program, x).status == 0) == case.rows.contains(x, which), x


@pytest.mark.parametrize("method", [*SETS, "bigm"])
@given(data=st.data())
def test_with_x_fixed_a_program_is_feasible_exactly_in_its_set(method, data):
    forms = SHARED_NORM if method in ("exact", "bigm") else FORMS
    assert_holds_its_set(data.draw(cases(forms, epsilons=(0.1, 2 / 7, 0.45))), method)


@pytest.mark.parametrize("method", ["exact", "bigm", "var", "iccp"])
@pytest.mark.parametrize("form", ["left", "right"])
def test_big_m_values_reach_the_far_corner_of_the_box(method, form):
    """One sample is wildly violated at the optimum, so any smaller M would cut that point off."""
    values = np.array([1.0, 1.0, 1.0, 1.0, 50.0])
    given = (
        {"coefficients": values[:, None], "b": 1.5} if form == "left" else {"constants": values, "B": [-1], "b": 2.5}
    )
    chance = dr.ChanceConstraint(**given, epsilon=0.39, radius=0.001)
    program = dr.compile(dr.Problem([1], chance=chance, bounds=(0, 1), maximize=True), method)
    assert solve_program(program).x[0] == pytest.approx(1)


@pytest.mark.parametrize("method", ["exact", "bigm"])
@pytest.mark.parametrize(("b", "x", "feasible"), [(0.0, 0.0, True), (-0.1, 0.0, False), (0.5, 0.1, True)])
def test_the_norm_may_be_zero_or_small(method, b, x, feasible):
    chance = dr.ChanceConstraint(coefficients=[[-1.0], [1.0], [2.0], [3.0]], b=b, epsilon=0.5, radius=0.1)
    program = dr.compile(dr.Problem([1], chance=chance, bounds=(-1, 1)), method)
    assert (solve_program(program, [x]).status == 0) == feasible


@given(cases(SHARED_NORM, norms=(1, 2), radii=(0.0, 0.05), epsilons=(0.35,)), st.sampled_from(["exact", "var", "iccp"]))
def test_a_tightened_program_keeps_the_optimum(case, method):
    program = dr.compile(case.problem(), method, tighten=True)
    outcome, plain = solve_program(program), solve_program(dr.compile(case.problem(), method))
    assert outcome.status == plain.status
    assert plain.status != 0 or outcome.fun == pytest.approx(plain.fun, abs=1e-4)
    assert "keeps the optimum" in repr(program)


def test_a_program_is_immutable_and_says_what_it_is():
    problem = knapsack(0, 20, items=3)
    program = dr.compile(problem, "cvar")
    assert program.cost[:3].tolist() == problem.c.tolist() and program.names == problem.names
    assert [dr.compile(problem, method).relation for method in SETS] == ["inner", "inner", "inner", "exact", "outer"]
    assert "cvar, inner" in repr(program)
    with pytest.raises(ValueError, match="read-only"):
        program.rows.values[0] = 1.0


def test_right_hand_uncertainty_has_rows_for_the_worst_samples_only():
    chance = dr.ChanceConstraint(
        constants=np.random.default_rng(0).random((1000, 4)), B=np.eye(4), epsilon=0.01, radius=0.001
    )
    blocks = {
        block.name: block.stop - block.start for block in dr.compile(dr.Problem(np.ones(4), chance=chance)).row_blocks
    }
    assert blocks["c0_sample"] == 4 * 9


def test_unequal_norms_are_refused_with_the_ways_on():
    with pytest.raises(ValueError, match=r"differ in norm.*'cvar', 'iccp'"):
        dr.compile(make_case(0, "unequal").problem())


def test_bounds_that_cannot_be_proved_are_named():
    chance = dr.ChanceConstraint(coefficients=[[1, -1], [2, -1], [-1, -2], [1, -3]], b=1, epsilon=0.4, radius=0.01)
    with pytest.raises(ValueError, match=r"none could be proved for oak \(upper\)"):
        dr.compile(dr.Problem([1, 1], chance=chance, names=["oak", "elm"]))
