"""Solving an outer model, after a split on the number of discarded samples.

Once that number is known the budget is linear, and the relaxation is nearly exact. One warm LP bounds every range of
counts and leads to good points. Only the counts that survive go to the mixed-integer solver.
"""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.search.outer.outer_lp import OuterLp
from drccp_ir.search.pieces.convex import Repairer, best_in_pieces
from drccp_ir.search.pieces.piece_lp import piece_lp
from drccp_ir.search.pieces.pieces import piece_at, pieces_holding
from drccp_ir.search.points.descent import descend, polish
from drccp_ir.search.subproblems.integer_programs import Task
from drccp_ir.search.subproblems.masters import solve_by_masters
from drccp_ir.search.subproblems.relaxation import OnBound

_FEW_SAMPLES = 30  # the solver settles a model of these sooner than the split would
_SPLIT_SHARE = 0.3  # of the time; the solver needs the rest


@dataclass(frozen=True, order=True)
class CountRange:
    bound: float
    fewest: int
    most: int
    relaxed: bool = field(default=False, compare=False)


def solve_outer_model(outer: OuterLp, bound: float, on_bound: OnBound, gap: float = 0.0) -> Outcome:
    """``bound`` is known already. The outcome has a point if the model's optimum beats the cutoff."""
    search, settled = outer.search, np.inf
    outer.accuracy = max(outer.accuracy, gap)
    counted = [index for index, block in outer.blocks.items() if block.counts is not None]
    if len(counted) == 1 and outer.blocks[counted[0]].samples.size > _FEW_SAMPLES:
        ranges = split_on_count(outer, counted[0], bound, on_bound)
        surviving = [each for each in ranges if not search.ledger.settles(each.bound)]
        settled = min((each.bound for each in ranges if each not in surviving), default=np.inf)
        if not surviving or search.ledger.closed:
            return Outcome(Verdict.INFEASIBLE, bound=min(ranges).bound)
        bound = min(surviving).bound
        outer.hold_counts(counted[0], min(each.fewest for each in surviving), max(each.most for each in surviving))
        if (point := outer.relax().point) is not None:
            outer.drop_idle_cuts(point)
    task = Task(
        Repairer(lambda x: polish(search, x)),
        lambda found: on_bound(min(max(found, bound), settled)),
        gap=gap,
        is_exact=False,
    )
    outcome = solve_by_masters(search, outer, task)
    return (
        outcome
        if outcome.verdict == Verdict.UNBOUNDED
        else replace(outcome, bound=min(max(outcome.bound, bound), settled))
    )


def split_on_count(outer: OuterLp, index: int, bound: float, on_bound: OnBound) -> list[CountRange]:
    """Ranges of counts that cover all, each with a bound. The lowest is split first, for as long as the time allows."""
    search, budget = outer.search, outer.instance.requirements[index].budget
    waiting, finished = [CountRange(bound, *outer.possible_counts(index), relaxed=True)], list[CountRange]()
    with search.clock.at_most(np.inf, _SPLIT_SHARE):
        while waiting and not search.ledger.closed:
            node = waiting[0]
            if search.ledger.settles(node.bound) or (node.relaxed and node.fewest == node.most):
                finished.append(heapq.heappop(waiting))
            elif not node.relaxed:
                heapq.heapreplace(
                    waiting, replace(node, bound=max(node.bound, _relax(outer, index, node)), relaxed=True)
                )
            else:
                middle = _middle(budget, node.fewest, node.most)
                heapq.heapreplace(waiting, CountRange(node.bound, node.fewest, middle))
                heapq.heappush(waiting, CountRange(node.bound, middle + 1, node.most))
            on_bound(min(waiting[:1] + finished).bound)
    return waiting + finished


def _relax(outer: OuterLp, index: int, node: CountRange) -> float:
    outer.hold_counts(index, node.fewest, node.most)
    outcome = outer.relax()
    if outcome.point is not None:
        outer.drop_idle_cuts(outcome.point)
        if node.fewest == node.most and not outer.instance.integer.any():
            _try_discarding(outer, index, node.most, outcome.point)
    return outcome.bound


def _middle(budget: float, fewest: int, most: int) -> int:
    """The margin goes as 1 / (budget − count), so the split is geometric in that."""
    return int(np.clip(budget - np.sqrt((budget - fewest) * (budget - most)), fewest, most - 1))


def _try_discarding(outer: OuterLp, index: int, count: int, point: Array) -> None:
    """Descend from the piece without the samples that the relaxation discards most, if it beats the incumbent."""
    search, block, x = outer.search, outer.blocks[index], point[: len(outer.instance.cost)]
    pieces, lp, value = pieces_holding(search.instance, x), piece_lp(search), search.ledger.value
    discarded = block.samples[smallest(-point[block.discarded], count)]
    pieces[index] = piece_at(search.instance.requirements[index], x, discarded)
    # A piece that is a little worse may still descend to something better.
    cutoff = value + (value - search.ledger.bound) if search.instance.has_program else value
    if (found := best_in_pieces(lp, pieces, x, cutoff)) is not None:
        descend(lp, found)
