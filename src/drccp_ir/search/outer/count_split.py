"""Solving an outer model, after a split on the number of discarded samples.

Once that number is known the budget is linear, and the relaxation is nearly exact. One warm LP bounds every range of
counts and leads to good points. Only the counts that survive go to the mixed-integer solver.
"""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.outer.outer_lp import OuterLp
from drccp_ir.search.pieces.convex import Repairer, best_in_pieces
from drccp_ir.search.pieces.piece_lp import piece_lp
from drccp_ir.search.pieces.pieces import piece_at, pieces_holding, within
from drccp_ir.search.points.descent import descend, polish
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf, OnBound
from drccp_ir.search.subproblems.integer_programs import Task
from drccp_ir.search.subproblems.masters import solve_by_masters

_FEW_SAMPLES = 30  # the solver settles a model of these sooner than the split would
_SPLIT_SHARE = 0.3  # of the time; the solver needs the rest


Steps = tuple[int, int]  # the first and the last of a requirement's steps


def solve_outer_model(outer: OuterLp, bound: float, on_bound: OnBound, gap: float = 0.0) -> Outcome:
    """``bound`` is known already. The outcome has a point if the model's optimum beats the cutoff."""
    search, settled = outer.search, np.inf
    outer.accuracy = max(outer.accuracy, gap)
    counted = [index for index, block in outer.blocks.items() if block.counts is not None]
    if len(counted) == 1 and outer.blocks[counted[0]].samples.size > _FEW_SAMPLES:
        leaves = split_on_count(outer, counted[0], bound, on_bound)
        surviving = [each for each in leaves if not search.ledger.settles(each.bound)]
        settled = min((each.bound for each in leaves if each not in surviving), default=np.inf)
        bound = min((each.bound for each in surviving), default=np.inf)
        if not surviving or search.ledger.closed:
            return Outcome(Verdict.INFEASIBLE, bound=min(bound, settled))
        outer.hold_counts(counted[0], min(each.part[0] for each in surviving), max(each.part[1] for each in surviving))
        if (point := outer.relax().point) is not None:
            outer.drop_idle_cuts(point)
    task = Task(
        Repairer(lambda x: polish(search, x)),
        lambda found: on_bound(min(max(found, bound), settled)),
        gap=gap,
        is_exact=False,
    )
    outcome = solve_by_masters(search, outer, task)
    if outcome.verdict == Verdict.UNBOUNDED:
        return outcome
    return replace(outcome, bound=min(max(outcome.bound, bound), settled))


def split_on_count(outer: OuterLp, index: int, bound: float, on_bound: OnBound) -> list[Leaf[Steps]]:
    """Ranges of counts that cover all, each with a bound. The lowest is split first, for as long as the time allows."""
    search, root = outer.search, outer.possible_counts(index)
    tree = BestFirst([Leaf(bound, root)], on_bound)

    def expand(steps: Steps) -> list[Steps]:
        if steps != root and not search.ledger.settles(tree.own_bound):
            tree.raise_bound(_relax(outer, index, *steps))
        if search.ledger.settles(tree.own_bound):
            return []
        return halved(outer.instance.requirements[index], *steps)

    with search.clock.at_most(np.inf, _SPLIT_SHARE):
        tree.run(expand, lambda: search.ledger.closed)
    return tree.leaves()


def _relax(outer: OuterLp, index: int, first: int, last: int) -> float:
    outer.hold_counts(index, first, last)
    outcome = outer.relax()
    if outcome.point is not None:
        outer.drop_idle_cuts(outcome.point)
        if first == last and not outer.instance.integer.any():
            _try_discarding(outer, index, outer.instance.requirements[index].steps[1][last], outcome.point)
    return outcome.bound


def halved(requirement: Requirement, first: int, last: int) -> list[Steps]:
    """The margin goes as 1 / (εN − count), so the split is geometric in that."""
    if first == last:
        return []
    left = requirement.budget.left(requirement.steps[0])
    middle = int(np.clip(np.sum(left >= np.sqrt(left[first] * left[last])) - 1, first, last - 1))
    return [(middle + 1, last), (first, middle)]


def _try_discarding(outer: OuterLp, index: int, mass: float, point: Array) -> None:
    """Descend from the piece without the samples that the relaxation discards most, if it beats the incumbent."""
    search, block, x = outer.search, outer.blocks[index], point[: len(outer.instance.cost)]
    pieces, lp, value = pieces_holding(search.instance, x), piece_lp(search), search.ledger.value
    requirement = search.instance.requirements[index]
    order = block.samples[smallest(-point[block.discarded], requirement.most_discards)]
    pieces[index] = piece_at(requirement, x, within(requirement, order, mass))
    # A piece that is a little worse may still descend to something better.
    cutoff = value + (value - search.ledger.bound) if not search.instance.has_unequal_norms else value
    if (found := best_in_pieces(lp, pieces, x, cutoff)) is not None:
        descend(lp, found)
