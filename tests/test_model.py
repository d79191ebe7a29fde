"""What Problem and ChanceConstraint accept, and how they refuse the rest."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import drccp_ir as dr
from cases import knapsack

SAMPLES = np.random.default_rng(0).uniform(1, 2, (10, 2))
GOOD = {"coefficients": SAMPLES, "b": 1.0, "epsilon": 0.2, "radius": 0.01}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coefficients": None}, "needs samples"),
        ({"coefficients": np.zeros((0, 2))}, "coefficients holds no samples"),
        ({"coefficients": [[1, np.nan]]}, r"coefficients\[0, 1\] is NaN"),
        ({"coefficients": [[1, 2], [3]]}, "coefficients must be a rectangular"),
        ({"coefficients": [["1", "2"]]}, "coefficients must be"),
        ({"constants": np.zeros(9)}, r"constants must have shape \(10, 1\)"),
        ({"B": np.ones((1, 3))}, "B must have shape"),
        ({"b": [1, 2]}, "b must be a scalar"),
        ({"b": np.inf}, "b is infinite"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"epsilon": 1}, "epsilon must be"),
        ({"radius": -1}, "radius must be"),
        ({"radius": np.nan}, "radius must be"),
        ({"norm": 0.5}, "norm must be"),
        ({"sense": "=="}, "sense must be one of"),
    ],
)
def test_a_bad_constraint_names_its_argument(changes, words):
    with pytest.raises(dr.DrccpError, match=words) as caught:
        dr.ChanceConstraint(**{**GOOD, **changes})
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"c": [1, 2, 3]}, "stated for 2 variables, but c has 3"),
        ({"c": [1, np.inf]}, r"c\[1\] is infinite"),
        ({"bounds": ([0, 2], [1, 1])}, "bounds: .* at 'x1'"),
        ({"constraints": (np.ones((1, 3)), 0, 1)}, r"constraints\[0\].A must have 2 columns"),
        ({"integrality": 2}, "integrality must be"),
        ({"names": ["a", "a"]}, "names must be distinct"),
        ({"chance": [1]}, r"chance\[0\] must be a ChanceConstraint"),
    ],
)
def test_a_bad_problem_names_its_argument(changes, words):
    with pytest.raises(ValueError, match=words):
        dr.Problem(**{"c": [1, 2], "chance": dr.ChanceConstraint(**GOOD), **changes})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "cvr"}, "method must be one of .* Did you mean 'cvar'"),
        ({"solver": "cplex"}, "solver must be one of"),
        ({"solver": "clarabel"}, "cannot handle integer columns"),
        ({"method": "epi"}, "'x0' is continuous"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"gap": -1}, "gap must be"),
        ({"start": [1]}, "start must have shape"),
        ({"alpha": 0.01}, "alpha applies to method='iccp' only"),
        ({"method": "iccp", "alpha": 0.1}, "alpha must be"),
        ({"max_nonzeros": 100}, "above max_nonzeros=100"),
    ],
)
def test_a_bad_request_names_its_argument(options, words):
    with pytest.raises(ValueError, match=words):
        dr.solve(knapsack(0, 30, items=3), **options)


def test_an_epsilon_above_one_half_warns():
    with pytest.warns(dr.InputWarning, match="1 - epsilon = 0.05"):
        dr.ChanceConstraint(**{**GOOD, "epsilon": 0.95})


def test_lists_pandas_and_scipy_state_the_same_problem():
    plain = dr.Problem(
        [1, 2], chance=dr.ChanceConstraint(**GOOD, B=[[0.1, 0]]), constraints=([1, -1], 0, None), maximize=True
    )
    rich = dr.Problem(
        pd.Series({"oak": 1, "elm": 2}),
        chance=[
            dr.ChanceConstraint(**{**GOOD, "coefficients": pd.DataFrame(SAMPLES)}, B=sparse.coo_matrix([[0.1, 0]]))
        ],
        bounds=Bounds(0, np.inf),
        constraints=[LinearConstraint(sparse.csr_array([[1, -1]]), 0, np.inf)],
        maximize=True,
    )
    assert rich.names == ("oak", "elm")
    assert dr.solve(rich).objective == pytest.approx(dr.solve(plain).objective)


def test_the_users_arrays_are_neither_changed_nor_kept():
    samples, cost = SAMPLES.copy(), np.array([1.0, 2.0])
    problem = dr.Problem(cost, chance=dr.ChanceConstraint(**{**GOOD, "coefficients": samples}), maximize=True)
    before = dr.solve(problem).objective
    assert (samples == SAMPLES).all() and cost.tolist() == [1, 2]
    samples *= 2
    cost *= 3
    assert dr.solve(problem).objective == before


def test_replace_makes_a_copy():
    chance = dr.ChanceConstraint(**GOOD)
    fresh = chance.replace(coefficients=10 * SAMPLES[:4], radius=0)
    assert (fresh.sample_count, fresh.radius, fresh.violation([0.2, 0.2])) == (4, 0, 1)
    assert (chance.sample_count, chance.radius, chance.violation([0.2, 0.2])) == (10, 0.01, 0)
    with pytest.raises(ValueError, match="Did you mean 'radius'"):
        chance.replace(radious=1)


def test_importing_and_compiling_load_no_solver():
    code = (
        "import sys, drccp_ir.cli.main, drccp_ir as dr\n"
        "chance = dr.ChanceConstraint(coefficients=[[1], [2], [3]], b=1, epsilon=0.4, radius=0.1)\n"
        "dr.compile(dr.Problem([1], chance=chance, bounds=(0, 1)))\n"
        "print(*{'mip', 'highspy', 'clarabel', 'pyscipopt', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
