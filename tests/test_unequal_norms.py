"""Rows that differ in norm: pieces, cuts and optima against the definitions."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import applications
import drccp_ir as dr
from cases import NORMS, SETS, cases, make_case
from drccp_ir.model.feasibility import is_feasible
from drccp_ir.passes.formulations.outer.envelopes import pencil_of
from drccp_ir.passes.formulations.outer.ranges import box_ranges
from drccp_ir.search.bounds.own_conditions import OwnConditions
from drccp_ir.search.outer.cell_tightening import tightened_cell
from drccp_ir.search.outer.outer_lp import Cell, OuterLp
from drccp_ir.search.outer.row_sums import with_row_sums
from drccp_ir.search.pieces.piece_lp import PieceLp
from drccp_ir.search.pieces.pieces import ProfilePiece, fitted_profile
from searches import instance_of, ran, run_alone, search_of

SEEDS = st.integers(0, 10**6)


def points_of_reserves(instance, seed, count=150):
    """Random points of the set, with shares that add up to one."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(3), count)
    points = np.c_[shares, np.minimum(shares * rng.uniform(2, 5, (count, 1)) * rng.uniform(1, 1.2, (count, 3)), 2.5)]
    return sorted((x for x in points if is_feasible(instance, x)), key=instance.value)


def outer_lp(search, instance, cell=None):
    requirement, box = instance.requirements[0], (instance.lower, instance.upper)
    cell = cell or Cell(*box, {0: box_ranges(requirement, *box)})
    return OuterLp(search, instance, {0: np.arange(requirement.form.row_count)}, cell, OwnConditions(instance))


def holds_in(outer, x):
    """Whether the outer model, with every cut that it has made, has a point with this x."""
    outer.relaxation.lp.set_bounds(np.arange(len(x)), x, x)
    return outer.relax().point is not None


@given(SEEDS, st.sampled_from(SETS), st.sampled_from(NORMS), st.sampled_from([0, 0.05]), st.booleans())
def test_an_envelope_lies_just_below_the_rows_threshold_between_its_grid_points_too(seed, method, norm, radius, rooted):
    rng = np.random.default_rng(seed)
    rows = {"A": np.outer(rng.normal(size=3), [1, 0]), "a": rng.normal(size=3) * (not rooted), "B": [0, 1]}
    chance = dr.ChanceConstraint.affine(rng.normal(size=(30, 3)), **rows, epsilon=0.15, radius=radius, norm=norm)
    requirement = instance_of(dr.Problem([0, 1], chance=chance, bounds=(-50, 50)), method).requirements[0]
    form, places = requirement.form, rng.uniform(-2, 3, 300)
    slopes, intercepts = pencil_of(form, 0).envelope(requirement.least_sides, np.array([-2.0, 3.0]), 64).lines()
    sides = (places[:, None] * slopes + intercepts).max(axis=1) / form.B.data[0]
    signs = form.pencils.position.data[0]
    assert not any(chance.contains([signs * t, side - 1e-6], method, tolerance=0) for t, side in zip(places, sides))
    assert any(chance.contains([signs * t, side + 0.1], method) for t, side in zip(places, sides))


@given(SEEDS)
def test_sums_of_rows_are_found_and_leave_the_set_as_it_is(seed):
    instance = instance_of(applications.reserves(seed, 30))
    points = points_of_reserves(instance, seed)
    assume(points)
    form = (extended := with_row_sums(search_of(instance), points[0])).requirements[0].form
    assert not form.take_rows(np.arange(8, form.row_count)).A.nnz
    sums = form.B[8:].toarray()[:, 3:]
    assert sum(np.ptp(each) < 1e-9 < each[0] for each in sums) >= 2  # all up reserves, and all down
    for x in points:
        before, after = (each.requirements[0].distances(x) for each in (instance, extended))
        assert np.maximum(after, 0) == pytest.approx(np.maximum(before, 0), abs=1e-9)


@given(SEEDS, st.sampled_from(["exact", "iccp", "var"]))
def test_every_cut_and_range_of_the_outer_model_holds_at_points_of_the_set(seed, method):
    instance = instance_of(applications.reserves(seed, 30), method)
    points = points_of_reserves(instance, seed)[:5]
    assume(len(points) == 5)
    search = search_of(instance, method)
    extended = with_row_sums(search, points[0])
    search.ledger.offer(points[-1])
    first = outer_lp(search, extended)
    assert first.relax().bound <= instance.value(points[0]) + 1e-7
    tight = outer_lp(search_of(instance, method), extended, tightened_cell(first, 1.0, 60))
    tight.relax()
    assert all(holds_in(tight, x) for x in points[:-1])


@given(cases(("unequal",), radii=(0.02, 0.1), epsilons=(0.35,)))
def test_the_outer_model_of_general_rows_holds_every_point_of_the_set(case):
    instance = instance_of(case.problem())
    points = [x for x in np.random.default_rng(0).uniform(-1, 2, (200, 3)) if is_feasible(instance, x)][:6]
    assume(points)
    outer = outer_lp(search_of(instance), instance)
    outer.relax()
    assert all(holds_in(outer, x) for x in points)


@given(cases(("unequal",), radii=(0.01, 0.05), epsilons=(0.35, 0.45)), SEEDS)
def test_every_point_of_a_profiles_piece_is_in_the_set(case, seed):
    instance, rng = instance_of(case.problem()), np.random.default_rng(seed)
    requirement = instance.requirements[0]
    discarded = rng.choice(7, rng.integers(requirement.most_discards + 1), replace=False)
    piece = ProfilePiece(discarded, fitted_profile(requirement, rng.normal(0.1, 0.3, 7), discarded))
    lp, found = PieceLp(search_of(instance), np.zeros(3)), 0
    for cost in rng.normal(size=(4, 3)):  # its extreme points are the nearest to leaving the set
        lp.relaxation.lp.set_objective(cost)
        if (point := lp.solve([piece], np.zeros(3)).point) is not None:
            assert case.rows.contains(point[:3], room=1e-6)
            found += 1
    assume(found)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
@pytest.mark.parametrize("seed", range(8))
def test_optima_agree_with_a_fine_grid(seed, solver):
    case = make_case(2 * seed, "unequal", (2, 1, np.inf)[seed % 3], 10, 0.3, (0.02, 0.08)[seed % 2], width=2)
    result = dr.solve(case.problem(), solver=solver, time_limit=60)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 2, 151)] * 2), axis=-1).reshape(-1, 2)
    best = next(case.cost @ x for x in grid[np.argsort(grid @ case.cost)] if case.rows.contains(x))
    assert result.status == "optimal" and case.rows.contains(result.x, room=1e-7)
    assert result.bound <= best + 1e-7 and best - 0.05 * np.abs(
        case.cost
    ).sum() <= result.objective <= best + 2e-4 * abs(best)


def test_profile_descent_frees_shares_that_the_other_descents_pin():
    gains = []
    for seed in range(6):
        search = search_of(instance_of(applications.reserves(seed, 60, units=4)))
        before = run_alone(search, "relaxation", "safe start", "descent").value
        gains.append(1 - run_alone(search, "profile descent").value / before)
    assert min(gains) >= 0 and np.mean(gains) > 0.005


@pytest.mark.parametrize("grouping", ["joint", "rows"])
def test_shared_reserves_are_proved_and_beat_every_inner_set(grouping):
    problem = applications.reserves(1, 30, grouping=grouping)
    result = dr.solve(problem, time_limit=100)
    assert result.status == "optimal"
    inner = [dr.solve(problem, method).objective for method in ("robust", "cvar", "iccp")]
    assert result.objective <= min(each for each in inner if each is not None) * (1 + 1e-4)


def test_with_no_time_limit_a_stalled_search_ends_and_says_how_to_go_on(monkeypatch):
    from drccp_ir.search.job import solve_job
    from drccp_ir.search.state.events import Remark
    from drccp_ir.solving.request import make_request

    monkeypatch.setattr("drccp_ir.search.outer.tree._PATIENCE", 0.05)
    request, events = (
        make_request(applications.reserves(0, 200, units=6), "exact", "highs", np.inf, 0, None, 1e9, 1),
        [],
    )
    assert solve_job(events.append, request)
    assert isinstance(events[-1], Remark) and "stalled" in events[-1].text and "time_limit" in events[-1].text


def test_cvar_says_that_it_uses_the_largest_norm():
    result = dr.solve(make_case(0, "unequal").problem(), "cvar")
    assert all(words in result.message for words in ("largest norm for every row", "'robust'", "'exact'"))
    assert not dr.solve(make_case(0, "two_sided").problem(), "cvar").message and ran(result)
