"""The paper's inclusions Z_R ⊆ Z_CVaR ⊆ Z ⊆ Z_VaR and Z_R ⊆ Z_I ⊆ Z: of the sets, the programs and the optima."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drccp_ir as dr
from cases import ANY_WEIGHTS, FORMS, SETS, SHARED_NORM, boundary_points, cases, make_case
from readers import is_feasible_in, solve_program

INCLUSIONS = [("robust", "cvar"), ("cvar", "exact"), ("exact", "var"), ("robust", "iccp"), ("iccp", "exact")]


def forms_for(inner, outer):
    """Z_CVaR gives every row the largest norm, so it holds Z_R only where the rows share one."""
    return SHARED_NORM if (inner, outer) == ("robust", "cvar") else FORMS


@pytest.mark.parametrize(("inner", "outer"), INCLUSIONS)
@given(data=st.data())
def test_a_point_of_one_set_is_in_the_next(inner, outer, data):
    case = data.draw(cases(forms_for(inner, outer), count=12, weights=ANY_WEIGHTS))
    for x in [*boundary_points(case, inner, 1e-6), *np.random.default_rng(0).uniform(-1, 2, (30, 3))]:
        assert not case.chance.contains(x, inner, tolerance=0) or case.chance.contains(x, outer, tolerance=1e-12)


@pytest.mark.parametrize(("inner", "outer"), INCLUSIONS)
def test_each_inclusion_is_strict_somewhere(inner, outer):
    chance, points = make_case(1, count=12, radius=0.1).chance, np.random.default_rng(0).uniform(-1, 2, (3000, 3))
    assert any(chance.contains(x, outer) and not chance.contains(x, inner) for x in points)


def test_where_rows_differ_in_norm_the_robust_set_can_leave_the_cvar_set():
    rows = {"A": [[[1.0]], [[100.0]]], "b": [1.5, 1e4]}
    chance = dr.ChanceConstraint.affine([0.9, 1.0, 1.1, 1.0], **rows, epsilon=0.5, radius=0.1)
    assert chance.contains([1], "robust") and chance.contains([1]) and not chance.contains([1], "cvar")


@pytest.mark.parametrize(("inner", "outer"), INCLUSIONS)
def test_a_point_of_one_compiled_program_is_feasible_in_the_next(inner, outer):
    checked = 0
    for seed, form in enumerate(SHARED_NORM * 3):
        case = make_case(seed, form, (1, 2, np.inf)[seed % 3], radius=(0.0, 0.02, 0.1)[seed // 5])
        first, second = (dr.compile(case.problem(), method) for method in (inner, outer))
        if (found := solve_program(first)).status == 0:
            assert is_feasible_in(second, found.x[:3], room=1e-4), case
            checked += 1
    assert checked >= 10


@given(cases(SHARED_NORM, norms=(1, 2, np.inf), radii=(0.01, 0.1), epsilons=(0.3, 0.45), weights=ANY_WEIGHTS))
def test_the_optima_are_ordered_like_their_sets(case):
    results = {method: dr.solve(case.problem(), method) for method in SETS}
    assert all(result.status in ("optimal", "infeasible") for result in results.values())
    for inner, outer in INCLUSIONS:
        if results[inner].x is not None:
            assert results[outer].objective <= results[inner].objective + 2e-4 * abs(results[inner].objective) + 1e-7
