"""Cuts and tightening never remove a point that matters."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog

import drccp_ir as dr
from cases import cases, knapsack, make_case
from drccp_ir.ir.builder import with_rows
from drccp_ir.model.feasibility import is_feasible
from drccp_ir.passes.formulations.outer.ranges import box_ranges
from drccp_ir.passes.presolve.bounds import propagate
from drccp_ir.search.bounds.own_conditions import OwnConditions
from drccp_ir.search.dense.batch_lp import maximise
from drccp_ir.search.dense.tightening import split_by_margin, tighten, tighten_fully
from drccp_ir.search.outer.outer_lp import Cell, OuterLp
from drccp_ir.search.points.rounding import round_and_improve
from drccp_ir.search.state.regions import whole_region
from readers import solve_program
from searches import instance_of, search_of

LEFT_HAND = ("left", "both", "two_sided")
DISCARDING = st.sampled_from(["exact", "var", "iccp"])


@given(cases(box=(0, 1), width=5, count=12), st.integers(1, 3))
def test_epi_cuts_keep_every_feasible_point_and_cut_off_their_own(case, count):
    instance = instance_of(case.problem(True, constraints=()), "epi")
    program = dr.compile(case.problem(True, constraints=()), "epi", cuts_per_round=count)
    lower, upper = program.lower, program.upper
    points = np.array([x for x in itertools.product((0.0, 1.0), repeat=5) if (lower <= x).all() and (x <= upper).all()])
    feasible = np.array([is_feasible(instance, x) for x in points])
    for x, inside in zip(points, feasible):
        assert inside == case.rows.contains(x, room=1e-10)
        assert inside != (program.separator.separate(x).violation(x) > 1e-6).any()
    for at in [*points, *np.random.default_rng(0).uniform(lower, upper, (8, 5))]:
        cuts = program.separator.separate(at)
        assert (cuts.violation(at) > 0).all()
        assert all((cuts.violation(x) <= 1e-9).all() for x in points[feasible])


def test_rounding_ends_where_no_item_can_be_added_or_swapped_with_gain():
    problem = knapsack(2, 50, items=10, rows=3, binary=True)
    search = search_of(instance_of(problem, "epi"))
    round_and_improve(search, np.linspace(0.9, 0.1, 10))
    x, unit = search.ledger.point, np.eye(10)
    moves = [add - drop for add in unit[x == 0] for drop in (0, *unit[x == 1])]
    assert problem.chance[0].contains(x) and x.any()
    assert not any(problem.chance[0].contains(x + move) for move in moves if problem.c @ move > 0)


@given(cases(LEFT_HAND, count=30, epsilons=(0.1, 0.21), box=(0, 2)), DISCARDING)
def test_tightening_keeps_every_point_that_reaches_the_level(case, method):
    instance = instance_of(case.problem(), method)
    points = np.random.default_rng(1).uniform(0, 1, (600, 3)) ** 2 * 2
    points = sorted((x for x in points if is_feasible(instance, x)), key=instance.value)[:12]
    assume(points)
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
    instance = instance_of(dr.Problem(problem.c, chance=chance, bounds=(x - 1e-4, x + 1e-4)), "exact")
    whole, requirement = whole_region(instance), instance.requirements[0]
    margin = np.full(2, np.sort(requirement.form.slack(x).min(axis=0))[requirement.most_discards])
    limits = replace(whole.limits[0], margin_low=0.99 * margin, margin_high=1.01 * margin)
    tight = tighten(search_of(instance), replace(whole, limits=(limits,)))
    assert tight is not None and (tight.cuts @ np.append(x, 1) >= 0).all()


@pytest.mark.parametrize("method", ["exact", "var", "iccp"])
def test_mixing_inequalities_lift_the_relaxation_and_keep_the_optimum(method):
    lifted = 0
    for seed in range(8):
        demand = np.random.default_rng(seed).normal(size=(25, 4))
        chance = dr.ChanceConstraint(constants=demand, B=np.eye(4), epsilon=0.22, radius=0.01)
        problem = dr.Problem([1, 2, 3, 4], chance=chance, bounds=(-9, 9))
        instance, box = instance_of(problem, method), (problem.lower, problem.upper)
        cell = Cell(*box, {0: box_ranges(instance.requirements[0], *box)})
        outer = OuterLp(search_of(instance), instance, {0: np.arange(4)}, cell, OwnConditions(instance))
        program, optimum = outer.integer_program(), solve_program(dr.compile(problem, method)).fun
        relaxed = solve_program(replace(program, integer=np.zeros_like(program.integer)))
        program = with_rows(program, "mixing", outer.blocks[0].mixing.separate(relaxed.x))
        lifted += solve_program(replace(program, integer=np.zeros_like(program.integer))).fun > relaxed.fun + 1e-3
        assert solve_program(program).fun == pytest.approx(optimum, abs=1e-5)
    assert lifted >= 6


@given(st.integers(0, 10**6))
def test_batched_lps_bound_each_maximum_closely_from_above(seed):
    rng = np.random.default_rng(seed)
    matrix, limits, directions = rng.normal(size=(8, 4)), rng.uniform(-0.5, 2, 8), rng.normal(size=(5, 4))
    bounds = maximise(directions, matrix, limits, np.full(4, -1.0), np.full(4, 2.0)).bounds
    for direction, bound in zip(directions, bounds):
        outcome = linprog(-direction, matrix, limits, bounds=(-1, 2))
        assert outcome.status == 2 or -outcome.fun <= bound <= -outcome.fun + 1e-2


def test_tightening_does_shrink_the_big_m_values():
    instance = instance_of(make_case(2, count=60, epsilon=0.05, box=(0, 5)).problem(), "exact")
    whole = whole_region(instance)
    tight = tighten_fully(search_of(instance), whole)
    assert tight.limits[0].violation.clip(min=0).sum() < 0.3 * whole.limits[0].violation.clip(min=0).sum()
