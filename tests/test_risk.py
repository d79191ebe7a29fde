"""Membership and worst cases, with no solver."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

import drccp_ir as dr
from cases import SETS, SHARED_NORM, boundary_points, cases

INCLUSIONS = [("robust", "cvar"), ("cvar", "exact"), ("exact", "var"), ("robust", "iccp"), ("iccp", "exact")]


def near_boundaries(case):
    return [x for method in SETS for x in boundary_points(case, method, 1e-4)]


@given(cases())
def test_membership_follows_the_definitions(case):
    for x, method in itertools.product(near_boundaries(case), SETS):
        assert case.chance.contains(x, method, tolerance=0) == case.rows.contains(x, method)


@given(cases(SHARED_NORM, radii=(0.01, 0.2), epsilons=(0.05, 1 / 7)))
def test_exact_is_cvar_when_no_sample_can_be_discarded(case):
    for x in near_boundaries(case):
        assert case.chance.contains(x) == case.chance.contains(x, "cvar")


@given(cases())
def test_sets_grow_with_epsilon_and_shrink_with_the_radius(case):
    chance = case.chance
    larger = chance.replace(epsilon=chance.epsilon + 0.07), chance.replace(radius=chance.radius / 2)
    for x, method, easier in itertools.product(near_boundaries(case), SETS, larger):
        assert easier.contains(x, method, tolerance=1e-12) or not chance.contains(x, method, tolerance=0)


@given(cases(radii=(0.01, 0.2, 5.0)))
def test_worst_case_is_the_optimum_of_a_transport_lp(case):
    for x in boundary_points(case, "exact", 1e-3):
        costs = case.rows.distances(x).clip(min=0)
        moved = linprog(-np.ones(len(costs)), [costs], [case.rows.radius], bounds=(0, 1 / len(costs)))
        assert case.chance.worst_case_violation(x) == pytest.approx(-moved.fun, abs=1e-7)
        assert case.chance.contains(x, tolerance=0) == (-moved.fun <= case.rows.epsilon)


@given(cases(("two_sided", "unequal", "scaled_right"), radii=(0.01, 0.2)))
def test_worst_distribution_is_in_the_ball_and_attains_the_supremum(case):
    x, rows = next(boundary_points(case, "exact", 1e-3)), case.rows
    atoms, weights, mask = case.chance.worst_case_distribution(x)
    count, size = len(rows.samples), len(atoms)
    costs = np.linalg.norm(rows.samples[:, None] - atoms, rows.norm, axis=2)
    marginals = np.vstack([np.kron(np.eye(count), np.ones(size)), np.kron(np.ones(count), np.eye(size))])
    plan = linprog(costs.ravel(), A_eq=marginals, b_eq=np.r_[np.full(count, 1 / count), weights])
    assert plan.fun <= rows.radius + 1e-8
    slack = (rows.B @ x + rows.b - atoms @ (rows.A @ x + rows.a).T).min(axis=1)
    assert (slack[mask] <= 1e-9).all() and (slack[~mask] > 0).all()
    assert weights[mask].sum() == pytest.approx(case.chance.worst_case_violation(x))


@given(cases(("two_sided", "unequal", "scaled_right"), norms=(1, np.inf)))
def test_var_is_the_infinity_wasserstein_constraint(case):
    """Every sample may move by δ/ε, and a linear row is worst at a vertex of that ball."""
    rows = case.rows
    corners = np.r_[np.eye(3), -np.eye(3)] if rows.norm == 1 else np.array(list(itertools.product((1, -1), repeat=3)))
    moved = rows.samples[:, None] + corners * rows.radius / rows.epsilon
    for x in boundary_points(case, "var", 1e-4):
        violated = (moved @ (rows.A @ x + rows.a).T > rows.B @ x + rows.b).any(axis=(1, 2))
        assert case.chance.contains(x, "var", tolerance=0) == (violated.sum() <= rows.budget)


@given(cases(radii=(0.05,)))
def test_max_radius_is_where_a_point_stops_being_feasible(case):
    for x in boundary_points(case, "exact", 0.01):
        radius = case.chance.max_radius(x)
        assert not case.chance.replace(radius=radius * 1.001 + 1e-9).contains(x, tolerance=0)
        assert radius == 0 or case.chance.replace(radius=radius * 0.999).contains(x, tolerance=0)
        assert case.chance.violation(x) == (case.rows.slack(x) < 0).any(axis=1).mean()


@pytest.mark.filterwarnings("ignore:epsilon=")
def test_the_corrected_example_1():
    root = np.sqrt(2)
    chance = dr.ChanceConstraint(constants=[[1, 3], [3, 1], [2, 2]], B=np.eye(2), epsilon=2 / 3, radius=root / 6)
    for x in np.random.default_rng(0).uniform(1, 5, (1500, 2)):
        low, high = sorted(x)
        corner = low >= 2 + root / 2 and high >= 3 + root / 2
        assert chance.contains(x, "robust") == (low >= 3 + root / 4)
        assert chance.contains(x, "cvar") == (low + high >= 6 + root / 2 and low >= 5 / 2 + root / 4)
        assert chance.contains(x, "iccp") == (corner or low >= 3 + root / 4)
        assert chance.contains(x) == (corner or (low >= 3 and low + high >= 6 + root / 2))


@pytest.mark.filterwarnings("ignore:epsilon=")
@pytest.mark.parametrize(("epsilon", "count", "allowed"), [(0.07, 100, 7), (0.29, 100, 29), (2 / 3, 3, 2)])
def test_epsilon_times_n_survives_floating_point(epsilon, count, allowed):
    chance = dr.ChanceConstraint(constants=np.arange(count), B=[1], epsilon=epsilon, radius=0)
    assert chance.contains([count - 1 - allowed]) and not chance.contains([count - 1.5 - allowed])
    tiny = chance.replace(radius=1e-9)
    assert tiny.contains([count - allowed + 0.1]) and not tiny.contains([count - allowed - 0.1])


@pytest.mark.parametrize("method", SETS)
def test_a_zero_gradient_leaves_only_the_sign_of_the_slack(method):
    chance = dr.ChanceConstraint(coefficients=[[1.0], [2.0], [3.0]], b=0.0, epsilon=0.4, radius=9.0)
    assert chance.contains([0], method)
    assert not chance.replace(b=-0.1).contains([0], method)
