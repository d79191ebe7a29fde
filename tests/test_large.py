"""Many rows and many constraints: what they turn into, and the memory that they take."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import applications
import drccp_ir as dr
from cases import SETS, make_case
from drccp_ir.search.pieces.piece_lp import piece_lp
from drccp_ir.solving import screening
from drccp_ir.solving.request import make_request
from searches import instance_of, ran, run_alone, search_of

THRESHOLDS = {"var": 8.05, "exact": 9.1, "iccp": 9.1, "cvar": 9.55, "robust": 10.05}


@pytest.mark.parametrize("method", THRESHOLDS)
def test_one_row_with_a_constant_gradient_is_one_linear_row_at_its_own_threshold(method):
    problem = dr.Problem([1], chance=dr.ChanceConstraint(constants=np.arange(1, 11), B=[1], epsilon=0.2, radius=0.01))
    program = dr.compile(problem, method)
    assert (program.column_count, len(program.rows)) == (1, 1)
    assert program.rows.lower / program.rows.values == pytest.approx([THRESHOLDS[method]])
    assert dr.solve(problem, method).objective == pytest.approx(THRESHOLDS[method])
    assert dr.compile(problem, "bigm").integer.sum() == 10


@given(
    st.integers(0, 10**6),
    st.sampled_from(SETS),
    st.sampled_from([1, 2, np.inf]),
    st.sampled_from([0, 0.05]),
    st.booleans(),
)
def test_a_share_of_a_total_is_one_linear_row_too(seed, method, norm, radius, negative):
    rng, sign = np.random.default_rng(seed), -1 if negative else 1
    rows = {"A": np.outer(rng.normal(size=3), [1, 2, 0]), "B": [0, 0.3, 1], "b": 0.2}
    chance = dr.ChanceConstraint.affine(rng.normal(size=(11, 3)), **rows, epsilon=0.3, radius=radius, norm=norm)
    program = dr.compile(dr.Problem(np.ones(3), chance=chance, bounds=sorted([0, 2 * sign])), method)
    assert (program.column_count, len(program.rows)) == (3, 1)
    for x in sign * rng.uniform(0, 2, (40, 3)) ** 2 / 2:
        assert (program.rows.violation(x)[0] <= 0) == chance.contains(x, method, tolerance=0)


def test_hundreds_of_one_row_constraints_are_solved_as_their_lp():
    samples, cost = applications.hourly(300)
    eye = np.eye(300)
    chance = [
        dr.ChanceConstraint(constants=column, B=row, epsilon=0.1, radius=0.005) for column, row in zip(samples.T, eye)
    ]
    result = dr.solve(dr.Problem(cost, chance=chance))
    assert result.status == "optimal" and "convex" in ran(result) and "descent" not in ran(result)
    assert result.worst_case_violation == pytest.approx([0.1] * 300)
    assert result.violation == tuple(each.violation(result.x) for each in chance)


def test_rows_that_cannot_bind_never_enter_the_lp():
    rng = np.random.default_rng(0)
    far = np.r_[np.zeros(3), np.full(497, 1e3)]
    chance = dr.ChanceConstraint.affine(
        rng.normal(size=(100, 4)),
        a=rng.normal(size=(500, 4)),
        B=rng.uniform(1, 2, (500, 8)),
        b=far,
        epsilon=0.1,
        radius=0.01,
    )
    search = search_of(instance_of(dr.Problem(np.ones(8), chance=chance), "cvar"), "cvar")
    assert run_alone(search, "convex").closed
    assert set(piece_lp(search).relaxation.lp.notes["row"]) <= {-1, 0, 1, 2}


def test_a_sparse_three_dimensional_A_states_the_same_constraint():
    case = make_case(0, "unequal")
    rows, x = case.rows, np.array([0.3, -0.2, 0.5])
    A = sparse.coo_array(rows.A * (np.abs(rows.A) > 0.3))
    dense, thin = (
        dr.ChanceConstraint.affine(rows.samples, A=each, a=rows.a, B=rows.B, b=rows.b, epsilon=0.3, radius=0.1)
        for each in (A.toarray(), A)
    )
    assert thin.max_radius(x) == dense.max_radius(x) > 0 and thin.replace(norm=1).max_radius(x) == dense.replace(
        norm=1
    ).max_radius(x)
    with pytest.raises(ValueError, match=r"A holds NaN"):
        dr.ChanceConstraint.affine(rows.samples, A=A * np.nan, b=1, epsilon=0.3, radius=0.1)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_ten_times_the_rows_take_about_ten_times_the_memory_from_arrays():
    def solve(hours):
        assert run_alone(search_of(instance_of(applications.hourly_problem(hours), "cvar"), "cvar"), "convex").closed

    small, large = (peak_bytes(lambda hours=hours: solve(hours)) for hours in (300, 3000))
    assert large < 13 * small and large < 30 * 3000 * 30 * 8


@pytest.mark.parametrize("individual", [False, True])
def test_ten_times_the_rows_take_about_ten_times_the_memory_from_files(tmp_path, individual):
    def read(hours):
        samples, names = applications.hourly(hours)[0], [f"d{hour}" for hour in range(hours)]
        rows = "".join(f" {name}: x{name} >= 100\n" for name in names)
        (tmp_path / "m.lp").write_text(
            f"Minimize\n cost: {' + '.join('x' + name for name in names)}\nSubject To\n{rows}End\n"
        )
        np.savetxt(tmp_path / "s.csv", samples, "%.2f", ",", header=",".join(names), comments="")
        problem = dr.read(tmp_path / "m.lp", tmp_path / "s.csv", epsilon=0.1, radius=0.005, individual=individual)
        make_request(problem, "exact", "auto", np.inf, 0, None, 1e9, 1)

    small, large = (peak_bytes(lambda hours=hours: read(hours)) for hours in (150, 1500))
    assert large < 13 * small


def test_the_gap_counts_an_offset_and_ends_the_search():
    problem = applications.lot_sizing(0, 14, 400)
    shifted = dr.Problem(
        problem.c,
        chance=problem.chance,
        bounds=(0, problem.upper),
        integrality=problem.integrality,
        constraints=applications.rows_of(problem),
        offset=1e4,
    )
    result = dr.solve(shifted, gap=2e-3, time_limit=60)
    assert (result.status, result.stop_reason) == ("optimal", "finished")
    assert 0.01 * (result.objective - 1e4) < result.objective - result.bound <= 2e-3 * result.objective


def test_a_solvers_point_is_repaired_when_the_time_ends_before_its_proof():
    returns = np.random.default_rng(0).standard_t(4, (400, 80)) * 0.012 + 0.0008
    eye = np.eye(80)
    floor = dr.ChanceConstraint(
        coefficients=returns, variables=range(80), b=-0.012, sense=">=", epsilon=0.05, radius=1e-4
    )
    rows = [(np.c_[eye, -0.2 * eye], None, 0), (np.kron(np.eye(2), np.ones(80)), None, [1, 8])]
    problem = dr.Problem(
        np.r_[returns.mean(axis=0), np.zeros(80)],
        chance=floor,
        bounds=(0, 1),
        integrality=np.repeat([0, 1], 80),
        constraints=rows,
        maximize=True,
    )
    result = dr.solve(problem, "cvar", gap=0.5)
    assert result.x[:80].sum() > 0.3 and floor.contains(result.x, "cvar")


@pytest.mark.parametrize("order", ["shuffled", "misleading"])
def test_cvar_on_the_nearest_samples_has_the_optimum_on_all(monkeypatch, order):
    weights = np.random.default_rng(0).uniform(1, 10, (2000, 3, 6))
    if order == "misleading":  # the pilot sees the first item as light, and ranks the samples badly
        weights[::20, :, 0] = 0.1
    fits = dr.ChanceConstraint(coefficients=weights, b=15, epsilon=0.05, radius=0.01)
    problem = dr.Problem(np.arange(4.0, 10), chance=fits, bounds=(0, 1), maximize=True)
    whole, sizes, run = dr.solve(problem, "cvar"), [], screening.run_in_worker

    def watched(job, arguments, *rest):
        sizes.append(arguments[0].instance.requirements[0].form.sample_count)
        return run(job, arguments, *rest)

    monkeypatch.setattr("drccp_ir.search.plan._MANY_BYTES", 0)
    monkeypatch.setattr(screening, "run_in_worker", watched)
    screened = dr.solve(problem, "cvar")
    assert screened.status == "optimal" and screened.objective == pytest.approx(whole.objective, rel=1e-4)
    assert screened.bound >= whole.objective * (1 - 1e-7) and sizes[:2] == [100, 200]
