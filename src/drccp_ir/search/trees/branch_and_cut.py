"""Branch and cut for programs with lazy rows: the solver's own, or a tree over its warm LPs."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.ir import Program
from drccp_ir.search.points.rounding import improve, round_and_improve
from drccp_ir.search.state.ledger import SolverFailure
from drccp_ir.search.state.search import OutOfTime, Search
from drccp_ir.search.subproblems.integer_programs import solve_once
from drccp_ir.search.subproblems.relaxation import Relaxation

_INTEGRAL = 1e-6
_USEFUL_VIOLATION = 0.005
_ROOT_ROUNDS = 30
_NODE_ROUNDS = 4
_MOST_CUTS = 150
_DIVES_BEFORE_HANDING_OVER = 4


def branch_and_cut(search: Search, program: Program) -> None:
    if Relaxation(search, replace(program, separator=None)).solve().verdict == Verdict.UNBOUNDED:
        # Lazy rows hold bounded columns only and cannot end a ray, so any feasible point decides.
        costless = search.on(replace(search.instance, cost=np.zeros_like(search.instance.cost), offset=0.0))
        branch_and_cut(costless, replace(program, cost=np.zeros_like(program.cost), offset=0.0))
        if costless.ledger.point is not None:
            search.ledger.offer(costless.ledger.point)
            search.ledger.mark_unbounded()
        elif costless.ledger.bound == np.inf:
            search.ledger.raise_bound(np.inf)
    elif search.solver.abilities.lazy_rows:
        _Tree(search, program).run(_DIVES_BEFORE_HANDING_OVER)  # for a cutoff, as its heuristics miss the lazy rows
        if search.ledger.closed:
            return
        outcome = solve_once(search, program, search.ledger.cutoff, search.ledger.raise_bound_below_cutoff)
        if outcome.point is not None:
            search.ledger.offer(outcome.point[: len(search.instance.cost)])
        search.ledger.raise_bound_below_cutoff(outcome.bound)
        if outcome.verdict == Verdict.STOPPED:
            raise OutOfTime
    else:
        _Tree(search, program).run()


class _Tree:
    """Best bound first, diving from each node that it takes up."""

    def __init__(self, search: Search, program: Program) -> None:
        assert program.separator is not None
        self._search, self._program, self._separator = search, program, program.separator
        self._relaxation = Relaxation(search, replace(program, separator=None))
        self._columns = np.flatnonzero(program.integer)
        sizes = np.abs(program.cost[self._columns])
        self._priority = sizes + 0.1 * sizes.max(initial=0.0) + 1e-12

    def run(self, most_dives: float = np.inf) -> None:
        ledger, columns, ticket = self._search.ledger, self._columns, itertools.count()
        waiting = [(-np.inf, next(ticket), self._program.lower[columns], self._program.upper[columns])]
        settled, rounds, dives, rounded = np.inf, _ROOT_ROUNDS, 0, 0
        if ledger.point is not None:
            improve(self._search, ledger.point)
        while waiting and not ledger.closed and dives < most_dives:
            bound, _, lower, upper = heapq.heappop(waiting)
            dives, wants_rounding = dives + 1, rounded < 4 + dives**0.5  # ever more rarely
            while not ledger.settles(bound):
                own_bound, point = self._solve(lower, upper, rounds)
                bound, rounds = max(bound, own_bound), _NODE_ROUNDS
                if point is None:
                    break
                if wants_rounding:
                    round_and_improve(self._search, point[: len(self._search.instance.cost)])
                    rounded, wants_rounding = rounded + 1, False
                values = point[columns]
                distance = np.abs(values - np.round(values))
                column = np.argmax(np.where(distance > _INTEGRAL, self._priority, 0.0))
                below, above = upper.copy(), lower.copy()
                below[column], above[column] = np.floor(values[column]), np.ceil(values[column])
                down, up = (lower, below), (above, upper)
                (lower, upper), other = (up, down) if values[column] - below[column] >= 0.5 else (down, up)
                heapq.heappush(waiting, (bound, next(ticket), *other))
            settled = min(settled, bound)
            ledger.raise_bound_below_cutoff(min(settled, waiting[0][0]) if waiting else settled)

    def _solve(self, lower: Array, upper: Array, rounds: int) -> tuple[float, Array | None]:
        """The node's bound, and a fractional point if it has to branch."""
        search, relaxation = self._search, self._relaxation
        relaxation.set_bounds(self._columns, lower, upper)
        while True:
            outcome = relaxation.solve_once()
            if outcome.verdict == Verdict.UNBOUNDED:
                raise SolverFailure("the solver called a bounded program unbounded")
            point = outcome.point
            if point is None or search.ledger.settles(outcome.bound):
                return outcome.bound, None
            if len(relaxation.cuts) > _MOST_CUTS and rounds >= 0:
                violation = relaxation.cuts.violation(point)
                relaxation.keep_cuts(violation >= min(-1e-6, float(np.median(violation))))
            values = point[self._columns]
            integral = np.abs(values - np.round(values)).max(initial=0.0) <= _INTEGRAL
            if not integral and rounds <= 0:
                return outcome.bound, point
            rows, rounds = self._separator.separate(point), rounds - 1
            rows = rows.take(np.flatnonzero(rows.violation(point) > _USEFUL_VIOLATION))
            if not len(rows):
                if integral:
                    search.ledger.offer(point[: len(search.instance.cost)])
                return outcome.bound, None if integral else point
            relaxation.add_cuts(rows)
