"""The CVXPY front end, against the array interface and against CVXPY's own answers."""

import cvxpy as cp
import numpy as np
import pandas
import pytest
from scipy import sparse

import drccp_ir as dr
import drccp_ir.cvxpy as drx
from drccp_ir.model.chance import form_of
from fronts import RISK, assert_same_constraint, random_rows

pytestmark = pytest.mark.filterwarnings("ignore:scale makes", "ignore:.*none of its rows")

WEIGHTS = np.random.default_rng(0).uniform(1, 10, (20, 3))
VALUES = np.array([5.0, 4, 3])


def knapsack(samples=WEIGHTS, **attributes):
    x, weights = cp.Variable(3, name="x", **(attributes or {"bounds": [0, 1]})), cp.Parameter(3, name="weights")
    capacity = cp.Parameter(value=15, name="capacity")
    fits = drx.Chance(weights @ x <= capacity, samples={weights: samples}, name="fits", **RISK)
    return cp.Problem(cp.Maximize(VALUES @ x + 1), [fits]), x, weights, capacity


def by_arrays(capacity, integrality=0):
    fits = dr.ChanceConstraint(coefficients=WEIGHTS, b=capacity, **RISK)
    problem = dr.Problem(VALUES, chance=fits, bounds=(0, 1), integrality=integrality, maximize=True, offset=1)
    return pytest.approx(dr.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize("seed", range(24))
def test_random_rows_equal_the_array_interface(seed):
    stated, (samples, A, a, B, b, scale) = random_rows(seed)
    x, first, rest = cp.Variable(B.shape[1]), cp.Parameter(), cp.Parameter(samples.shape[1] - 1)
    random = cp.hstack([first, rest])
    sides = [(random @ (A[i] @ x + a[i]), B[i] @ x + b[i]) for i in range(len(b))]
    rows = [left <= right if i % 2 else right >= left for i, (left, right) in enumerate(sides)]
    chance = drx.Chance(rows, samples={first: samples[:, 0], rest: samples[:, 1:]}, scale=scale, **RISK)
    assert_same_constraint(drx.convert(cp.Problem(cp.Minimize(cp.sum(x)), [chance])).chance[0], stated)


SHAPED = {
    "elementwise": lambda X, P: cp.multiply(P, X) - 3,
    "matrix product": lambda X, P: P @ X.T - X[:, :5] - 9,
    "neighbours": lambda X, P: cp.multiply(P[:, 1:] - 2 * P[:, :-1], X[:, 1:]) - 2,
    "shares of a total": lambda X, P: cp.sum(P) * X + P - 30,
    "running sums": lambda X, P: cp.cumsum(P - X, axis=1) + cp.cumsum(X, axis=0) - 9,
    "large beside small": lambda X, P: cp.multiply(1e-9 * P + 1e9, X) + cp.sum(P, axis=0, keepdims=True) - 2e9,
    "no variable": lambda X, P: P - 1.5,
}


@pytest.mark.parametrize("name", SHAPED)
def test_matrix_rows_have_cvxpys_own_values(name):
    rng, X, P = np.random.default_rng(1), cp.Variable((5, 12)), cp.Parameter((5, 12))
    row, samples = SHAPED[name](X, P), rng.normal(size=(3, 5, 12))
    problem = drx.convert(cp.Problem(cp.Minimize(cp.sum(X)), [drx.Chance(row <= 0, samples={P: samples}, **RISK)]))
    X.value = rng.normal(size=X.shape)
    slack = form_of(problem.chance[0], X.size).slack(X.value.ravel())
    for sample, own in zip(samples, slack.T):
        P.value = sample
        assert -own == pytest.approx(row.value.ravel("F"), rel=1e-12, abs=1e-12)


CERTAIN = {
    "abs": lambda x: (cp.Minimize(cp.sum(cp.abs(x - [1, -2, 3])) + 7), [cp.sum(x) == 0]),
    "squares": lambda x: (cp.Minimize(cp.sum_squares(np.tri(3) @ x - 2) + x[0] - 3), [x <= 1]),
    "quad_form": lambda x: (cp.Maximize(4 + VALUES @ x - cp.quad_form(x + 1, np.eye(3) + 0.5)), []),
    "norms": lambda x: (cp.Maximize(VALUES @ x), [cp.norm(x - 1) <= 2, cp.norm(x, 1) <= 5, cp.norm(x, "inf") <= 2]),
    "huber and max": lambda x: (cp.Minimize(cp.sum(cp.huber(x - 3)) + 2 * cp.max(x + 5) + cp.pos(1 - x[0])), []),
    "cumsum": lambda x: (cp.Maximize(VALUES @ x), [cp.cumsum(x) <= [1, 3, 4], x >= -5]),
    "cone": lambda x: (cp.Minimize(x[0]), [cp.SOC(x[0] + 1, x[1:] - 2), x[1:] <= 0]),
    "square in a row": lambda x: (cp.Minimize(cp.sum(x) + cp.sum_largest(x - 1, 2)), [cp.square(x - 1) <= 4]),
}


@pytest.mark.parametrize("name", CERTAIN)
def test_the_certain_part_has_cvxpys_own_optimum(name):
    problem = cp.Problem(*CERTAIN[name](cp.Variable(3)))
    expected = pytest.approx(problem.solve(cp.CLARABEL), rel=3e-4)
    assert drx.solve(problem).objective == expected and problem.value == expected
    assert all(np.max(each.violation()) < 1e-5 for each in problem.constraints)


def test_attributes_become_bounds_integers_and_rows():
    S, D = cp.Variable((2, 2), "S", symmetric=True), cp.Variable((2, 2), "D", diag=True)
    k, n = cp.Variable(name="k", integer=True), cp.Variable(2, name="k", nonpos=True)
    total = S[0, 1] - S[1, 0] + cp.sum(S) + cp.sum(D) + k + cp.sum(n)
    problem = cp.Problem(cp.Maximize(total), [S[1, 0] <= 1, S <= 2, D <= 3, 2 * k <= 5])
    assert drx.solve(problem).objective == pytest.approx(6 + 6 + 2)
    assert S.value.ravel() == pytest.approx([2, 1, 1, 2])
    assert drx.convert(problem).names[:2] == ("S[0,0]", "S[0,1]")


def test_solving_sets_the_values_changes_nothing_else_and_can_be_repeated():
    problem, x, weights, capacity = knapsack()
    for capacity.value in (15, 8):
        result = drx.solve(problem)
        assert result.objective == by_arrays(capacity.value) and problem.value == pytest.approx(result.objective)
        assert (problem.status, x.value.tolist(), weights.value) == (cp.OPTIMAL, result.x.tolist(), None)
    assert (result.names, result.chance_names) == (("x[0]", "x[1]", "x[2]"), ("fits",))
    assert drx.solve(knapsack(boolean=True)[0]).objective == by_arrays(15, 1)


def test_with_no_point_no_value_is_left():
    problem, x, _, capacity = knapsack()
    drx.solve(problem)
    assert drx.solve(problem, time_limit=0).objective == by_arrays(15)  # the last point is the start
    drx.solve(problem, time_limit=0, warm_start=False)
    assert (problem.status, problem.value, x.value) == (cp.USER_LIMIT, None, None)
    drx.load(problem, [0.5, 0, 0])
    assert problem.value == 3.5
    capacity.value = -1
    drx.solve(problem)
    assert (problem.status, problem.value, x.value) == (cp.INFEASIBLE, -np.inf, None)
    for rows, status, value in (([x[0] >= 2], cp.INFEASIBLE, np.inf), ([], cp.UNBOUNDED, -np.inf)):
        drx.solve(other := cp.Problem(cp.Minimize(cp.Variable()), rows))
        assert (other.status, other.value) == (status, value)


@pytest.mark.parametrize("options", [{}, {"solver": cp.SCIPY}, {"gp": True}, {"qcp": True}, {"ignore_dpp": True}])
@pytest.mark.parametrize("nominal", [None, np.ones(3)])
def test_a_plain_solve_fails_and_leads_to_ours(options, nominal):
    problem, _, weights, _ = knapsack()
    weights.value = nominal
    with pytest.raises(dr.DrccpError, match=r"drccp_ir\.cvxpy\.solve"):
        problem.solve(**options)


def test_a_data_frame_goes_by_its_labels():
    assert drx.solve(knapsack(pandas.DataFrame(WEIGHTS)[[2, 0, 1]])[0]).objective == by_arrays(15)
    for samples, words in (
        (pandas.DataFrame(WEIGHTS, columns=[0, 1, "c"]), "column 'c' is not among"),
        (pandas.DataFrame(WEIGHTS[:, :2]), "no column for 2"),
        (WEIGHTS.T, r"samples of weights must have shape \(N, 3\)"),
    ):
        with pytest.raises(dr.DrccpError, match=words):
            knapsack(samples)


def held(row, w):
    return drx.Chance(row, samples={w: WEIGHTS}, **RISK)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (lambda x, w: (0, [held(w @ x == 1, w)]), r"`w @ x == 1.0` is an equality"),
        (lambda x, w: (w @ x, [held(w @ x <= 1, w)]), r"w is in `minimize w @ x`"),
        (lambda x, w: (0, [held(w @ x <= 1, w), x <= w]), r"w is in `x <= w`"),
        (lambda x, w: (0, [held(w[0] * w[1] * x <= 1, w)]), r"w\[0\] . w\[1\].*not by another random"),
        (lambda x, w: (0, [held(cp.abs(w @ x) >= 1, w)]), r"`1.0 <= abs\(w @ x\)` is not convex"),
        (lambda x, w: (0, [held(cp.square(w @ x) <= 1, w)]), r"`.*w @ x.*` must be affine"),
        (lambda x, w: (0, [held(x <= w, w), held(x >= w, cp.Parameter(3))]), r"`w <= x` .*has no samples of it"),
        (lambda x, w: (0, [x >= 0, cp.exp(x) <= 2]), r"`exp\(x\) <= 2.0` needs .*exponential"),
        (lambda x, w: (-cp.sum(cp.log(x)), []), r"`minimize .*exponential"),
        (lambda x, w: (0, [cp.square(x) >= 2]), r"`2.0 <= .*not convex"),
        (lambda x, w: (0, [x <= w]), "w has neither a value nor samples"),
    ],
)
def test_what_cannot_be_held_is_refused_by_name(parts, words):
    with pytest.raises(dr.DrccpError, match=words):
        objective, constraints = parts(cp.Variable(3, name="x"), cp.Parameter(3, name="w"))
        drx.convert(cp.Problem(cp.Minimize(objective), constraints))


def test_many_rows_stay_sparse():
    x, demand = cp.Variable(10_000), cp.Parameter(10_000)
    row = x >= (sparse.eye_array(10_000) + sparse.eye_array(10_000, k=1)) @ demand
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [drx.Chance(row, samples={demand: np.ones((2, 10_000))}, **RISK)])
    chance = drx.convert(problem).chance[0]
    assert [chance.violation(np.full(10_000, level)) for level in (1.9, 2)] == [1, 0]
