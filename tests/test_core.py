"""The certain part: rounding noise, chains of dynamics, far minima, big-M rows, cones, and verdicts."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import drccp_ir as dr
from drccp_ir.backend import Settings
from drccp_ir.backend.registry import load_solver
from drccp_ir.ir.rows import rows_from_matrix
from drccp_ir.model.feasibility import is_feasible, is_improving_ray
from drccp_ir.model.methods import make_instance
from drccp_ir.model.quadratics import convex_root
from drccp_ir.passes.presolve.bounds import with_box
from drccp_ir.passes.presolve.coefficients import with_least_switches
from drccp_ir.passes.presolve.units import natural_sizes
from drccp_ir.search import job
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.subproblems import relaxation
from drccp_ir.search.subproblems.certificates import curved_lagrangian, lagrangian
from readers import run_highs
from searches import counting, instance_of, run_alone, search_of

SEEDS = st.integers(0, 10**6)
LEAST = 9.1  # the least activity that ``covering`` allows


def covering(B, unit=1.0):
    return dr.ChanceConstraint(constants=np.arange(1.0, 11) * unit, B=[B], epsilon=0.2, radius=0.01 * unit)


def assert_optimum(result, right):
    assert result.status == "optimal", result
    assert result.objective == pytest.approx(right, rel=2e-4) and result.bound <= right + 1e-5 * abs(right)


@given(SEEDS, st.sampled_from(["auto", "cbc", "clarabel"]), st.booleans())
def test_noise_on_a_problems_zeros_changes_nothing(seed, solver, is_curved):
    rng, count = np.random.default_rng(seed), 12
    matrix = rng.normal(size=(8, count)) * (rng.random((8, count)) < 0.3) + np.eye(8, count)
    point = rng.uniform(1, 50, count) * (rng.random(count) < 0.4)
    sides, cost = matrix @ point, rng.uniform(1, 2, count) * (rng.random(count) < 0.5) + np.eye(count)[-1]
    samples = np.c_[rng.normal(size=20), np.zeros(20)]

    def solved(noise):
        def shaken(values):
            return values + noise * rng.normal(size=np.shape(values)) * (values == 0)

        chance = dr.ChanceConstraint.affine(
            shaken(samples), a=shaken(np.eye(2)), B=shaken(np.eye(count)[-2:]), b=[-1, 1], epsilon=0.1, radius=0.01
        )
        rows = np.c_[shaken(matrix[:, :-2]), np.zeros((8, 2))], *[shaken(sides - matrix[:, -2:] @ point[-2:])] * 2
        quadratic = shaken(np.diag(1.0 * (np.arange(count) % 2))) if is_curved else None
        bounds = shaken(np.zeros(count)), 9.99999999999998e19
        problem = dr.Problem(shaken(cost), chance=chance, constraints=rows, bounds=bounds, quadratic=quadratic)
        return dr.solve(problem, "cvar", solver=solver, time_limit=20)

    assert_optimum(solved(1e-16), solved(0.0).objective)


@pytest.mark.parametrize("top", [np.inf, 1e6])
def test_a_model_that_lives_at_1e_minus_12_is_no_noise(top):
    problem = dr.Problem([1, 3], chance=covering([1, 1], 1e-12), constraints=([[1, 0]], None, 4e-12), bounds=(0, top))
    assert dr.solve(problem).x * 1e12 == pytest.approx([4, LEAST - 4], rel=1e-4)


def plant(seed, steps, states=4, pace=1.0):
    """States, then inputs, then one variable under a chance constraint."""
    rng = np.random.default_rng(seed)
    A, B = pace * (np.eye(states) + 0.2 * rng.normal(size=(states, states))), rng.normal(size=(states, 2))
    A /= max(np.abs(np.linalg.eigvals(A)).max() / 1.1, 1)
    moves = sparse.eye_array(steps * states) - sparse.kron(sparse.eye_array(steps, k=-1), A)
    matrix = sparse.hstack([moves, -sparse.kron(sparse.eye_array(steps), B), np.zeros((steps * states, 1))], "csr")
    sides, count = np.r_[5 * rng.normal(size=states), np.zeros((steps - 1) * states)], matrix.shape[1]
    top = np.r_[np.full(steps * states, np.inf), np.ones(2 * steps), np.inf]
    last = np.eye(1, count, count - 1)[0]
    parts = {"constraints": (matrix, sides, sides), "bounds": (-top, top), "quadratic": sparse.diags_array(1 - last)}
    return dr.Problem(last, chance=covering(last), **parts), matrix, sides, top


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([10, 24, 40]), st.sampled_from(["auto", "highs"]))
def test_a_chain_of_dynamics_is_solved(seed, steps, solver):
    problem, matrix, sides, top = plant(seed, steps)
    x = cp.Variable(len(top), bounds=[-top, top])
    right = cp.Problem(cp.Minimize(cp.sum_squares(x[:-1]) / 2), [matrix @ x == sides]).solve(cp.CLARABEL)
    assert_optimum(dr.solve(problem, solver=solver, time_limit=30), right + LEAST)


@given(SEEDS, st.sampled_from([1.0, 0.3, 0.01]), st.sampled_from([2, 4, 12]))
def test_sizes_do_not_drift_along_a_chain(seed, pace, states):
    sizes = natural_sizes(make_instance(plant(seed, 60, states, pace)[0], "exact"))
    assert sizes.min() > 0.02 and sizes.max() < 500


@given(st.floats(2, 5.5), st.sampled_from(["auto", "highs", "clarabel"]), st.booleans(), st.sampled_from([0.0, 1.0]))
def test_a_far_minimum_is_found(digits, solver, is_whole, tilt):
    """x + (y − tilt·x − target)², multiplied out."""
    target, line = np.round(10**digits), np.array([-tilt, 1.0])
    kinds = [0, is_whole and solver != "clarabel" and not tilt]
    parts = {"quadratic": 2 * np.outer(line, line), "offset": target**2, "bounds": (-np.inf, np.inf)}
    problem = dr.Problem([1, 0] - 2 * target * line, chance=covering([1, 0]), integrality=kinds, **parts)
    assert_optimum(dr.solve(problem, solver=solver, time_limit=20), LEAST)


def test_a_limit_on_a_far_cost_holds():
    chance = dr.ChanceConstraint(constants=1e5 + np.arange(1.0, 11), B=[[1]], epsilon=0.2, radius=0.01)
    problem = dr.Problem([-2e5], quadratic=[[2]], offset=1e10, chance=chance)
    assert dr.largest_radius(problem, objective_limit=13**2).value == pytest.approx(0.7, rel=5e-3)


@given(st.integers(3, 11), st.sampled_from([0, 1]), st.sampled_from(["row", "chance", "joint"]), st.booleans())
def test_a_big_m_row_of_either_polarity_holds(digits, when, kind, is_whole):
    """x0 is cheap, but capped at 4 while z is ``when``, and the other value of z costs 100."""
    big = 10.0**digits
    line, side = np.array([1, 0, big * (2 * when - 1)]), 4 + big * when
    noise, risk = np.linspace(-0.2, 0.0, 20), {"epsilon": 0.1, "radius": 1e-9}
    caps = {
        "row": [],
        "chance": [dr.ChanceConstraint(constants=noise, B=[-line], b=side + 0.01, **risk)],
        "joint": [
            dr.ChanceConstraint(constants=np.c_[noise, noise], B=[-line, [0, -1, 0]], b=[side + 0.01, 50], **risk)
        ],
    }[kind]
    problem = dr.Problem(
        [1, 3, 100 * (1 - 2 * when)],
        offset=100 * when,
        chance=[covering([1, 1, 0]), *caps],
        constraints=([line], None, side) if kind == "row" else (),
        bounds=(0, [20, 20, 1]),
        integrality=[is_whole, 0, 1],
    )
    result = dr.solve(problem, time_limit=20)
    assert result.status == "optimal" and result.x == pytest.approx([4, LEAST - 4, when], abs=0.03)
    beyond = np.array([5, 5, when])
    assert not is_feasible(make_instance(problem, "exact"), beyond) and all(cap.violation(beyond) == 1 for cap in caps)


@given(SEEDS)
def test_shrinking_a_chance_rows_big_m_keeps_the_set(seed):
    rng = np.random.default_rng(seed)
    B, risk = [[1, 0, 1e6], [0, 1, -1e6]], {"epsilon": 0.25, "radius": 0.05}
    chance = dr.ChanceConstraint.affine(
        rng.normal(size=(12, 2)), A=0.2 * rng.normal(size=(2, 2, 3)), a=np.eye(2), B=B, b=[0, 1e6], **risk
    )
    instance = make_instance(
        dr.Problem([1, 1, 1], chance=chance, bounds=([-3, -3, 0], [6, 6, 1]), integrality=[0, 0, 1]), "exact"
    )
    least = with_least_switches(instance)
    assert abs(least.requirements[0].form.B).max() < 1e-3 * abs(instance.requirements[0].form.B).max()
    for x in np.c_[rng.uniform(-3, 6, (60, 2)), rng.integers(0, 2, 60)]:
        assert is_feasible(least, x) == is_feasible(instance, x)


def test_the_check_gives_no_credit_for_huge_terms_that_cancel():
    instance = make_instance(dr.Problem([0, 0], constraints=([[1, -1]], None, 1)), "exact")
    assert is_feasible(instance, np.array([1e9 + 1, 1e9])) and not is_feasible(instance, np.array([1e9 + 1.1, 1e9]))


def square_within(limit_slopes, limit):
    """x0² ≤ limit_slopes·x + limit, as CVXPY states it."""
    slopes = np.array(limit_slopes, float)
    return dr.Cone(A=[slopes, [2, 0]], a=[limit - 1, 0], B=slopes, b=limit + 1)


@pytest.mark.parametrize("cone", [square_within([0, 1], 0), square_within([0, 0], 1e12)])
def test_a_lopsided_cone_is_measured_by_its_small_side(cone):
    problem = dr.Problem([-1, 0], cones=cone, bounds=(0, [np.inf, 1e12]))
    instance = make_instance(problem, "exact")
    assert is_feasible(instance, np.array([1e6, 1e12])) and not is_feasible(instance, np.array([1.0001e6, 1e12]))
    for solver in ("auto", "highs"):
        assert_optimum(dr.solve(problem, solver=solver), -1e6)


def test_a_point_that_just_misses_is_polished_and_one_that_is_far_off_is_not():
    rows = [[1, 1, 1], [0, 1, -1]], [1, 0], [1, 0]
    instance = make_instance(dr.Problem([1, 1, 1], constraints=rows, cones=dr.Cone(A=[[1, 0, 0]], b=0.5)), "exact")
    near, ledger = np.array([0.5 + 3e-6, 0.25 + 1e-6, 0.25]), Ledger(instance, 0.0, sizes=np.ones(3))
    assert not is_feasible(instance, near) and ledger.checked(near) == pytest.approx(near, abs=1e-5)
    assert is_feasible(instance, ledger.checked(near)) and ledger.checked(near + 0.01) is None


@pytest.mark.parametrize("method", ["exact", "cvar"])
@pytest.mark.parametrize("first", [0.3 - 0.1 - 0.2, 0.1 + 0.2])
def test_a_state_that_misses_its_bound_by_rounding_is_on_it(first, method):
    rows = [[1, 0, 0], [0.9, -1, 0]], [first, 0], [first, 0]
    joint = dr.ChanceConstraint(
        constants=np.outer(np.arange(1.0, 11), [1, 0]), B=np.eye(3)[[2, 2]], epsilon=0.2, radius=0.01
    )
    result = dr.solve(dr.Problem([1, 1, 1], chance=joint, constraints=rows, bounds=(0, [0.3, 0.3, 20])), method)
    assert result.status == "optimal" and result.x[0] == pytest.approx(first)


def test_bounds_that_only_just_cross_prove_nothing():
    instance = make_instance(dr.Problem([1, 1], bounds=(0, 1)), "exact")
    assert with_box(instance, np.array([1e-12, 0]), np.array([0, 1.0])).upper.tolist() == [1, 1]
    assert with_box(instance, np.array([0.1, 0]), np.array([0, 1.0])).upper.tolist() == [0, 0]


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_infeasible_by_rounding_is_no_verdict(solver):
    def status(excess):
        rows = [[1, 1], [1, 1]], [1e6 + excess, None], [None, 1e6]
        return dr.solve(dr.Problem([1, 1], constraints=rows, bounds=(-np.inf, np.inf)), solver=solver).status

    assert status(2e-10) == "optimal" and status(100) == "infeasible"


def test_a_certificate_must_hold_far_beyond_its_own_point():
    """x ≥ 1 and x ≤ 0 is empty. With 1e-7·y added to one row it is not, although the same duals nearly say so."""
    box = np.full(2, -np.inf), np.full(2, np.inf)
    for leak, excess, holds in ((0.0, 1e-4, True), (1e-7, 1e-4, False), (0.0, 1e-13, False)):
        rows = rows_from_matrix(sparse.csr_array([[1, 1 + leak], [-1, -1]]), [excess, 0])
        assert lagrangian(np.zeros(2), [rows], np.ones(2)).is_positive(*box, np.zeros(2)) == holds


@pytest.mark.parametrize(
    ("parts", "ray", "holds"),
    [
        ({}, [1, 1], True),
        ({}, [-1, 3], False),
        ({"constraints": ([[1, -1]], None, 5)}, [1, 0.99], False),
        ({"quadratic": [[1, -1], [-1, 1]]}, [1, 1], True),
        ({"quadratic": [[1, -1], [-1, 1]]}, [1, 0.99], False),
        ({"cones": square_within([0, 1], 0)}, [0, 1], True),
        ({"cones": square_within([0, 1], 0)}, [1e-9, 1], False),
        ({"chance": dr.ChanceConstraint(coefficients=[[1, -1]] * 5, b=9, epsilon=0.1, radius=0)}, [1, 1], True),
        ({"chance": dr.ChanceConstraint(coefficients=[[1, -1]] * 5, b=9, epsilon=0.1, radius=1e-4)}, [1, 1], False),
    ],
)
def test_a_ray_is_checked_against_everything(parts, ray, holds):
    problem = dr.Problem([-1, -1], **parts)
    assert is_improving_ray(make_instance(problem, "exact"), np.zeros(2), np.array(ray, float)) == holds
    assert not is_improving_ray(make_instance(dr.Problem([1, 1], **parts), "exact"), np.zeros(2), np.array(ray, float))


@pytest.mark.parametrize("solver", ["auto", "highs", "cbc"])
@pytest.mark.parametrize("slope", [1e3, 1e5, 1e7])
def test_a_steep_parabola_is_neither_unbounded_nor_undercut(slope, solver):
    problem = dr.Problem([-2 * slope, 1], cones=square_within([0, 1], 0), bounds=(-np.inf, np.inf))
    assert_optimum(dr.solve(problem, solver=solver), -(slope**2))


@given(SEEDS)
def test_any_duals_give_a_valid_bound_for_curves_and_the_solvers_give_a_tight_one(seed):
    rng = np.random.default_rng(seed)
    parts = {"quadratic": np.diag(rng.uniform(0, 2, 3)), "cones": dr.Cone(A=rng.normal(size=(3, 3)), b=1)}
    problem = dr.Problem(rng.normal(size=3), constraints=([[1, 1, 1]], -1, 0.1), bounds=(-2, 2), **parts)
    program = instance_of(problem).deterministic_part()
    found = load_solver("clarabel").solve(program, Settings())
    box = program.lower, np.where(np.isin(np.arange(program.column_count), program.squares.heads), 0.0, program.upper)

    def bound(point, duals, cone_duals):
        return curved_lagrangian(program, point, duals, cone_duals).bound(*box, point)

    assert bound(found.point, found.duals, found.cone_duals) == pytest.approx(found.bound, abs=1e-5)
    for size in (0.01, 0.1, 1):
        shaken = (each + size * rng.normal(size=len(each)) for each in (found.point, found.duals, found.cone_duals))
        assert bound(*shaken) <= found.bound + 1e-7


def test_a_sparse_q_keeps_a_sparse_root_and_goes_to_the_solver_for_curves():
    count = 8760
    steps = sparse.eye_array(count - 1, count) - sparse.eye_array(count - 1, count, k=1)
    singular, last = sparse.csr_array(steps.T @ steps), np.eye(1, count, count - 1)[0]
    root = convex_root(singular)
    assert root.nnz < 3 * count and abs(root.T @ root - singular).max() < 1e-9
    problem = dr.Problem(
        0 * last, quadratic=singular, chance=covering(last), bounds=(0, np.r_[0, np.full(count - 1, 99)])
    )
    result = dr.solve(problem)
    assert_optimum(result, LEAST**2 / 2 / (count - 1))
    assert result.solver == "clarabel"


def test_bad_sizes_are_made_good_by_the_users_own_units(monkeypatch):
    """The search runs in this process here, so that its fit can be spoilt."""
    monkeypatch.setattr(job, "natural_sizes", lambda instance: np.array([1e-14, 1e-14, 1.0]))
    monkeypatch.setattr(
        "drccp_ir.solving.attempts.run_in_worker", lambda run, arguments, report, _: run(report, *arguments)
    )
    problem = dr.Problem(
        [1, 2, 1], constraints=([[1, 1, 1], [1, -1, -1]], [30, None], [None, 0]), bounds=(0, [99, 99, 1])
    )
    units = []
    monkeypatch.setattr(
        job, "_balanced", lambda request, sizes, run=job._balanced: units.append(request.units) or run(request, sizes)
    )
    assert_optimum(dr.solve(problem, threads=1), 44)
    assert len(units) > 1


def test_whole_lots_hedge_under_cvar():
    samples = np.random.default_rng(0).normal(size=(20, 1))
    chance = dr.ChanceConstraint.affine(samples, A=np.ones((1, 1, 1)), a=[[-4]], b=5, epsilon=0.2, radius=0.01)
    result = dr.solve(dr.Problem([-1], chance=chance, bounds=(0, 20), integrality=1), "cvar")
    assert result.x[0] == max(x for x in range(21) if chance.contains([x], "cvar")) and not result.message


@pytest.mark.parametrize(("low", "is_whole"), [(3, 0), (0, 1)])
def test_a_file_keeps_a_square_at_its_bound(tmp_path, low, is_whole):
    parts = {"bounds": ([0, low], [20, 3]), "integrality": [0, is_whole], "quadratic": np.diag([0, 2.0])}
    dr.write(dr.compile(dr.Problem([1, -12], chance=covering([1, 0]), **parts)), tmp_path / "m.mps")
    assert run_highs(tmp_path / "m.mps").getObjectiveValue() == pytest.approx(LEAST - 27, rel=1e-4)


def test_an_alpha_that_leaves_nothing_of_epsilon_gets_a_warning():
    weights = np.random.default_rng(0).uniform(1, 10, (20, 4))
    chance = dr.ChanceConstraint(coefficients=weights, b=20, epsilon=(3 + 1e-7) / 20, radius=1.0)
    with pytest.warns(dr.InputWarning, match="barely above a whole number"):
        dr.compile(dr.Problem(-np.ones(4), chance=chance, bounds=(0, 1), integrality=1), "iccp")


@pytest.mark.parametrize("seed", range(3))
def test_the_lp_finds_a_long_tails_rows_for_the_solver_for_curves(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    returns = rng.uniform(0, 0.3, 10) + rng.normal(size=(2000, 10))
    floor = dr.ChanceConstraint(coefficients=returns, b=-1.0, sense=">=", epsilon=0.1, radius=0.01)
    problem = dr.Problem(-returns.mean(axis=0), quadratic=0.01 * np.eye(10), chance=floor, bounds=(0, 1))
    monkeypatch.setattr(relaxation, "_MANY_CURVES", 1)

    def solved():
        search = replace(search_of(instance_of(problem, "cvar"), "cvar"), curve_solver=load_solver("clarabel"))
        with counting(type(search.curve_solver), "solve") as solves:
            ledger = run_alone(search, "convex")
        return ledger, len(solves)

    ledger, few = solved()
    monkeypatch.setattr(relaxation.Relaxation, "_rows_outnumber_curves", False)
    alone, many = solved()
    assert 0 < few < many
    assert (ledger.value, ledger.bound) == pytest.approx((alone.value, alone.value), rel=1e-4)
