"""The outer model, made exact by taking in rows, shrinking ranges, and branching on norms and distances."""

import time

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
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf

_TIGHTENING_SHARE, _TIGHTENING_SECONDS = 0.12, 10.0  # for one round
_MOST_TIGHTENINGS = 6  # at the root; any other cell gets one
_WORTH_A_TIGHTENING = 0.08  # the share of the gap that a round must close for another to follow
_PATIENCE, _WORTH_WAITING_FOR = 10.0, 0.1  # seconds in which the gap must shrink by this share
_NODE_GAP = 0.05  # of a cell's own gap: how far from its optimum the solver may stop, where the model is not exact


def solve_by_outer_models(search: Search) -> float:
    """Lowest bound first, until the gap closes or no cell can be split. Returns the bound."""
    require_bounds(search.instance, unbounded(search.instance))
    return _Tree(search).run()


class _Patience:
    """With no time limit, a search on rows that differ in norm ends once its gap has stopped shrinking."""

    def __init__(self, search: Search) -> None:
        self._search, self._gap = search, np.inf
        self._applies = not search.clock.is_limited and search.instance.has_unequal_norms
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

        instance, box = self._instance, (self._instance.lower, self._instance.upper)
        ranges = {index: box_ranges(instance.requirements[index], *box) for index in self._working.rows}
        self._patience = _Patience(search)
        self._tree = BestFirst([Leaf(search.ledger.bound, Cell(*box, ranges))], self._report)

    def run(self) -> float:
        ledger = self._search.ledger
        self._tree.run(self._refine, lambda: ledger.closed)
        return ledger.bound

    def _report(self, bound: float) -> None:
        self._search.ledger.raise_bound_below_cutoff(bound)
        self._patience.note_progress()

    def _refine(self, cell: Cell) -> list[Cell]:
        """Raise the cell's bound, and return the cells that still need work."""
        search, ledger, tree = self._search, self._search.ledger, self._tree
        if ledger.settles(tree.own_bound) or (outer := self._tightened(cell)) is None:
            return []
        value, gap = ledger.value, 0.0
        if not self._is_exact and ledger.point is not None:
            gap = _NODE_GAP * min(ledger.gap_to(tree.own_bound), 1.0)
        outcome = solve_outer_model(outer, tree.own_bound, tree.raise_bound, gap)
        if outcome.verdict == Verdict.UNBOUNDED:
            tree.raise_bound(any_point(search, solve_by_outer_models)[1])
            return []
        tree.raise_bound(outcome.bound)
        if ledger.value < value and self._instance.has_unequal_norms:
            descend_on_profiles(search)
        if outcome.point is None or ledger.settles(tree.own_bound):
            return []
        if self._working.add_violated(outcome.point[: len(self._instance.cost)]):
            return [outer.cell]
        if cells := halves(outer, outcome.point):
            return cells
        # With nothing to branch on, the solver may have stopped short only because it was allowed to.
        could_do_better = gap > ledger.target_gap and ledger.gap_to(tree.own_bound) * _NODE_GAP < gap / 2
        return [outer.cell] if could_do_better else []

    def _tightened(self, cell: Cell) -> OuterLp | None:
        """The cell's solved LP, after rounds of shrinking its ranges while that pays. None if the cell is settled."""
        ledger, before = self._search.ledger, -np.inf
        rounds = 1 if self._tree.expanded else _MOST_TIGHTENINGS
        for rounds_left in range(rounds if self._has_ranges else 0, -1, -1):
            outer, outcome = self._relaxed(cell)
            if ledger.settles(self._tree.own_bound):
                return None
            stalled = outcome.bound - before < _WORTH_A_TIGHTENING * (ledger.cutoff - before)
            if not rounds_left or outcome.point is None or stalled or (ledger.point is None and before > -np.inf):
                break
            before, tighter = outcome.bound, tightened_cell(outer, _TIGHTENING_SHARE, _TIGHTENING_SECONDS)
            if tighter is None:
                self._tree.raise_bound(ledger.cutoff)
                return None
            cell = tighter
        return outer

    def _relaxed(self, cell: Cell) -> tuple[OuterLp, Outcome]:
        while True:
            outer = OuterLp(self._search, self._instance, self._working.rows, cell, self._own)
            outcome = outer.relax()
            self._tree.raise_bound(outcome.bound)
            if outcome.point is None:
                return outer, outcome
            if not self._working.add_violated(outcome.point[: len(self._instance.cost)]):
                outer.drop_idle_cuts(outcome.point)
                return outer, outcome
