"""No proof loses a point: each runs blind against the oracle, and each split's children cover their parent."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import applications
import drccp_ir as dr
from cases import WEIGHTS, knapsack, make_case
from drccp_ir.model.feasibility import is_feasible
from drccp_ir.model.methods import make_instance
from drccp_ir.passes.formulations.outer.ranges import box_ranges
from drccp_ir.risk import budget
from drccp_ir.search.binary import branch_and_cut, enumeration
from drccp_ir.search.bounds.own_conditions import OwnConditions
from drccp_ir.search.dense import box_split, count_cuts, levels, region_models, sample_tree, tightening
from drccp_ir.search.outer import count_split, tree, working_rows
from drccp_ir.search.outer.cell_branching import halves
from drccp_ir.search.outer.outer_lp import Cell, OuterLp
from drccp_ir.search.state.regions import split_margin, whole_region
from drccp_ir.search.subproblems import masters
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf
from searches import counting, instance_of, run_alone, run_blind, search_of

# ---- The tree ----


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_the_global_bound_rises_to_the_least_leaf_and_never_passes_it(seed, most):
    values, reported = np.random.default_rng(seed).normal(size=16), []
    toy = BestFirst([Leaf(-np.inf, (0, 9)), Leaf(-np.inf, (9, 16))], reported.append)

    def expand(ends):
        low, high = ends
        toy.raise_bound(values[low:high].min() - 0.1 * (high - low - 1))
        return [(low, (low + high) // 2), ((low + high) // 2, high)] if high - low > 1 else []

    toy.run(expand, lambda: toy.expanded >= most)
    assert reported == sorted(reported) and toy.bound <= values.min()
    assert sorted(at for leaf in toy.leaves() for at in range(*leaf.part)) == list(range(16))
    toy.run(expand, lambda: False)
    assert reported[-1] == toy.bound == values.min()


def test_what_a_dive_sets_aside_keeps_the_bound_that_it_had_then():
    toy = BestFirst([Leaf(0.0, "root")], lambda bound: None)

    def dive(part):
        toy.raise_bound(1.0)
        yield "aside"
        toy.raise_bound(5.0)
        toy.settle()

    toy.run(dive, lambda: toy.expanded == 1)
    assert toy.bound == 1 and {leaf.bound for leaf in toy.leaves()} == {1, 5}


def test_a_part_whose_expansion_is_cut_short_still_counts_and_is_taken_up_again():
    toy, seen = BestFirst([Leaf(0.0, "a"), Leaf(3.0, "b")], lambda bound: None), []
    with pytest.raises(KeyError):
        toy.run(lambda part: {}[part], lambda: False)
    assert toy.bound == 0 and len(toy.leaves()) == 2
    toy.run(lambda part: seen.append(part) or [], lambda: False)
    assert seen == ["a", "b"]


# ---- Blind proofs ----

LEFT, RIGHT = ("left", "both", "two_sided"), ("right", "scaled_right")
ALL_SETS, RADII = ("exact", "iccp", "exact", "var"), (0.01, 0.05, 0.15, 0.02, 0.0)
# Strategies, forms, sets, what must be reached, and the limits that are lifted for small problems to reach it.
PROOFS = {
    "sample tree": (["short tree"], LEFT, ALL_SETS, (sample_tree.SampleTree, "_settle"), []),
    "count cuts": (
        ["short tree"],
        LEFT,
        ALL_SETS,
        (count_cuts.CountCuts, "at"),
        [(sample_tree, "_DISCARDS_WORTH_CUTS"), (sample_tree, "_WORTH_A_CUT")],
    ),
    "levels": (["relaxation", "tightening", "levels"], LEFT, ALL_SETS, (levels, "_search"), []),
    "levels by margins": (
        ["relaxation", "levels"],
        LEFT,
        ALL_SETS,
        (levels, "split_by_margin"),
        [(sample_tree, "_LARGEST_BASIS")],
    ),
    "regions": (["tightening", "region models"], LEFT, ALL_SETS, (tightening, "split_margin"), []),
    "box split": (["box split"], LEFT, ("exact",), (box_split.BoxSplit, "_halves"), []),
    "outer model": (["outer model"], LEFT + RIGHT, ALL_SETS, (count_split, "solve_by_masters"), []),
    "count split": (
        ["outer model"],
        RIGHT,
        ("exact", "iccp"),
        (count_split, "halved"),
        [(count_split, "_FEW_SAMPLES"), (working_rows, "_FEW_PAIRS")],
    ),
    "paper's model": (["paper's model"], LEFT + RIGHT, ("exact",), (region_models, "solve_by_masters"), []),
}
SLOW = ("levels by margins", "box split", "regions", "paper's model")


def drawn(forms, sets, seeds, **fixed):
    """Seeded cases that go round the forms, sets, norms, radii and weights."""
    for seed in range(seeds):
        radius = RADII[seed % (5 if len(sets) > 2 else 4)]
        weights = (None, *WEIGHTS)[seed // 2 % 6]
        settings = {"count": 6, "width": 2, "height": 2 + seed % 3, "weights": weights, **fixed}
        yield (
            make_case(seed, forms[seed % len(forms)], (2, 1, np.inf)[seed // 3 % 3], radius=radius, **settings),
            sets[seed % len(sets)],
        )


@pytest.mark.parametrize("proof", PROOFS)
def test_a_blind_proof_ends_at_the_optimum(proof, monkeypatch):
    names, forms, sets, reached, limits = PROOFS[proof]
    for limit in limits:
        monkeypatch.setattr(*limit, 0)
    with counting(*reached) as calls:
        for number, (case, method) in enumerate(drawn(forms, sets, 14 if proof in SLOW else 24)):
            with pytest.MonkeyPatch.context() as patch:
                if method == "exact" and number % 8 >= 4:  # as for weights that are not multiples of one number
                    patch.setattr(budget, "_FEW_MASSES", 0)
                    patch.setattr(budget, "_MASSES_PER_SAMPLE", 0)
                instance, optimum = instance_of(case.problem(), method), case.optimum(method)
                if optimum < np.inf and not instance.is_convex:
                    bound = run_blind(search_of(instance, method, gap=1e-5), optimum + 0.3, *names)
                    # Levels stop at one that they cannot refute.
                    least = optimum - {"levels": 0.3, "levels by margins": np.inf}.get(proof, 2e-3)
                    assert least <= bound <= optimum + 3e-5, (case, method)
    assert len(calls) >= 5


@pytest.mark.parametrize("seed", range(5))
def test_count_cuts_keep_a_point_whose_kept_samples_are_nearer_than_the_margin(seed):
    problem, x = knapsack(seed, 40, epsilon=0.26, items=3, rows=2), np.full(3, 0.25)
    chance = problem.chance[0].replace(radius=0.999 * problem.chance[0].max_radius(x))
    instance = make_instance(dr.Problem(problem.c, chance=chance, bounds=(x - 1e-4, x + 1e-4)), "exact")
    requirement, point, violated = instance.requirements[0], np.append(x, 1)[None], 40 * chance.violation(x)
    slack = requirement.form.slack_lines().reshape(2, 40, 4)
    cuts = count_cuts.CountCuts(requirement, whole_region(instance).limits[0], slack)
    norm, nothing = np.append(x / np.linalg.norm(x), 0)[None], np.zeros((1, 0), int)
    (lines,) = cuts.at(point, norm, np.zeros((1, 40), bool), nothing, np.zeros(1), (violated, violated))
    assert (lines @ point[0] >= 0).all() and lines[1, :-1].any()


@pytest.mark.parametrize(("solver", "name"), [("highs", "branch and cut"), ("scip", "solver's cuts")])
def test_blind_branch_and_cut_ends_at_the_optimum(solver, name):
    with counting(branch_and_cut, "branches") as calls:
        for case, _ in drawn((*LEFT, "unequal"), ALL_SETS, 24, count=9, width=4):
            if (optimum := case.optimum(integer=True)) < np.inf:
                search = search_of(instance_of(case.problem(True), "epi"), "epi", solver)
                assert run_blind(search, optimum + 2, name) == pytest.approx(optimum, abs=1e-4), case
    assert len(calls) >= 5


def test_enumeration_offers_every_feasible_point_below_its_level():
    leaves = []
    for case, method in drawn((*LEFT, "unequal"), (*ALL_SETS, "cvar"), 30, count=10, width=6, box=(0, 1)):
        leaves.clear()
        instance = instance_of(case.problem(True), method)
        enumeration.enumerate_points(search_of(instance, method), level=0.5, collect=leaves.extend)
        offered = set(map(tuple, leaves))
        for x in map(np.array, itertools.product((0.0, 1.0), repeat=6)):
            if instance.value(x) < 0.5 and is_feasible(instance, x):
                assert tuple(x) in offered, (case, method)


def test_the_bound_on_unequal_norms_stays_below_a_point_that_it_never_sees():
    with counting(tree, "halves") as calls:
        for seed in range(0, 16, 2):
            case = make_case(seed, "unequal", 2, 8, 0.35, 0.05, width=2, weights=(None, "mild")[seed % 4 > 0])
            instance = instance_of(case.problem())
            best = run_alone(search_of(instance, gap=1e-3), "safe start", "descent", "outer model").value
            search = search_of(instance, gap=1e-3)
            with search.clock.at_most(0.6):
                run_blind(search, best + 0.2, "outer model")
            assert search.ledger.bound <= best + 1e-5, case
    assert sum(len(cells) == 2 for cells in calls) >= 5


# ---- Splits ----


def lies_in(inner, outer):
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def test_the_halves_of_a_cell_differ_in_one_range_and_cover_it():
    def ranges_of(cell):
        ranges = cell.ranges[0]
        named = {"clearance": ranges.clearance, **{("shortfall", at): ends for at, ends in ranges.shortfalls.items()}}
        return named | {
            (kind, at): tuple(ends)
            for kind in ("norms", "positions")
            for at, ends in enumerate(getattr(ranges, kind).T)
        }

    kinds = set()
    for seed in range(8):
        problem = (
            applications.reserves(seed, 30) if seed % 2 else make_case(seed, "unequal", 2, 10, 0.35, 0.08).problem()
        )
        instance = instance_of(problem)
        box, rows = (instance.lower, instance.upper), {0: np.arange(instance.requirements[0].form.row_count)}
        cell = Cell(*box, {0: box_ranges(instance.requirements[0], *box)})
        for depth in range(12):
            outer = OuterLp(search_of(instance), instance, rows, cell, OwnConditions(instance))
            if (point := outer.relax().point) is None or not (cells := halves(outer, point)):
                break
            whole, (below, above) = ranges_of(cell), map(ranges_of, cells)
            (key,) = [key for key in below if below[key] != above[key]]
            low, high = whole.get(key, (0.0, whole["clearance"][1]))
            assert below[key][1] == above[key][0] and all(
                below[other] == whole[other] for other in whole if other != key
            )
            if key[0] == "norms":  # its ends come from the model, which may know more than the cell
                low, high = outer.blocks[0].margins.norm_ends[:, key[1]]
            assert lies_in((low, high), (below[key][0], above[key][1]))
            kinds.add(key if key == "clearance" else key[0])
            cell = cells[(seed // 2 + depth) % 2]
    assert len(kinds) >= 3


@pytest.mark.parametrize("weights", [None, "mild"])
def test_the_halves_of_a_range_of_counts_hold_each_count_once(weights):
    requirement = instance_of(make_case(0, "right", count=40, weights=weights).problem()).requirements[0]
    for first, last in itertools.combinations(range(len(requirement.steps[0])), 2):
        parts = count_split.halved(requirement, first, last)
        assert len(parts) == 2 and sorted(at for low, high in parts for at in range(low, high + 1)) == list(
            range(first, last + 1)
        )
    steps = sample_tree.tree_steps(requirement)
    assert all(any(low <= mass <= high for low, high in steps) for mass in requirement.budget.masses)


def test_the_halves_of_a_box_cover_it():
    instance = instance_of(make_case(0, "left").problem())
    split = box_split.BoxSplit(search_of(instance), whole_region(instance))
    boxes = [part.region.instance for part in split._halves(split._whole())]
    for x in np.random.default_rng(0).uniform(instance.lower, instance.upper, (50, 3)):
        assert sum((box.lower <= x).all() and (x <= box.upper).all() for box in boxes) == 1


@pytest.mark.parametrize("method", ["exact", "iccp"])
def test_the_halves_of_a_margin_cover_it(method):
    region = whole_region(instance_of(make_case(0, "left", count=30, box=(0.5, 2)).problem(), method))
    below, above = split_margin(region, 0)
    whole, low, high = region.limits[0], below.limits[0], above.limits[0]
    if method == "exact":
        assert (low.margin_low == whole.margin_low).all() and (high.margin_high == whole.margin_high).all()
        assert (low.margin_high == high.margin_low).all()
    else:
        options = [each.instance.requirements[0].discards.tolist() for each in (below, above, region)]
        assert options[0] + options[1] == options[2]


@given(st.integers(0, 10**6))
def test_the_branches_on_an_integer_hold_each_whole_value_once(seed):
    rng = np.random.default_rng(seed)
    box, values = (np.full(2, -2.0), np.full(2, 3.0)), rng.uniform(-2, 3, 2)
    sides = branch_and_cut.branches(box, values, rng.random(2))
    for x in itertools.product(range(-2, 4), repeat=2):
        assert sum((lower <= x).all() and (x <= upper).all() for lower, upper in sides) == 1
    program = replace(instance_of(make_case(0).problem()).deterministic_part(), lower=box[0], upper=box[1])
    ranges = masters._sides(program, 0, values[0])
    assert sorted(at for low, high in ranges for at in range(int(low), int(high) + 1)) == list(range(-2, 4))
