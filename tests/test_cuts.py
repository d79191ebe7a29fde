"""Cuts and tightening never remove a point that matters."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import drccp_ir as dr
from cases import cases, knapsack, make_case
from drccp_ir.backend.registry import load_solver
from drccp_ir.ir.builder import with_rows
from drccp_ir.model.instance import make_instance
from drccp_ir.passes.bounds import propagate
from drccp_ir.passes.formulate import all_box_limits, formulate
from drccp_ir.passes.mixing import mixing_for
from drccp_ir.search.bounds.tightening import tighten
from drccp_ir.search.points.rounding import round_and_improve
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.batch_lp import maximise
from drccp_ir.search.trees.box_split import BoxSplit, can_split_box
from drccp_ir.search.trees.enumeration import enumerate_points
from drccp_ir.search.trees.levels import raise_levels, split_by_margin, tighten_fully
from drccp_ir.search.trees.sample_tree import SampleTree
from readers import solve_program

LEFT_HAND = ("left", "both", "two_sided")
DISCARDING = st.sampled_from(["exact", "var", "iccp"])


def search_of(instance):
    return Search(instance, Ledger(instance, 1e-6), load_solver("highs"), np.inf)


@given(cases(box=(0, 1), width=5, count=12), st.integers(1, 3))
def test_epi_cuts_keep_every_feasible_point_and_cut_off_their_own(case, count):
    instance = make_instance(case.problem(True, constraints=()), "epi")
    program = dr.compile(case.problem(True, constraints=()), "epi", cuts_per_round=count)
    lower, upper = program.lower, program.upper
    points = np.array([x for x in itertools.product((0.0, 1.0), repeat=5) if (lower <= x).all() and (x <= upper).all()])
    feasible = np.array([instance.is_feasible(x) for x in points])
    for x, is_feasible in zip(points, feasible):
        assert is_feasible == case.rows.contains(x, room=1e-10)
        assert is_feasible != (program.separator.separate(x).violation(x) > 1e-6).any()
    for at in [*points, *np.random.default_rng(0).uniform(lower, upper, (8, 5))]:
        cuts = program.separator.separate(at)
        assert (cuts.violation(at) > 0).all()
        assert all((cuts.violation(x) <= 1e-9).all() for x in points[feasible])


@given(cases(box=(0, 1), width=7, count=12), st.sampled_from([3, 20, 10**6]))
def test_enumeration_leaves_a_valid_bound_whenever_it_stops(case, nodes):
    search, optimum = search_of(make_instance(case.problem(True), "exact")), case.optimum(integer=True)
    enumerate_points(search, nodes)
    assert search.ledger.bound - 1e-9 <= optimum <= search.ledger.value + 1e-9
    assert nodes < 10**6 or search.ledger.value == pytest.approx(optimum)


def test_rounding_ends_where_no_item_can_be_added_or_swapped_with_gain():
    problem = knapsack(2, 50, items=10, rows=3, binary=True)
    search = search_of(make_instance(problem, "epi"))
    round_and_improve(search, np.linspace(0.9, 0.1, 10))
    x, unit = search.ledger.point, np.eye(10)
    moves = [add - drop for add in unit[x == 0] for drop in (0, *unit[x == 1])]
    assert problem.chance[0].contains(x) and x.any()
    assert not any(problem.chance[0].contains(x + move) for move in moves if problem.c @ move > 0)


@given(cases(LEFT_HAND, count=30, epsilons=(0.1, 0.21), box=(0, 2)), DISCARDING)
def test_tightening_keeps_every_point_that_reaches_the_level(case, method):
    instance = make_instance(case.problem(), method)
    points = np.random.default_rng(1).uniform(0, 1, (600, 3)) ** 2 * 2
    points = sorted((x for x in points if instance.is_feasible(x)), key=instance.value)[:12]
    if not points:
        return
    search = search_of(propagate(instance))
    whole = whole_region(search.instance)
    region = tighten_fully(search, replace(whole, level=instance.value(points[-1]) + 1e-9))
    parts, form = split_by_margin(search, region, 2), instance.requirements[0].form

    def holds(part, x):
        limits, slack, norms = part.limits[0], form.slack(x), form.norms(x)
        return (
            (part.instance.lower <= x).all()
            and (x <= part.instance.upper).all()
            and (part.cuts @ np.append(x, 1) >= -1e-7).all()
            and (-slack <= limits.violation + 1e-7).all()
            and (limits.norm_low <= norms + 1e-9).all()
            and (norms <= limits.norm_high).all()
            and part.bound <= instance.value(x) + 1e-9
        )

    for x in points:
        assert holds(region, x) and any(holds(part, x) for part in parts)


@given(st.integers(0, 10**6))
def test_a_narrow_margin_range_keeps_a_point_whose_samples_fall_short_of_it(seed):
    """A sample that misses the margin without being violated may count only in part."""
    problem, x = knapsack(seed, 40, epsilon=0.26, items=3, rows=2), np.full(3, 0.3)
    chance = problem.chance[0].replace(radius=0.999 * problem.chance[0].max_radius(x))
    instance = make_instance(dr.Problem(problem.c, chance=chance, bounds=(x - 1e-4, x + 1e-4)), "exact")
    whole, requirement = whole_region(instance), instance.requirements[0]
    margin = np.full(2, np.sort(requirement.form.slack(x).min(axis=0))[requirement.most_discards])
    limits = replace(whole.limits[0], margin_low=0.99 * margin, margin_high=1.01 * margin)
    tight = tighten(search_of(instance), replace(whole, limits=(limits,)))
    assert tight is not None and (tight.cuts @ np.append(x, 1) >= 0).all()


@given(cases(LEFT_HAND, count=6, width=2, epsilons=(0.35,)), DISCARDING)
def test_the_tree_and_the_levels_find_the_brute_force_optimum(case, method):
    instance, optimum = make_instance(case.problem(), method), case.optimum(method)
    search = search_of(instance)
    bound = SampleTree(search, whole_region(instance)).prove(np.inf)
    assert bound == pytest.approx(optimum, abs=1e-4)
    if optimum < np.inf:
        # From a poor incumbent, a level that cut too deep would lift the bound past the optimum.
        poor = dr.solve(case.problem(maximize=True), method).x
        search = search_of(instance)
        search.ledger.offer(poor)
        search.ledger.raise_bound(optimum - 1)
        raise_levels(search, whole_region(instance))
        assert optimum - 1e-3 <= search.ledger.bound <= optimum + 2e-5


@given(cases(LEFT_HAND, count=7, width=2, radii=(0.01, 0.05, 0.2), epsilons=(2 / 7, 0.35)), st.booleans())
def test_the_split_on_the_box_bounds_the_brute_force_optimum_closely(case, finds_points):
    instance, optimum = make_instance(case.problem(), "exact"), case.optimum()
    search = search_of(instance)
    assert can_split_box(instance)
    with pytest.MonkeyPatch.context() as patch:
        if not finds_points:  # then no incumbent caps a bound that is too high
            patch.setattr("drccp_ir.search.trees.box_split.best_near", lambda search, point: None)
        BoxSplit(search, replace(whole_region(instance), level=optimum + 0.01)).run()
    assert optimum - 1e-3 <= search.ledger.bound <= optimum + 2e-5


@given(cases(("right", "scaled_right"), norms=(2,), count=20, radii=(0.0, 0.02), epsilons=(0.22,)), DISCARDING)
def test_mixing_inequalities_keep_the_optimum(case, method):
    instance = make_instance(case.problem(), method)
    program, blocks = formulate(instance, all_box_limits(instance))
    mixing, plain = mixing_for(blocks[0], instance.requirements[0].most_discards), solve_program(program)
    if plain.status == 0:
        for point in np.random.default_rng(0).uniform(-1, 1, (5, program.column_count)).clip(min=0) * 0.3:
            program = with_rows(program, "mixing", mixing.separate(point))
        assert solve_program(program).fun == pytest.approx(plain.fun, abs=1e-5)


@given(st.integers(0, 10**6))
def test_batched_lps_bound_each_maximum_closely_from_above(seed):
    rng = np.random.default_rng(seed)
    matrix, limits, directions = rng.normal(size=(8, 4)), rng.uniform(-0.5, 2, 8), rng.normal(size=(5, 4))
    bounds = maximise(directions, matrix, limits, np.full(4, -1.0), np.full(4, 2.0)).bounds
    for direction, bound in zip(directions, bounds):
        outcome = linprog(-direction, matrix, limits, bounds=(-1, 2))
        assert outcome.status == 2 or -outcome.fun <= bound <= -outcome.fun + 1e-2


def test_tightening_does_shrink_the_big_m_values():
    instance = make_instance(make_case(2, count=60, epsilon=0.05, box=(0, 5)).problem(), "exact")
    whole = whole_region(instance)
    tight = tighten_fully(search_of(instance), whole)
    assert tight.limits[0].violation.clip(min=0).sum() < 0.3 * whole.limits[0].violation.clip(min=0).sum()
