"""Cuts, points and blocks for any uncertain coefficients, against brute force."""

import itertools
import time

import numpy as np
import pytest

import applications
import drccp_ir as dr
from cases import NORMS, SETS, WEIGHTS, knapsack, make_case
from drccp_ir.model.feasibility import is_feasible
from drccp_ir.model.methods import make_instance
from drccp_ir.passes.formulations.shares import box_shares
from drccp_ir.passes.formulations.trimming import tail_cut, trimmed_cuts
from drccp_ir.passes.presolve.blocks import block_labels, signature, split_into_blocks
from drccp_ir.risk.intervals import least_slack
from drccp_ir.search import plan
from drccp_ir.search.binary import pricing
from drccp_ir.search.bounds import lp_levels
from drccp_ir.search.bounds.own_conditions import own_conditions
from drccp_ir.search.points.moves import improve, repaired
from drccp_ir.search.runner import run_plan
from searches import counting, instance_of, ran, run_alone, run_blind, search_of


@pytest.mark.parametrize("kind", ["trimmed", "shares", "tail"])
def test_a_cut_keeps_every_point_of_the_set_and_cuts_off_its_own(kind):
    cut_off, grid = 0, np.array(list(itertools.product(np.linspace(-1, 2, 9), repeat=3)))
    for seed in range(40):
        form, weights = ("left", "both", "unequal", "two_sided")[seed % 4], list(WEIGHTS)[seed // 4 % 5]
        case = make_case(seed, form, NORMS[seed % 5], 12, 0.2, (0.0, 0.03, 0.15)[seed % 3], weights=weights)
        instance = instance_of(case.problem(constraints=()), "cvar" if kind == "tail" else SETS[seed // 2 % 5])
        requirement, rng = instance.requirements[0], np.random.default_rng(seed)
        inside = grid[[requirement.contains(x, 0.0) for x in grid]]
        upper = np.where(rng.random(3) < 0.3, np.inf, instance.upper)
        for x in rng.uniform(-1, 2, (6, 3)).round(seed % 3 * 2):
            if kind == "trimmed":
                cuts = trimmed_cuts(requirement, instance.lower, upper, x)
            elif kind == "shares":
                cuts = box_shares(requirement, instance.lower, instance.upper, grid[seed * 17]).cut(x)
            else:
                cuts = tail_cut(requirement, x)
                assert (cuts.violation(x)[0] > 0) != requirement.contains(x, 1e-9)
            assert kind == "tail" or (cuts.violation(x) > 0).all()
            assert (cuts.matrix(3) @ inside.T >= cuts.lower[:, None] - 1e-9).all(), case
            cut_off += len(cuts) > 0 and len(inside) > 0
    assert cut_off >= 20


def test_a_trimmed_cut_is_exact_for_one_variable():
    samples = np.arange(1.0, 21)[:, None]
    problem = dr.Problem(
        [1, 0],
        chance=dr.ChanceConstraint(coefficients=np.c_[samples, samples**2], b=36, epsilon=0.12, radius=0),
        bounds=(0, 9),
    )
    cuts = trimmed_cuts(instance_of(problem).requirements[0], problem.lower, problem.upper, np.array([3.0, 0.0]))
    assert cuts.lower[0] / cuts.values[0] == pytest.approx(36 / 18)


def test_a_share_cut_allows_all_that_may_be_discarded():
    """At x = 2, the two large samples use up nearly the whole allowance, and the third is on the boundary."""
    fits = dr.ChanceConstraint(
        coefficients=np.c_[[900, 900, 18, *[1] * 17], np.arange(20)], b=36, epsilon=0.12, radius=0
    )
    instance, x, corner = instance_of(dr.Problem([1, 0], chance=fits)), np.array([2.0, 0]), np.array([2.1, 0])
    cut = box_shares(instance.requirements[0], 0 * x, corner, x).cut(corner)
    assert is_feasible(instance, x) and cut.violation(x)[0] <= 0 < cut.violation(corner)[0]


def paths_of(layers, width):
    for nodes in itertools.product(range(width), repeat=layers + 1):
        x = np.zeros((layers, width, width))
        x[np.arange(layers), nodes[:-1], nodes[1:]] = 1
        yield x.ravel()


def best_of(instance, points):
    return next((instance.value(x) for x in sorted(points, key=instance.value) if is_feasible(instance, x)), np.inf)


def test_blind_levels_by_lps_lift_the_bound_and_never_pass_the_optimum():
    lifted = 0
    with counting(lp_levels, "_tighten") as refuted:
        for seed in range(5):
            instance = instance_of(applications.path(seed, 4, 3))
            optimum, search = best_of(instance, paths_of(4, 3)), search_of(instance)
            first = run_alone(search, "trimmed cuts").bound
            assert first > run_alone(search_of(instance), "relaxation").bound
            bound = run_blind(search, optimum + 2, "levels by LPs")
            assert bound <= optimum + 1e-6
            lifted += bound > first + 0.05
    assert lifted >= 3 and any(refuted)


def test_levels_by_lps_allow_a_discarded_sample_its_whole_shortfall():
    fits = dr.ChanceConstraint(coefficients=np.c_[[90, 90, 18, *[1] * 17], np.arange(20)], b=36, epsilon=0.12, radius=0)
    instance = make_instance(dr.Problem([-1, -0.1], chance=fits, bounds=(0, 3)), "exact")
    own, x = own_conditions(search := search_of(instance)), np.array([2.0, 0])
    lp_levels._tighten(search, own, np.inf)
    shares = own.shares[0]
    assert (
        is_feasible(instance, x)
        and (-shares.excess.slack(x) <= shares.reach).all()
        and shares.reach[0, 0] < 3 * 90 - 36
    )


def test_what_levels_by_lps_leave_behind_holds_for_every_point_below_the_cutoff():
    shrunk = 0
    for seed in range(3):
        instance = instance_of(applications.path(seed, 4, 3))
        search, level = search_of(instance), best_of(instance, paths_of(4, 3)) + 2
        run_blind(search, level, "trimmed cuts", "levels by LPs")
        shares = own_conditions(search).shares[0]
        shrunk += (shares.reach < -least_slack(shares.excess, instance.lower, instance.upper) - 1e-6).any()
        for x in paths_of(4, 3):
            if instance.value(x) < search.ledger.cutoff and is_feasible(instance, x):
                assert (-shares.excess.slack(x) <= shares.reach + 1e-7).all()
    assert shrunk == 3


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_the_solvers_cuts_end_at_the_optimum_blind(solver):
    for seed in range(3):
        instance = instance_of(applications.path(seed, 3, 3))
        optimum = best_of(instance, paths_of(3, 3))
        search = search_of(instance, solver=solver)
        assert run_blind(search, optimum + 2, "trimmed cuts", "solver's cuts") == pytest.approx(optimum, rel=1e-4)


def packings(items, count):
    for places in itertools.product(range(count), repeat=items):
        x = np.eye(count)[list(places)].T
        yield np.r_[x.ravel(), x.any(axis=1)]


@pytest.mark.parametrize("method", ["exact", "cvar", "iccp", "var"])
def test_blocks_end_at_the_optimum_with_and_without_points(method):
    for seed in range(3):
        weights = np.random.default_rng(seed).integers(1, 4, 30) if seed == 2 else None
        instance = instance_of(applications.bins(seed, 6, weights=weights), method)
        optimum = best_of(instance, packings(6, 3))
        ledger = run_alone(search_of(instance, method), "blocks")
        assert ledger.closed and ledger.value == pytest.approx(optimum)
        assert optimum - 1e-3 <= run_blind(search_of(instance, method), optimum + 1, "blocks") <= optimum + 1e-6


def test_a_block_that_is_cut_short_gives_its_bound_and_not_its_best_pattern(monkeypatch):
    monkeypatch.setattr(pricing, "enumerate_points", lambda search, _: search.ledger.offer(search.instance.lower))
    instance = instance_of(applications.bins(0, 6))
    one_item_gains = np.r_[-5.0, np.zeros(6)]
    assert pricing._Pricing(search_of(instance))._solve_block(0, one_item_gains) <= -5


def test_only_blocks_with_the_same_points_are_alike():
    instance = instance_of(applications.bins(0))
    larger, second, third = map(signature, split_into_blocks(instance, block_labels(instance)).instances)
    assert second == third != larger
    assert block_labels(instance_of(knapsack(0, 20, binary=True))) is None


def test_moves_swap_items_and_take_detours():
    for problem, points in ((applications.bins(1, 6), packings(6, 3)), (applications.path(0, 4, 3), paths_of(4, 3))):
        search = search_of(instance_of(problem))
        feasible = sorted((x for x in points if is_feasible(search.instance, x)), key=search.instance.value)
        improve(search, search.ledger.offer(feasible[-1]))
        near = [x for x in feasible if np.abs(x - search.ledger.point).sum() <= 4]
        assert search.ledger.value < search.instance.value(feasible[-1]) and len(near) > 1
        assert search.ledger.value == pytest.approx(search.instance.value(near[0]))


def test_an_overfull_bin_is_repaired():
    search = search_of(instance_of(applications.bins(0, 6)))
    x = repaired(search, np.r_[np.ones(6), np.zeros(12), np.ones(3)])
    assert is_feasible(search.instance, x)


@pytest.mark.parametrize("method", ["exact", "cvar", "robust"])
def test_stand_ins_come_near_the_optimum(method):
    for seed in range(3):
        instance = instance_of(applications.path(seed, 5, 3), method)
        ledger = run_alone(search_of(instance, method), "trimmed cuts", "stand-in", "local stand-ins")
        assert ledger.value <= 1.03 * best_of(instance, paths_of(5, 3))


def test_a_constraint_that_does_not_bind_leaves_the_program_to_the_solver():
    rng = np.random.default_rng(0)
    weights, idle = (
        rng.integers(5, 60, (3, 25)),
        dr.ChanceConstraint(coefficients=rng.random((50, 25)), b=40, epsilon=0.1, radius=0.01),
    )
    settings = {"bounds": (0, 1), "integrality": 1, "constraints": (weights, None, 350), "maximize": True}
    result = dr.solve(dr.Problem(weights.sum(axis=0) + np.arange(25), chance=idle, **settings), threads=1)
    assert result.status == "optimal" and ran(result) == ["box", "solver alone"]


def test_the_strategy_that_gains_gets_the_time():
    seconds = {"idle": [], "gaining": []}

    def strategy(name):
        def run(search):
            seconds[name].append(search.clock.deadline - time.monotonic())
            if name == "gaining":
                search.ledger.raise_bound(-500.0 / len(seconds[name]) - 500)
            time.sleep(search.clock.remaining())
            search.clock.remaining()

        return plan.Strategy(name, lambda search: len(seconds[name]) < 3, run, seconds=0.02)

    run_plan(search_of(instance_of(knapsack(0, 30))), [strategy("idle"), strategy("gaining")])
    assert seconds["gaining"][2] > 4 * seconds["idle"][2]
