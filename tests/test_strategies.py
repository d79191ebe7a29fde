"""Each strategy alone against the oracle, and the plan that leads to it."""

import itertools
import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import applications
import drccp_ir as dr
import oracle
from cases import FORMS, MIP_SOLVERS, SHARED_NORM, cases, knapsack, make_case
from drccp_ir.search import plan
from drccp_ir.search.binary.enumeration import enumerate_points
from drccp_ir.search.dense import sample_tree
from drccp_ir.search.dense.region_models import DroppedRows, solve_regions
from drccp_ir.search.points.descent import exchange, holding
from drccp_ir.search.runner import run_plan
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.events import Crashed
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.subproblems.integer_programs import Task
from drccp_ir.search.subproblems.masters import PolyhedralMaster, solve_by_masters
from searches import STRATEGIES, instance_of, ran, run_alone, search_of

LEFT_HAND = ("left", "both", "two_sided")
DISCARDING = st.sampled_from(["exact", "var", "iccp"])
SOLVERS = st.sampled_from(MIP_SOLVERS)


def assert_closed(ledger, optimum):
    if optimum == np.inf:
        assert ledger.point is None and ledger.bound == np.inf
    else:
        assert ledger.value == pytest.approx(optimum, abs=1e-4) and optimum - 2e-4 <= ledger.bound <= optimum + 2e-5


# ---- The plan reaches every strategy ----

ROUTES = {
    "binary": (lambda: knapsack(0, 30, items=8, rows=2, binary=True), "exact", ["enumeration"]),
    "many binaries": (lambda: knapsack(0, 310, 0.02, items=40, binary=True), "exact", ["long enumeration"]),
    "bins": (lambda: applications.bins(0, 13, 6), "exact", ["solver alone", "trimmed cuts", "stand-in", "blocks"]),
    "path": (lambda: applications.path(1, 5, 7, 20), "exact", ["local stand-ins", "levels by LPs", "branch and cut"]),
    "short path": (lambda: applications.path(1, 4, 6, 60), "exact", ["stand-in", "along the rows"]),
    "convex": (lambda: knapsack(0, 30), "cvar", ["convex"]),
    "few discards": (lambda: knapsack(0, 50), "exact", ["relaxation", "safe start", "descent", "short tree", "finish"]),
    "few variables": (lambda: knapsack(3, 120, 0.19, items=5, rows=3), "exact", ["descent", "tightening", "box split"]),
    "more variables": (lambda: knapsack(3, 50, 0.45, items=13, rows=1), "var", ["tightening", "levels"]),
    "mixed": (lambda: knapsack(0, 20, 0.2, items=5, rows=2, binary=[1, 0, 0, 0, 0]), "exact", ["region models"]),
    "right-hand": (lambda: applications.lot_sizing(0, 6, 60), "exact", ["rounding", "neighbourhoods", "outer model"]),
    "convex integer": (lambda: applications.lot_sizing(0, 6, 60), "cvar", ["convex with integers"]),
    "unequal": (lambda: make_case(3, "unequal").problem(), "exact", ["profile descent", "outer model"]),
    "epi": (lambda: knapsack(0, 30, items=8, rows=2, binary=True), "epi", ["branch and cut"]),
    "bigm": (lambda: knapsack(0, 12, 0.2, items=4, rows=2), "bigm", ["paper's model"]),
    "loose": (lambda: applications.cover(0, 1e6), "exact", ["box"]),
}


def test_the_routes_below_cover_the_plan():
    assert {name for _, _, names in ROUTES.values() for name in names} == set(STRATEGIES) - LATE


LATE = {"last stand-in", "solver's cuts"}  # only after others have failed, which takes too long here


@pytest.mark.parametrize("route", ROUTES)
def test_a_problem_reaches_its_strategies_in_order(route):
    make, method, names = ROUTES[route]
    is_long = route in ("many binaries", "bins", "path")
    result = dr.solve(make(), method, threads=1, time_limit=4 if is_long else 100)
    assert result.status == "optimal" or (is_long and result.stop_reason == "time_limit")
    assert [each.name for each in result.strategies if each.name in names and each.seconds > 0] == names


# ---- Points ----


@given(cases(count=6, width=2), st.sampled_from(["cvar", "robust"]), st.sampled_from([*MIP_SOLVERS, "clarabel"]))
def test_convex(case, method, solver):
    ledger = run_alone(search_of(instance_of(case.problem(), method), method, solver), "convex")
    assert_closed(ledger, case.optimum(method))


@given(cases(count=8), st.sampled_from(["cvar", "robust"]), SOLVERS)
def test_convex_with_integers(case, method, solver):
    search = search_of(instance_of(case.problem(True), method), method, solver)
    assert_closed(run_alone(search, "convex with integers"), case.optimum(method, integer=True))


@given(cases(count=8, width=2))
def test_the_safe_start_is_as_good_as_both_inner_sets(case):
    best = min(case.optimum("robust"), case.optimum("cvar"))
    assume(best < np.inf)
    ledger = run_alone(search_of(instance_of(case.problem())), "safe start")
    assert ledger.value <= best + 1e-4 and case.rows.contains(ledger.point, room=1e-7)


@given(cases(count=10, epsilons=(0.35,)))
def test_rounding_is_as_good_as_the_robust_set(case):
    best = case.optimum("robust", integer=True)
    assume(best < np.inf)
    ledger = run_alone(search_of(instance_of(case.problem(True))), "rounding")
    assert case.optimum(integer=True) - 1e-9 <= ledger.value <= best + 3e-3 * abs(best) + 1e-9


def test_each_search_for_points_gains_on_the_one_before():
    descents = exchanges = 0
    for seed in range(12):
        search = search_of(instance_of(knapsack(seed, 60, 0.15, items=6, rows=3)))
        before = run_alone(search, "safe start").value
        ledger = run_alone(search, "descent")
        descents += ledger.value < before - 1e-4
        before = ledger.value
        exchange(holding(search, ledger.point), ledger.point)
        exchanges += ledger.value < before - 1e-4
    assert descents >= 10 and exchanges >= 2


@given(cases(SHARED_NORM, count=7, width=2, radii=(0.01, 0.05), epsilons=(0.35,)), DISCARDING)
def test_descent_stays_in_the_set(case, method):
    ledger = run_alone(search_of(instance_of(case.problem(), method), method), "safe start", "descent", "finish")
    assume(ledger.point is not None)
    assert case.rows.contains(ledger.point, method, 1e-7) and ledger.value >= case.optimum(method) - 1e-5


def test_neighbourhoods_lift_a_poor_integer_point_to_the_optimum():
    problem = applications.facilities(0, 40, sites=50, customers=6)
    search = search_of(instance_of(problem, "cvar"), "cvar")
    everything_open = dr.solve(
        dr.Problem(
            problem.c,
            chance=problem.chance,
            bounds=(problem.integrality, problem.upper),
            constraints=applications.rows_of(problem),
        ),
        "cvar",
    )
    assert search.ledger.offer(everything_open.x) is not None
    assert run_alone(search, "neighbourhoods").value == pytest.approx(dr.solve(problem, "cvar").objective, rel=0.01)


# ---- Bounds ----


@given(cases(SHARED_NORM, count=7, width=2), DISCARDING)
def test_the_relaxation_lies_between_the_linear_rows_and_the_optimum(case, method):
    bound = run_alone(search_of(instance_of(case.problem(), method), method), "relaxation").bound
    assert dr.solve(case.problem(chance=())).objective - 1e-7 <= bound <= case.optimum(method) + 1e-6


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.02]), DISCARDING)
def test_the_relaxation_of_two_right_hand_rows_is_their_hull(seed, radius, method):
    rng = np.random.default_rng(seed)
    samples, cost = rng.normal(size=(9, 2)), rng.uniform(0.5, 2, 2)
    rows = oracle.Rows(samples, np.zeros((2, 2, 2)), np.eye(2), np.eye(2), np.zeros(2), 0.3, radius, 2)
    chance = dr.ChanceConstraint(constants=samples, B=np.eye(2), epsilon=0.3, radius=radius)
    optimum = oracle.best_continuous_point(cost, [-9, -9], [9, 9], rows, method)
    bound = run_alone(
        search_of(instance_of(dr.Problem(cost, chance=chance, bounds=(-9, 9)), method), method), "relaxation"
    ).bound
    assert optimum - 0.02 <= bound <= optimum + 1e-7


@pytest.mark.parametrize("top", [1e6, np.inf])
def test_the_box_shrinks_to_the_incumbent_and_keeps_the_optimum(top):
    best = dr.solve(applications.cover(1, 10))
    narrowed = run_alone(search_of(instance_of(applications.cover(1, top))), "safe start", "box").narrowed
    assert (best.x <= narrowed.upper).all() and (narrowed.upper < 10).all()


# ---- Proofs ----


@given(cases(box=(0, 1), width=7, count=12), st.sampled_from([3, 20, 10**6]))
def test_enumeration_leaves_a_valid_bound_whenever_it_stops(case, nodes):
    search, optimum = search_of(instance_of(case.problem(True))), case.optimum(integer=True)
    enumerate_points(search, nodes)
    assert search.ledger.bound - 1e-9 <= optimum <= search.ledger.value + 1e-9
    assert nodes < 10**6 or search.ledger.value == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["exact", "cvar", "iccp", "var"])
@pytest.mark.parametrize(("seed", "norm"), [(0, 2), (1, 1), (2, np.inf), (3, 1.1)])
def test_long_enumeration_on_a_part_of_the_pairs_equals_brute_force(seed, norm, method):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(-2, 10, (800, 4, 11)) * (rng.uniform(1, 1.3, (4, 1)) if seed % 2 else 1)
    fits = dr.ChanceConstraint(coefficients=weights, b=35, epsilon=0.03, radius=0.02, norm=norm)
    values, count = rng.uniform(-1, 10, 11), (np.ones((1, 11)), 2, 6)
    problem = dr.Problem(values, chance=fits, bounds=(0, 1), constraints=count, integrality=1, maximize=True)
    points = sorted(itertools.product([0, 1], repeat=11), key=lambda x: -values @ x)
    best = next(x for x in points if 2 <= sum(x) <= 6 and fits.contains(x, method, tolerance=0))
    search = search_of(instance_of(problem, method), method)
    assert STRATEGIES["long enumeration"].applies(search) == (method != "cvar")
    assert_closed(run_alone(search, "long enumeration"), -values @ best)


def test_enumeration_takes_a_row_with_no_random_term_as_certain():
    both = dr.ChanceConstraint.affine(
        np.arange(5.0), a=[[1], [0]], B=[[9, 0], [0, -1]], b=[0, 1], epsilon=0.3, radius=0.5
    )
    problem = dr.Problem([1, -2], chance=both, bounds=(0, 1), integrality=1)
    assert_closed(run_alone(search_of(instance_of(problem)), "enumeration"), -1)


@given(cases(LEFT_HAND, count=6, width=2, epsilons=(0.35,)), DISCARDING)
def test_tightening_and_levels_never_pass_the_optimum_from_a_poor_incumbent(case, method):
    optimum = case.optimum(method)
    assume(optimum < np.inf)
    search = search_of(instance_of(case.problem(), method), method)
    search.ledger.offer(dr.solve(case.problem(maximize=True), method).x)
    search.ledger.raise_bound(optimum - 1)
    assert run_alone(search, "tightening").bound <= optimum + 2e-5
    assert optimum - 1e-3 <= run_alone(search, "levels").bound <= optimum + 2e-5


@pytest.mark.parametrize("method", ["exact", "var", "iccp"])
@pytest.mark.parametrize("seed", range(3))
def test_count_cuts_shrink_the_tree_and_change_no_optimum(seed, method, monkeypatch):
    """With no incumbent to start from, a cut that is too strong shows as a worse optimum."""
    problem, found = knapsack(seed, 30, 0.2, items=4, rows=5), []
    instance, level = instance_of(problem, method), -0.99 * dr.solve(problem, method).objective
    for least_discards in (0, np.inf):
        monkeypatch.setattr(sample_tree, "_DISCARDS_WORTH_CUTS", least_discards)
        search = search_of(instance, method)
        tree = sample_tree.SampleTree(search, whole_region(instance))
        found.append((tree.prove(level), search.ledger.value, tree.node_count))
    assert found[0][:2] == pytest.approx(found[1][:2], rel=1e-5)
    assert method != "exact" or found[0][2] < found[1][2]


@given(cases(LEFT_HAND, count=7, width=2, radii=(0.01, 0.05, 0.2), epsilons=(2 / 7, 0.35)))
def test_box_split_finds_the_optimum(case):
    assert_closed(run_alone(search_of(instance_of(case.problem())), "box split"), case.optimum())


@pytest.mark.parametrize("name", ["region models", "outer model", "paper's model"])
@given(data=st.data())
def test_whole_models(name, data):
    case = data.draw(cases(SHARED_NORM, norms=(1, 2, np.inf), count=6, width=2, epsilons=(0.2, 0.35)))
    method = "exact" if name == "paper's model" else data.draw(DISCARDING)
    search = search_of(instance_of(case.problem(), method), method, data.draw(SOLVERS), gap=1e-5)
    assert_closed(run_alone(search, name), case.optimum(method))


@given(cases(FORMS, norms=(1, 2), count=6, width=2, epsilons=(0.35,)), st.sampled_from(["var", "iccp"]))
def test_outer_model_of_the_sampled_sets_with_any_norms(case, method):
    assert_closed(
        run_alone(search_of(instance_of(case.problem(), method), method, gap=1e-5), "outer model"), case.optimum(method)
    )


@given(cases(count=12), SOLVERS)
def test_branch_and_cut(case, solver):
    search = search_of(instance_of(case.problem(True), "epi"), "epi", solver)
    assert_closed(run_alone(search, "branch and cut"), case.optimum(integer=True))


def test_a_pair_that_a_region_dropped_comes_back_when_it_is_violated():
    problem = knapsack(0, 12, 0.2, items=4, rows=2)
    instance, best = instance_of(problem), dr.solve(problem, gap=1e-6)
    whole, slack = whole_region(instance), instance.requirements[0].form.slack(best.x)
    # As if tightening had shown that every pair keeps its slack at the optimum, so that none needs a row.
    region = replace(
        whole, limits=(replace(whole.limits[0], violation=1e-7 - slack, live=np.zeros_like(slack, dtype=bool)),)
    )
    assert len(DroppedRows(region).separate(np.ones(4))) and not len(DroppedRows(region).separate(best.x))
    search = search_of(instance)
    solve_regions(search, [region])
    assert search.ledger.bound == pytest.approx(-best.objective, rel=1e-5)


def test_an_integer_that_leans_on_the_solvers_tolerance_is_branched_on():
    problem = dr.Problem([100, 1], bounds=([0, 9], [1, 1e5]), integrality=[1, 0], constraints=([[-1e12, 1]], None, 0))
    search = search_of(instance_of(problem))
    master = PolyhedralMaster(search, search.instance.deterministic_part())
    assert solve_by_masters(search, master, Task(search.ledger.offer, lambda bound: None)).bound == pytest.approx(109)


# ---- Sharing the time, and saying what ran ----


def test_a_strategy_that_never_ends_cannot_starve_the_next():
    def endless(search):
        while True:
            search.clock.remaining()

    search = search_of(instance_of(knapsack(0, 30), "cvar"), "cvar")
    run_plan(search, [plan.Strategy("endless", lambda search: True, endless, seconds=0.05), STRATEGIES["convex"]])
    assert search.ledger.closed
    search.clock.deadline = 0.0
    with pytest.raises(OutOfTime):
        run_plan(search, [plan.Strategy("endless", lambda search: True, endless, is_last=True)])


def test_a_bug_in_one_strategy_is_reported_with_its_traceback_and_the_others_go_on():
    search, events = search_of(instance_of(knapsack(0, 30), "cvar"), "cvar"), []
    search.ledger.report = events.append
    run_plan(search, [plan.Strategy("broken", lambda search: True, lambda search: {}["missing"]), STRATEGIES["convex"]])
    (crash,) = [event for event in events if isinstance(event, Crashed)]
    assert crash.strategy == "broken" and "KeyError: 'missing'" in crash.traceback and __file__ in crash.traceback
    assert search.ledger.closed


def test_the_result_the_log_and_the_display_say_what_ran(caplog, capfd):
    with caplog.at_level(logging.INFO, "drccp_ir"):
        result = dr.solve(knapsack(0, 50), verbose=True)
    runs, shown = {each.name: each for each in result.strategies}, capfd.readouterr().err
    assert runs["safe start"].objective_gain == np.inf and runs["short tree"].bound_gain > 0
    first = next(entry.objective for entry in result.history if entry.objective is not None)
    assert sum(each.objective_gain for each in result.strategies if each.name != "safe start") == pytest.approx(
        result.objective - first
    )
    assert sum(each.seconds for each in result.strategies) <= result.time
    assert all(f"{name} ran for" in caplog.text and name in shown for name in ran(result)[1:])
