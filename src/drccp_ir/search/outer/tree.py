"""The outer model, made exact by taking in rows, shrinking ranges, and branching on norms and distances."""

import heapq
import itertools
import time
from dataclasses import dataclass, field

import numpy as np

from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.passes.formulations.outer.ranges import box_ranges, has_count
from drccp_ir.passes.presolve.bounds import require_bounds, unbounded
from drccp_ir.search.bounds.own_conditions import OwnConditions, own_conditions
from drccp_ir.search.outer.cell_branching import halves
from drccp_ir.search.outer.cell_tightening import tightened_cell
from drccp_ir.search.outer.count_split import solve_outer_model
from drccp_ir.search.outer.outer_lp import Cell, OuterLp
from drccp_ir.search.outer.row_sums import with_row_sums
from drccp_ir.search.outer.working_rows import WorkingRows
from drccp_ir.search.pieces.convex import any_point
from drccp_ir.search.points.profiles import descend_on_profiles
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.relaxation import OnBound

_TIGHTENING_SHARE, _TIGHTENING_SECONDS = 0.12, 10.0  # for one round
_MOST_TIGHTENINGS = 6  # at the root; any other cell gets one
_WORTH_A_TIGHTENING = 0.08  # the share of the gap that a round must close for another to follow
_PATIENCE, _WORTH_WAITING_FOR = 10.0, 0.1  # seconds in which the gap must shrink by this share
_NODE_GAP = 0.05  # of a cell's own gap: how far from its optimum the solver may stop, where the model is not exact


@dataclass(order=True)
class _Node:
    bound: float
    ticket: int
    cell: Cell = field(compare=False)


def solve_by_outer_models(search: Search) -> float:
    """Lowest bound first, until the gap closes or no cell can be split. Returns the bound."""
    require_bounds(search.instance, unbounded(search.instance))
    return _Tree(search).run()


class _Patience:
    """With no time limit, a search on rows that differ in norm ends once its gap has stopped shrinking."""

    def __init__(self, search: Search) -> None:
        self._search, self._gap = search, np.inf
        self._applies = not search.clock.is_limited and not search.instance.has_program
        self._extend()

    def note_progress(self) -> None:
        gap = self._search.ledger.value - self._search.ledger.bound
        if gap < (1 - _WORTH_WAITING_FOR) * self._gap:
            self._gap = gap
            self._extend()

    def _extend(self) -> None:
        if self._applies:
            self._search.clock.patience_ends = time.monotonic() + _PATIENCE


class _Tree:
    def __init__(self, search: Search) -> None:
        self._search, self._instance = search, with_row_sums(search, search.rough_point())
        self._own = own_conditions(search) if self._instance is search.instance else OwnConditions(self._instance)
        self._working = WorkingRows(self._instance)
        for x in (search.ledger.point, search.ledger.guide):
            if x is not None:
                self._working.add_near(x)
        requirements = [each for each in self._instance.requirements if not each.is_convex]
        self._is_exact = all(each.form.shares_norm or not has_count(each) for each in requirements)
        self._has_ranges = not all(each.form.constant_gradients for each in requirements)

    def run(self) -> float:
        ledger, instance, tickets = self._search.ledger, self._instance, itertools.count()
        ranges = {
            index: box_ranges(instance.requirements[index], instance.lower, instance.upper)
            for index in self._working.rows
        }
        waiting, settled = [_Node(ledger.bound, next(tickets), Cell(instance.lower, instance.upper, ranges))], np.inf
        patience = _Patience(self._search)
        while waiting and not ledger.closed:
            node = heapq.heappop(waiting)
            others = min([settled, *(each.bound for each in waiting[:1])])

            def on_bound(bound: float, node: _Node = node, others: float = others) -> None:
                node.bound = max(node.bound, bound)
                ledger.raise_bound_below_cutoff(min(node.bound, others))
                patience.note_progress()

            cells = [] if ledger.settles(node.bound) else self._refine(node, on_bound)
            settled = settled if cells else min(settled, node.bound)
            for cell in cells:
                heapq.heappush(waiting, _Node(node.bound, next(tickets), cell))
            ledger.raise_bound_below_cutoff(min([settled, *(each.bound for each in waiting[:1])]))
        return ledger.bound

    def _refine(self, node: _Node, on_bound: OnBound) -> list[Cell]:
        """Raise the node's bound, and return the cells that still need work."""
        search, ledger, count = self._search, self._search.ledger, len(self._instance.cost)
        if (outer := self._tightened(node, on_bound)) is None:
            return []
        value, gap = (
            ledger.value,
            0.0 if self._is_exact or ledger.point is None else _NODE_GAP * min(ledger.gap_to(node.bound), 1.0),
        )
        outcome = solve_outer_model(outer, node.bound, on_bound, gap)
        if outcome.verdict == Verdict.UNBOUNDED:
            on_bound(any_point(search, solve_by_outer_models)[1])
            return []
        on_bound(outcome.bound)
        if ledger.value < value and not self._instance.has_program:
            descend_on_profiles(search)
        if outcome.point is None or ledger.settles(node.bound):
            return []
        if self._working.add_violated(outcome.point[:count]):
            return [outer.cell]
        # With nothing to branch on, the solver may have stopped short only because it was allowed to.
        return halves(outer, outcome.point) or (
            [outer.cell] if gap > ledger.target_gap and ledger.gap_to(node.bound) * _NODE_GAP < gap / 2 else []
        )

    def _tightened(self, node: _Node, on_bound: OnBound) -> OuterLp | None:
        """The node's solved LP, after rounds of shrinking its ranges while that pays. None if the node is settled."""
        ledger, cell, before = self._search.ledger, node.cell, -np.inf
        for rounds_left in range(self._has_ranges * (1 if node.ticket else _MOST_TIGHTENINGS), -1, -1):
            outer, outcome = self._relaxed(cell, on_bound)
            if ledger.settles(node.bound):
                return None
            stalled = outcome.bound - before < _WORTH_A_TIGHTENING * (ledger.cutoff - before)
            if not rounds_left or outcome.point is None or stalled or (ledger.point is None and before > -np.inf):
                break
            before, tighter = outcome.bound, tightened_cell(outer, _TIGHTENING_SHARE, _TIGHTENING_SECONDS)
            if tighter is None:
                on_bound(ledger.cutoff)
                return None
            cell = tighter
        return outer

    def _relaxed(self, cell: Cell, on_bound: OnBound) -> tuple[OuterLp, Outcome]:
        while True:
            outer = OuterLp(self._search, self._instance, self._working.rows, cell, self._own)
            outcome = outer.relax()
            on_bound(outcome.bound)
            if outcome.point is None:
                return outer, outcome
            x = outcome.point[: len(self._instance.cost)]
            if not self._working.add_violated(x):
                outer.drop_idle_cuts(outcome.point)
                return outer, outcome
