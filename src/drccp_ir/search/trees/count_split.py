"""Right-hand uncertainty: split on the number of discarded samples, with mixing inequalities.

Once that number is known the budget is linear, and the relaxation is nearly exact. One warm LP
bounds every range of counts, and only the few counts that survive go to the mixed-integer solver.
"""

import heapq
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import NO_ROWS, make_rows, stack
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulate import all_box_limits, formulate
from drccp_ir.passes.limits import Limits
from drccp_ir.passes.mixing import Mixing, mixing_for
from drccp_ir.passes.pieces import Piece
from drccp_ir.search.points.descent import polish
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.convex import best_in_pieces
from drccp_ir.search.subproblems.integer_programs import solve_mixed_integer
from drccp_ir.search.subproblems.relaxation import Relaxation

_MIXING_ROUNDS = 30
_POOL_ROWS = 300
_WORTH_THREE_ROUNDS = 0.05  # of the distance from the bound to the cutoff


def can_split_on_count(instance: Instance) -> bool:
    kinds = [(each.kind, each.form.constant_gradients) for each in instance.requirements]
    return kinds == [("exact", True)]


def mixing_rounds(search: Search, relaxation: Relaxation, mixings: list[Mixing], pool: Rows = NO_ROWS) -> Outcome:
    """Add mixing inequalities, and the pool's most violated rows, while they lift the bound."""
    ledger, outcome = search.ledger, relaxation.solve_once()
    bounds = [outcome.bound]
    while outcome.point is not None and outcome.bound < ledger.cutoff and len(bounds) <= _MIXING_ROUNDS:
        room = -pool.violation(outcome.point)
        worst = smallest(room, _POOL_ROWS)
        rows = stack([pool.take(worst[room[worst] < -1e-7]), *(mixing.separate(outcome.point) for mixing in mixings)])
        stalled = len(bounds) > 3 and bounds[-1] - bounds[-4] < _WORTH_THREE_ROUNDS * (ledger.cutoff - bounds[-4])
        if not len(rows) or (stalled and ledger.point is not None):
            break
        relaxation.add_cuts(rows)
        outcome = relaxation.solve_once()
        bounds.append(outcome.bound)
    return outcome


def split_on_count(search: Search) -> None:
    ledger, instance = search.ledger, search.instance
    requirement, (limits,) = instance.requirements[0], all_box_limits(instance)
    assert limits is not None
    program, blocks = formulate(instance, [replace(limits, fewest=0)])
    block, mixing = blocks[0], mixing_for(blocks[0], requirement.most_discards)
    # Few of the sample rows ever bind, so they wait in a pool.
    pooled = np.zeros(len(program.rows), dtype=bool)
    pooled[block.sample_rows] = True
    pool, others = (program.rows.take(np.flatnonzero(chosen)) for chosen in (pooled, ~pooled))
    relaxation = Relaxation(search, replace(program, rows=others, row_blocks=()))

    def relax(fewest: int, most: int) -> tuple[Outcome, Rows]:
        """The bound for a range of counts, and the mixing inequalities that bind there."""
        spare = (block.margin[0][0], requirement.budget - fewest), (block.shortfall[None], -1.0)
        first = len(relaxation.cuts)
        relaxation.add_cuts(make_rows(1, *spare, lower=requirement.transport * limits.norm_low[0]))
        relaxation.add_cuts(make_rows(1, (block.discarded[None], 1.0), upper=most))
        outcome = mixing_rounds(search, relaxation, [mixing], pool)
        kept = (
            np.ones(len(relaxation.cuts), dtype=bool)
            if outcome.point is None
            else relaxation.cuts.violation(outcome.point) > -1e-6
        )
        kept[first : first + 2] = False
        relaxation.keep_cuts(kept)
        return outcome, relaxation.cuts

    # Each entry: (bound, fewest, most, cuts). The cuts are None until the range has been relaxed.
    waiting: list[tuple[float, int, int, Rows | None]] = [(ledger.bound, 0, requirement.most_discards, None)]
    settled = np.inf
    while waiting and not ledger.closed:
        bound, fewest, most, cuts = heapq.heappop(waiting)
        if ledger.settles(bound):
            settled = min(settled, bound)
        elif cuts is None:
            outcome, cuts = relax(fewest, most)
            if outcome.point is not None and fewest == most and not instance.integer.any():
                chosen = block.samples[smallest(-outcome.point[block.discarded], most)]
                _try_discarding(search, chosen, outcome.point[: len(instance.cost)])
            heapq.heappush(waiting, (max(bound, outcome.bound), fewest, most, cuts))
        elif fewest < most:
            middle = _middle(requirement.budget, fewest, most)
            heapq.heappush(waiting, (bound, fewest, middle, None))
            heapq.heappush(waiting, (bound, middle + 1, most, None))
        else:
            elsewhere = min([settled, *(entry[0] for entry in waiting)])
            settled = min(settled, max(bound, _solve_count(search, _counted(instance, limits, most, cuts), elsewhere)))
        ledger.raise_bound_below_cutoff(min([settled, *(entry[0] for entry in waiting)]))


def _middle(budget: float, fewest: int, most: int) -> int:
    """The margin goes as 1 / (budget − count), so the split is geometric in that."""
    return int(np.clip(budget - np.sqrt((budget - fewest) * (budget - most)), fewest, most - 1))


def _try_discarding(search: Search, discarded: Array, near: Array) -> None:
    x = best_in_pieces(search, [Piece(search.instance.requirements[0], discarded)], near)
    if x is not None:
        polish(search, x)


def _counted(instance: Instance, limits: Limits, count: int, cuts: Rows) -> Program:
    return with_rows(formulate(instance, [replace(limits, fewest=count, discards=count)])[0], "mixing", cuts)


def _solve_count(search: Search, program: Program, others: float) -> float:
    def on_bound(bound: float) -> None:
        search.ledger.raise_bound_below_cutoff(min(bound, others))

    outcome = solve_mixed_integer(search, program, lambda x: polish(search, x), on_bound)
    return -np.inf if outcome.verdict == Verdict.UNBOUNDED else outcome.bound
