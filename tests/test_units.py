"""Answers do not depend on units, loose bounds or big-M values, and the files that we write are safe."""

import os
import stat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import applications
import drccp_ir as dr
from cases import MIP_SOLVERS, SETS, SHARED_NORM, cases
from drccp_ir.files import atomic_output
from drccp_ir.ir.rows import rows_from_matrix
from drccp_ir.model.feasibility import is_feasible, tidied
from drccp_ir.model.methods import make_instance
from drccp_ir.passes.presolve.balance import balance
from drccp_ir.passes.presolve.bounds import propagate
from drccp_ir.passes.presolve.coefficients import with_least_big_m
from drccp_ir.passes.presolve.units import natural_sizes
from readers import run_highs

FACTORS = st.sampled_from([1e-6, 1e-3, 0.37, 1.0, 1e3, 7e5, 1e9])
NEED = {"constants": np.arange(1.0, 11), "epsilon": 0.2, "radius": 0.01}  # its least activity is 9.1


def rescaled(case, units, row_factors, data_factor, cost_factor, integer):
    """The same problem over units·x, with its rows, samples and objective multiplied through."""
    rows, per_row = case.rows, np.asarray(row_factors[:2])
    chance = dr.ChanceConstraint.affine(
        rows.samples * data_factor,
        A=rows.A / units * per_row[:, None, None] / data_factor,
        a=rows.a * per_row[:, None] / data_factor,
        B=rows.B / units * per_row[:, None],
        b=rows.b * per_row,
        epsilon=rows.epsilon,
        radius=rows.radius * data_factor,
        norm=rows.norm,
    )
    linear = (
        () if case.linear is None else (case.linear[0] / units * row_factors[2], None, case.linear[1] * row_factors[2])
    )
    bounds = case.lower * units, case.upper * units
    return dr.Problem(
        case.cost / units * cost_factor, chance=chance, bounds=bounds, constraints=linear, integrality=integer
    )


@pytest.mark.parametrize("solver", [*MIP_SOLVERS, "clarabel"])
@given(data=st.data())
def test_rescaling_any_variable_or_row_changes_neither_the_status_nor_the_optimum(solver, data):
    case, convex = data.draw(cases(SHARED_NORM, norms=(1, 2), count=8)), solver == "clarabel"
    method = data.draw(st.sampled_from(["cvar", "robust"] if convex else SETS))
    integer = np.array([not convex and data.draw(st.booleans()), False, False])
    units = np.where(integer, 1.0, data.draw(st.lists(FACTORS, min_size=3, max_size=3)))
    row_factors = data.draw(st.lists(FACTORS, min_size=3, max_size=3))
    if method == "cvar":  # its common norm makes the ratio of two rows part of the set
        row_factors[1] = row_factors[0]
    cost_factor = data.draw(FACTORS)
    plain = dr.solve(case.problem(integer), method, gap=1e-6)
    result = dr.solve(
        rescaled(case, units, row_factors, data.draw(FACTORS), cost_factor, integer), method, solver=solver
    )
    assert result.status == plain.status
    if plain.x is not None:
        assert result.objective / cost_factor == pytest.approx(plain.objective, rel=2e-4, abs=1e-6)
        assert case.rows.contains(result.x / units, method, 1e-7)


@given(cases(), st.lists(FACTORS, min_size=3, max_size=3))
def test_balancing_brings_values_near_one_and_is_undone_exactly(case, units):
    instance = make_instance(rescaled(case, np.array(units), [1e6, 1e-3, 1e9], 1e4, 1, 0), "exact")
    balanced, x = balance(instance, natural_sizes(instance)), np.array([0.3, -0.2, 0.9]) * units
    assert (balanced.from_balanced(balanced.to_balanced(x)) == x).all()
    assert (balanced.instance.upper > 0.1).all() and (balanced.instance.upper < 1e4).all()
    assert balanced.instance.value(balanced.to_balanced(x)) == instance.value(x)
    assert is_feasible(balanced.instance, balanced.to_balanced(x)) == is_feasible(instance, x)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("method", ["exact", "cvar"])
@pytest.mark.parametrize("unit", [1e6, 1e9])
def test_fixed_charges_in_large_units(solver, method, unit):
    def solve(unit, solver):
        rng = np.random.default_rng(5)
        enough = dr.ChanceConstraint(
            coefficients=rng.normal(0.9, 0.1, (20, 3)),
            variables=[0, 1, 2],
            b=6 * unit,
            sense=">=",
            epsilon=0.15,
            radius=0.002,
        )
        rows = np.c_[np.eye(3), -np.diag(rng.uniform(3, 6, 3) * unit)], None, 0
        cost, kinds = np.r_[rng.uniform(1, 2, 3), rng.uniform(1, 5, 3) * unit], np.repeat([0, 1], 3)
        result = dr.solve(
            dr.Problem(
                cost, chance=enough, bounds=(0, np.where(kinds, 1, np.inf)), integrality=kinds, constraints=rows
            ),
            method,
            solver=solver,
        )
        assert result.status == "optimal"
        return result.objective / unit

    assert solve(unit, solver) == pytest.approx(solve(1, "highs"), rel=2e-4)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
@pytest.mark.parametrize("big", [1e7, 1e9, 1e10, 1e15])
def test_a_huge_big_m_is_not_switched_off_by_a_tolerance(solver, big):
    switched = {"bounds": (0, [1, np.inf]), "integrality": [1, 0], "constraints": ([[-big, 1]], None, 0)}
    problem = dr.Problem([100, 1], chance=dr.ChanceConstraint(**NEED, B=[0, 1]), **switched)
    result = dr.solve(problem, solver=solver)
    assert result.status == "optimal" and result.x == pytest.approx([1, 9.1])
    assert not is_feasible(make_instance(problem, "exact"), np.array([0, 9.1]))


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_a_coefficient_that_solvers_would_drop_still_counts(solver):
    problem = dr.Problem(
        [0, 1], bounds=(0, [5e12, 10]), integrality=[0, 1], constraints=([[-1e-12, 1]], None, 0), maximize=True
    )
    assert dr.solve(problem, solver=solver).objective == 5


def test_a_row_that_cannot_be_made_safe_is_named_and_nothing_false_is_claimed():
    rows = [[1, 1, 0], [1, 0, -1], [1e-13, -1, 0], [0, 1, -1]]
    # x0 is tied to sizes near 1 by three rows, and yet must reach 1e13 for the integer x1 to be 1.
    problem = dr.Problem(
        [0, 1, 0],
        bounds=(0, [np.inf, 1, np.inf]),
        integrality=[0, 1, 0],
        constraints=(rows, [1, -1, 0, -np.inf], [np.inf, 1, np.inf, 1]),
        maximize=True,
    )
    result = dr.solve(problem)
    assert result.bound >= 1 and (result.objective == 1 or "linear row 2" in result.message)


@given(st.integers(0, 10**6))
def test_shrinking_a_big_m_keeps_every_integer_point(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 4)) * [1, 1, 1e3, 1e3] * (rng.random((6, 4)) < 0.7)
    sides, upper_side = matrix[:, 2:] @ rng.integers(0, 2, 2) + rng.normal(size=6), rng.random(6) < 0.5
    rows = rows_from_matrix(
        sparse.csr_array(matrix), np.where(upper_side, -np.inf, sides), np.where(upper_side, sides, np.inf)
    )
    least = with_least_big_m(rows, np.array([-1.0, 0, 0, 0]), np.array([2.0, 3, 1, 1]), np.array([0, 0, 1, 1], bool))
    for x in np.c_[rng.uniform([-1, 0], [2, 3], (100, 2)), rng.integers(0, 2, (100, 2))]:
        assert ((rows.violation(x) <= 0) == (least.violation(x) <= 0)).all()


def test_sides_of_1e20_and_beyond_are_infinite():
    problem = dr.Problem([1, -1], bounds=([0, -1e30], [1e20, 1e25]), constraints=([[1, 1]], -1e20, 1e30))
    assert (problem.upper == np.inf).all() and problem.lower[1] == problem.rows.lower[0] == -np.inf
    assert dr.solve(problem).status == "unbounded"


# ---- Files ----


def file_optimum(tmp_path, program, name="m.mps", **options):
    dr.write(program, tmp_path / name, **options)
    highs = run_highs(tmp_path / name)
    return highs.getObjectiveValue(), np.array(highs.getSolution().col_value[: len(program.names)])


@pytest.mark.parametrize("method", ["exact", "bigm"])
def test_a_loose_bound_gives_a_warning_that_names_the_variables_and_the_way_out(method):
    with pytest.warns(dr.InputWarning, match=r"tighter bounds for x0, x1, x2, or pass tighten=True"):
        dr.compile(applications.cover(0, 1e6), method)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("top", "tighten"), [(10, False), (1e6, True), (1e9, True)])
def test_a_file_with_no_warning_is_safe(tmp_path, top, tighten):
    problem = applications.cover(0, top)
    value, x = file_optimum(tmp_path, dr.compile(problem, tighten=tighten))
    assert problem.chance[0].contains(x, tolerance=1e-5) and value == pytest.approx(
        dr.solve(problem).objective, rel=2e-4
    )


@pytest.mark.parametrize("method", ["exact", "bigm", "iccp"])
def test_a_budget_a_hair_above_a_whole_number_does_not_inflate_big_m(tmp_path, method):
    demand = np.random.default_rng(0).normal(100, 20, (40, 2))
    near, whole = (
        dr.Problem([1, 2], chance=dr.ChanceConstraint(constants=demand, B=np.eye(2), epsilon=epsilon, radius=0.5))
        for epsilon in (0.1 + 1e-9, 0.1)
    )
    program = dr.compile(near, method)
    assert np.abs(program.rows.values).max() < 1e3
    assert file_optimum(tmp_path, program)[0] == pytest.approx(dr.solve(whole, method).objective, rel=2e-4)


@pytest.mark.parametrize("norm", [2, 3])
@pytest.mark.parametrize("method", ["exact", "iccp"])
def test_a_coarse_cone_cuts_off_no_slack_point(tmp_path, method, norm):
    roomy = dr.ChanceConstraint(
        coefficients=np.random.default_rng(0).uniform(1, 10, (20, 3)), b=100, epsilon=0.2, radius=0.01, norm=norm
    )
    problem = dr.Problem([4, 5, 3], chance=roomy, bounds=(0, 1), integrality=1, maximize=True)
    assert file_optimum(tmp_path, dr.compile(problem, method), accuracy=0.1)[0] == pytest.approx(12)


@pytest.mark.parametrize("sides", [(-1e15, 1.3), (-1.3, 1e17)])
def test_a_huge_range_keeps_its_near_side(tmp_path, sides):
    problem = dr.Problem([np.sign(sum(sides))], bounds=(-20, 20), constraints=([[1]], *sides))
    assert file_optimum(tmp_path, dr.compile(problem))[0] == -1.3


def test_names_that_other_readers_take_for_keywords_are_changed(tmp_path):
    names = ["pwl", "scenario", "gencons", "PwlObj", "lazy", "user"]
    assert not set(dr.write(dr.compile(dr.Problem(np.ones(6), names=names)), tmp_path / "m.lp")) & set(names)


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_the_draft_of_a_private_file_is_private(tmp_path):
    (path := tmp_path / "secret.mps").touch(0o600)
    with atomic_output(path):
        assert [stat.S_IMODE(each.stat().st_mode) for each in tmp_path.iterdir()] == [0o600, 0o600]


# ---- Coefficients that are certain ----


def test_a_column_of_zeros_is_still_uncertain_unless_variables_says_otherwise():
    weights, risk = np.random.default_rng(0).uniform(1, 10, (20, 2)), {"b": 8, "epsilon": 0.1, "radius": 0.1}
    with pytest.warns(dr.InputWarning, match=r"0 in every sample for the variables at 1\..*variables="):
        padded = dr.ChanceConstraint(coefficients=np.insert(weights, 1, 0, axis=1), **risk)
    named, alone = (
        dr.ChanceConstraint(coefficients=weights[:, ::-1], variables=[2, 0], **risk),
        dr.ChanceConstraint(coefficients=weights, **risk),
    )
    best = [
        dr.solve(dr.Problem(c, chance=chance, bounds=(0, 1), maximize=True)).objective
        for c, chance in (([4, 1, 5], padded), ([4, 1, 5, 2], named), ([4, 5], alone))
    ]
    assert best[1] == pytest.approx(best[2] + 3, rel=2e-4) and best[0] < best[2] + 1 - 0.1
    assert named.max_radius([0.2, 7, 0.3, 7]) == pytest.approx(alone.max_radius([0.2, 0.3]))
    assert named.replace(norm=1).contains([0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"variables": [0]}, r"variables must have shape \(2,\)"),
        ({"variables": [1, 1]}, "variables must be distinct"),
        ({"variables": [0, -1]}, "variables must be indices"),
        ({"variables": [True, False]}, "variables must be indices"),
        ({"variables": [0, 3], "B": [1, 1, 1]}, "variables holds the index 3, but B has only 3"),
        ({"variables": [0, 3]}, "variables holds the index 3, but c has only 3"),
        ({"variables": [0], "coefficients": None, "constants": [1, 2], "B": [1, 1, 1]}, "needs coefficients"),
    ],
)
def test_bad_variables_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        dr.Problem(
            [1, 1, 1],
            chance=dr.ChanceConstraint(**{"coefficients": np.ones((4, 2)), **arguments}, epsilon=0.3, radius=0.1),
        )


def test_a_variable_that_must_be_zero_gets_that_bound_and_not_a_tiny_one():
    problem = dr.Problem([1, 1], bounds=(-5, 5), constraints=([[0.3, 0]], 0, 0))
    instance = propagate(make_instance(problem, "exact"))
    assert (instance.lower[0], instance.upper[0]) == (0, 0)


def test_tidying_moves_a_value_to_the_nearest_of_zero_and_its_bounds():
    instance = make_instance(dr.Problem([1, 1], bounds=(-1e-30, 1e-30)), "exact")
    assert next(tidied(instance, np.array([1e-40, 0.9e-30]))).tolist() == [0, 1e-30]
