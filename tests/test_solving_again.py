"""A CVXPY problem's curved parts are reduced once for many solves, and never give a stale answer."""

import gc
import weakref
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import drccp_ir as dr
import drccp_ir.cvxpy as drx
from drccp_ir.cvxpy import certain

DEMAND = np.random.default_rng(0).normal(2, 0.3, (20, 2))
# Each takes the variables, a vector parameter and a positive one. The flag says whether the reduction is kept.
COSTS = {
    "a moving target": (lambda x, p, w: cp.sum_squares(x - w * cp.exp(p)) + p[0], True),
    "a weight": (lambda x, p, w: w * cp.sum_squares(x) + p @ x, True),
    "a norm": (lambda x, p, w: cp.norm(cp.multiply(p, x) - 1) + cp.sum(x), True),
    "a callback": (lambda x, p, w: cp.norm1(x - cp.CallbackParam(lambda: 3 * p.value, (2,))), True),
    "a product that CVXPY cannot keep": (lambda x, p, w: w * cp.norm(cp.multiply(p, x)), False),
    "a sign that only the value gives": (lambda x, p, w: p[0] * cp.sum_squares(x), False),
    "an atom's setting": (lambda x, p, w: cp.sum(cp.huber(x - p, w)), False),
}


def model(cost):
    x, p, w, demand = cp.Variable(2), cp.Parameter(2), cp.Parameter(nonneg=True), cp.Parameter(2)
    served = drx.Chance(x >= demand, samples={demand: DEMAND}, epsilon=0.2, radius=0.01)
    p.value, w.value = np.ones(2), 1.0
    return cp.Problem(cp.Minimize(cost(x, p, w)), [served, cp.norm(x - p) <= 9 + w]), p, w


def agrees_with_a_fresh_problem(problem):
    """Returns whether the solve did without a fresh reduction."""
    with mock.patch.object(certain, "_reduced", wraps=certain._reduced) as reduced:
        result = drx.solve(problem, "cvar", gap=1e-7)
    fresh = drx.solve(cp.Problem(problem.objective, problem.constraints), "cvar", gap=1e-7)
    assert result.status == "optimal" and result.objective == pytest.approx(fresh.objective, rel=1e-5, abs=1e-6)
    return not reduced.called


@pytest.mark.parametrize("name", COSTS)
def test_new_parameter_values_give_the_fresh_answer(name):
    (cost, is_kept), rng = COSTS[name], np.random.default_rng(1)
    problem, p, w = model(cost)
    for step in range(3):
        p.value, w.value = rng.uniform(0.2, 1, 2), rng.uniform(0.5, 1.5)
        assert agrees_with_a_fresh_problem(problem) == (is_kept and step > 0)


@pytest.mark.parametrize("make", [np.eye, lambda size: sparse.csc_array(np.eye(size))])
def test_an_array_that_is_written_into_is_read_again(make):
    matrix = cp.Constant(make(2))
    problem, _, _ = model(lambda x, p, w: cp.sum_squares(matrix @ x - p))
    assert [agrees_with_a_fresh_problem(problem) for _ in range(2)] == [False, True]
    matrix.value[0, 0] = 3.0
    assert not agrees_with_a_fresh_problem(problem)


def test_a_bad_value_is_named_on_a_later_solve_too():
    problem, p, _ = model(COSTS["a weight"][0])
    for _ in range(2):
        drx.convert(problem)
    p.value = np.array([np.inf, 1])
    with pytest.raises(dr.DrccpError, match="not finite"):
        drx.convert(problem)


def test_what_is_kept_goes_with_the_problem():
    problem, _, _ = model(COSTS["a weight"][0])
    for _ in range(2):
        drx.convert(problem)
    objective = weakref.ref(problem.objective)
    del problem
    for _ in range(2):  # the first pass frees the problem, and the second what was kept for it
        gc.collect()
    assert objective() is None
