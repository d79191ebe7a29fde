"""A quadratic objective and certain cones, on every route."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyscipopt
import pytest
from scipy import sparse

import drccp_ir as dr
from cases import MIP_SOLVERS, knapsack
from drccp_ir.search.state.search import Options, curve_solver_for
from readers import run_highs
from searches import counting, instance_of, run_alone, search_of

RNG = np.random.default_rng(3)
WEIGHTS, VALUES = RNG.uniform(1, 4, (6, 3)), np.array([5.0, 4, 3])
Q = -np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 3]])
BALL = dr.Cone(A=np.eye(3)[:2], a=[0.2, 0], B=[0, 0, 0.3], b=1.7)
FITS = dr.ChanceConstraint(coefficients=WEIGHTS, b=8, epsilon=2 / 6, radius=0.05)


def curved(**changes):
    parts = {"chance": FITS, "bounds": (0, 3), "maximize": True, "offset": 1, "quadratic": Q, "cones": BALL}
    return dr.Problem(VALUES, **{**parts, **changes})


def value(x):
    return VALUES @ x + x @ Q @ x / 2 + 1


@pytest.fixture(scope="module")
def optimum():
    """By CVXPY, over each choice of a discarded sample."""
    x, found = cp.Variable(3, bounds=[0, 3]), []
    for discarded in [[], *([each] for each in range(6))]:
        slack = 8 - np.delete(WEIGHTS, discarded, axis=0) @ x
        rows = [
            cp.sum_smallest(slack, 2 - len(discarded)) >= 6 * 0.05 * cp.norm(x),
            cp.norm(x[:2] + np.array([0.2, 0])) <= 0.3 * x[2] + 1.7,
        ]
        found.append(cp.Problem(cp.Maximize(VALUES @ x - cp.quad_form(x, -Q) / 2 + 1), rows).solve(cp.CLARABEL))
    return {"cvar": found[0], "exact": max(found), "bigm": max(found)}


@pytest.mark.parametrize("method", ["exact", "bigm", "cvar"])
@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_the_objective_and_the_bound_are_the_true_ones(optimum, method, solver):
    result = dr.solve(curved(), method, solver=solver)
    assert result.status == "optimal" and result.objective == pytest.approx(value(result.x), rel=1e-12)
    assert result.objective == pytest.approx(optimum[method], rel=1e-4) and result.bound >= optimum[method] - 1e-6


@pytest.mark.parametrize("method", ["exact", "bigm", "epi", "cvar", "robust", "iccp", "var"])
def test_with_integers(method):
    points = [
        np.array(x) for x in itertools.product(range(4), repeat=3) if np.hypot(x[0] + 0.2, x[1]) <= 0.3 * x[2] + 1.7
    ]
    best = max(value(x) for x in points if FITS.contains(x, method))
    assert dr.solve(curved(integrality=1, quadratic=sparse.csr_array(Q)), method).objective == pytest.approx(best)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_linear_file_is_safe_and_states_its_error_and_a_quadratic_one_is_exact(optimum, tmp_path, suffix):
    dr.write(dr.compile(curved()), path := tmp_path / f"m.{suffix}", accuracy=1e-3)
    highs = run_highs(path)
    x = np.array(highs.getSolution().col_value[:3])
    assert FITS.contains(x) and highs.getObjectiveValue() <= value(x) + 1e-6 and "too pessimistic" in path.read_text()
    assert highs.getObjectiveValue() == pytest.approx(optimum["exact"], rel=1e-2)
    dr.write(dr.compile(curved()), path, cones="quadratic")
    (model := pyscipopt.Model()).hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/gap", 1e-5)
    model.optimize()
    assert model.getObjVal() == pytest.approx(optimum["exact"], rel=1e-4)


def test_the_radius_tools_keep_the_curves():
    choice = dr.select_radius(curved(), [0.3], validation=np.full((50, 3), 2.0))
    assert choice.result.objective == pytest.approx(value(choice.result.x))
    limited = dr.largest_radius(curved(), objective_limit=choice.result.objective)
    assert limited.value == pytest.approx(0.3, rel=0.01)
    away = curved(cones=dr.Cone(A=np.eye(3), a=-1, b=0.1), chance=FITS.replace(radius=5))
    found = dr.diagnose(away).largest_radius[0]
    assert np.linalg.norm(found.x - 1) <= 0.10001 and FITS.max_radius(found.x) >= found.value * (1 - 1e-6) > 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"quadratic": -Q}, "must be concave .* when maximising"),
        ({"maximize": False}, "must be convex .* along 'x0'"),
        ({"quadratic": [[-1, 2, 0], [2, -1, 0], [0, 0, -1]]}, "curves the other way"),
        ({"quadratic": Q[:2]}, "must be square"),
        ({"quadratic": Q * np.nan}, "quadratic.* is NaN"),
        ({"cones": [dr.Cone(A=np.eye(2))]}, r"cones\[0\] is stated for 2 variables"),
        ({"cones": [np.eye(3)]}, r"cones\[0\] must be a Cone"),
    ],
)
def test_a_bad_curve_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        curved(**changes)


def test_a_large_norm_goes_to_clarabel_once_its_rows_are_found():
    problem = knapsack(0, 40, radius=1.0, items=60, rows=1)
    search = search_of(instance_of(problem, "cvar"), "cvar")
    search = replace(
        search, curve_solver=curve_solver_for(search.solver, Options("cvar", curve_solver="clarabel"), search.instance)
    )
    with counting(search.curve_solver, "solve") as calls:
        ledger = run_alone(search, "convex")
    by_tangents = run_alone(search_of(instance_of(problem, "cvar"), "cvar"), "convex")
    assert calls and ledger.closed and ledger.value == pytest.approx(by_tangents.value, rel=1e-6)
