"""Weighted samples, against repeated ones and against the oracle. The proofs' tests draw weights too."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drccp_ir as dr
from cases import SETS, SHARED_NORM, WEIGHTS, assert_solves, boundary_points, cases, make_case
from drccp_ir.model.methods import make_instance
from readers import solve_program

KINDS = tuple(kind for kind in WEIGHTS if kind)


def restated(case, samples, weights):
    rows = case.rows
    risk = {"epsilon": rows.epsilon, "radius": rows.radius, "norm": rows.norm}
    return dr.ChanceConstraint.affine(samples, A=rows.A, a=rows.a, B=rows.B, b=rows.b, weights=weights, **risk)


@given(cases(weights=KINDS), st.sampled_from(SETS))
def test_weights_equal_repeated_samples_at_any_scale_and_without_those_of_weight_zero(case, method):
    samples, weights = case.rows.samples, case.rows.masses
    twins = [
        restated(case, np.repeat(samples, weights, axis=0), None),
        restated(case, samples, weights * 0.037),
        restated(case, np.r_[samples, 1e3 + samples[:1]], np.r_[weights, 0]),
    ]
    for x in boundary_points(case, method, 1e-5):
        for twin in twins:
            assert twin.contains(x, method) == case.chance.contains(x, method) == case.rows.contains(x, method)
            assert twin.violation(x) == pytest.approx(case.chance.violation(x))
            assert twin.worst_case_violation(x) == pytest.approx(case.chance.worst_case_violation(x))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", [*SETS, "bigm", "epi"])
def test_every_method_and_its_compiled_program_reach_the_oracles_optimum(method, kind):
    seed = len(method) + 7 * len(kind)
    form, is_binary = SHARED_NORM[seed % 5], method == "epi"
    case = make_case(seed, form, (1, np.inf)[seed % 2], count=6, weights=kind, box=(0, 1) if is_binary else (-1, 2))
    optimum = case.optimum("exact" if method in ("bigm", "epi") else method, is_binary)
    assert_solves(dr.solve(case.problem(is_binary), method), optimum)
    if not is_binary:
        found = solve_program(dr.compile(case.problem(), method))
        assert (np.inf if found.status else found.fun) == pytest.approx(optimum, rel=1e-4, abs=1e-5)


def test_weights_that_add_up_to_epsilon_by_rounding_alone_may_be_discarded():
    chance = dr.ChanceConstraint(constants=[9, 8, 1], B=[1], weights=[0.1, 0.2, 0.7], epsilon=0.3, radius=0)
    assert dr.solve(dr.Problem([1], chance=chance)).objective == pytest.approx(1)
    assert dr.solve(dr.Problem([1], chance=chance.replace(epsilon=0.29))).objective == pytest.approx(8)


@given(cases(weights=KINDS, radii=(0.05, 0.2)))
def test_the_worst_distribution_keeps_each_samples_mass(case):
    x = np.random.default_rng(0).uniform(-1, 2, 3)
    _, weights, mask = case.chance.worst_case_distribution(x)
    assert weights.sum() == pytest.approx(1) and weights[mask].sum() == pytest.approx(
        case.chance.worst_case_violation(x)
    )


def test_repeated_samples_are_merged_inside_a_solve_only():
    demand = np.random.default_rng(0).poisson(2, (400, 2)).astype(float)
    served = dr.ChanceConstraint(constants=demand, B=np.eye(2), epsilon=0.1, radius=0.01)
    problem, (distinct, counts) = dr.Problem([2, 3], chance=served), np.unique(demand, axis=0, return_counts=True)
    assert make_instance(problem, "exact", merges=True).requirements[0].form.sample_count == len(distinct) < 60
    result = dr.solve(problem)
    weighted = dr.solve(dr.Problem([2, 3], chance=served.replace(constants=distinct, weights=counts)))
    assert result.objective == pytest.approx(weighted.objective, rel=2e-4) and served.sample_count == 400
    assert result.violation[0] == (demand > result.x + 1e-9).any(axis=1).mean()
    assert dr.certify(problem).certificates[0].tested > 200


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], [1, np.inf, 1], "abc"])
def test_bad_weights_are_refused_by_name(weights):
    with pytest.raises(dr.DrccpError, match="weights"):
        dr.ChanceConstraint(constants=[1, 2, 3], B=[1], weights=weights, epsilon=0.3, radius=0)
    with pytest.raises(dr.DrccpError, match="weights"):
        dr.Loss([[1], [2], [3]], a=[[1]], B=[[1]], weights=weights, radius=0)


@pytest.mark.parametrize("call", [dr.select_radius, dr.certify])
def test_what_needs_equal_draws_refuses_weights(call):
    with pytest.raises(dr.DrccpError, match="weight"):
        call(make_case(0, count=90, weights="mild").problem())


def test_a_table_holds_its_weights_in_a_column(tmp_path):
    model, table = Path(tmp_path, "stock.lp"), Path(tmp_path, "stock.csv")
    model.write_text("Minimize\n cost: x\nSubject To\n need: x >= 0\nEnd\n")
    table.write_text("need,probability\n9,0.1\n8,0.2\n1,0.7\n")
    assert dr.solve(dr.read(model, table, epsilon=0.15, radius=0, weights="probability")).objective == pytest.approx(8)
    with pytest.raises(dr.DrccpError, match="weights"):
        dr.read(model, table, epsilon=0.15, radius=0)


def test_equal_weights_take_the_path_of_none():
    case = make_case(0, count=9)
    equal = replace(case, chance=case.chance.replace(weights=np.full(9, 0.3)))
    assert make_instance(equal.problem(), "exact").requirements[0].budget.weights is None
