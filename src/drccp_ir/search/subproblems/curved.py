"""A continuous program on a solver that takes its curves as they are, with the bound recomputed from its duals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, owners, power_of_two
from drccp_ir.backend.contract import Outcome, Settings, Solver, Verdict
from drccp_ir.ir import Program
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.model.instance import Lifting
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.certificates import Lagrangian, curved_lagrangian
from drccp_ir.search.subproblems.solver_calls import guarded, with_native_squares
from drccp_ir.tolerances import CHECK_ROOM, TINY

_GAP_SHARE = 0.1  # of the allowed gap, by which the recomputed bound may fall short of the solver's point
_WANTED_VALUE, _MOST_GROWTH = 1e3, 1e6  # of the objective in a second solve, and of the costs for that


@dataclass(frozen=True, eq=False)
class Solved:
    outcome: Outcome
    lagrangian: Lagrangian | None = None  # if the solver gave its duals


def solve_afresh(search: Search, solver: Solver, program: Program, offset: float, second_opinion: bool) -> Solved:
    """An interior-point method stops at an absolute gap, so a small objective is solved again with larger costs."""
    solved = _solved(search, solver, program, second_opinion or search.options.second_opinion)
    if (point := solved.outcome.point) is None or solved.outcome.bound == -np.inf or second_opinion:
        return solved
    value = program.cost @ point[: program.column_count]
    allowed = _GAP_SHARE * max(search.ledger.target_gap, CHECK_ROOM) * abs(value + offset)
    if value - solved.outcome.bound <= allowed or not program.cost.any():
        return solved
    factor = float(power_of_two(np.clip(_WANTED_VALUE / max(abs(value + offset), TINY), 1.0, _MOST_GROWTH)))
    again = _solved(search, solver, replace(program, cost=factor * program.cost), factor == 1).outcome
    if again.point is None or again.bound / factor <= solved.outcome.bound:
        return solved
    duals = None if again.duals is None else again.duals / factor
    return replace(solved, outcome=Outcome(again.verdict, again.point, again.bound / factor, duals))


def _solved(search: Search, solver: Solver, program: Program, second_opinion: bool) -> Solved:
    lifting, heads = search.instance.lifting, program.squares.heads
    settings = Settings(search.clock.remaining(), threads=search.options.threads, second_opinion=second_opinion)
    if solver.abilities.hessian and len(heads) and lifting is not None:
        weights = (
            program.cost[heads] / search.instance.cost[heads] if search.instance.cost[heads].all() else np.zeros(1)
        )
        if weights[0] > 0 and (weights == weights[0]).all() and not np.isin(program.rows.indices, heads).any():
            return _with_hessian(solver, program, settings, lifting, weights[0])
    solved = _checked(solver, with_native_squares(program, solver.abilities), settings)
    if (outcome := solved.outcome).point is None:
        return solved
    duals = None if outcome.duals is None else outcome.duals[: len(program.rows)]
    return replace(solved, outcome=replace(outcome, duals=duals))


def _checked(solver: Solver, program: Program, settings: Settings) -> Solved:
    outcome = guarded(solver.solve, program, settings)
    if outcome.verdict != Verdict.OPTIMAL or outcome.point is None or outcome.duals is None:
        return Solved(outcome)
    if program.cones and outcome.cone_duals is None:
        return Solved(outcome)
    cone_duals = np.zeros(0) if outcome.cone_duals is None else outcome.cone_duals
    found = curved_lagrangian(program, outcome.point, outcome.duals, cone_duals)
    return Solved(replace(outcome, bound=found.bound(program.lower, program.upper, outcome.point)), found)


def _with_hessian(solver: Solver, program: Program, settings: Settings, lifting: Lifting, weight: float) -> Solved:
    """Q itself in place of its root's squares and their rows, over the distance from the centre."""
    assert lifting.hessian is not None
    squares, count, own = program.squares, program.column_count, len(lifting.centre)
    centre, rows = np.pad(lifting.centre, (0, count - own)), program.rows
    kept = np.setdiff1d(np.arange(len(rows)), owners(rows.indptr)[np.isin(rows.indices, squares.members)])
    rows, cost = rows.take(kept), program.cost.copy()
    cost[squares.heads] = 0.0
    hessian = sparse.csr_array(
        sparse.block_diag([weight * lifting.hessian, sparse.csr_array((count - own, count - own))])
    )
    moved = replace(
        program,
        cost=cost,
        lower=program.lower - centre,
        upper=program.upper - centre,
        rows=replace(rows, lower=rows.lower - rows.activity(centre), upper=rows.upper - rows.activity(centre)),
        squares=NO_SQUARES,
        hessian=hessian,
    )
    if centre[_in_cones(program)].any():  # a cone has no constants, so its members cannot move
        pull = hessian @ centre
        moved = replace(moved, cost=cost - pull, lower=program.lower, upper=program.upper, rows=rows)
        constant, centre = 0.5 * centre @ pull, np.zeros(count)
    else:
        constant = cost @ centre
    outcome = _checked(solver, moved, settings).outcome
    if outcome.point is None:
        return Solved(outcome)
    point, duals = outcome.point + centre, np.zeros(len(program.rows))
    point[squares.members] = (lifting.matrix @ point[:own] + lifting.shifts)[: len(squares)]
    duals[kept] = 0.0 if outcome.duals is None else outcome.duals
    return Solved(Outcome(outcome.verdict, squares.filled(point), outcome.bound + constant, duals))


def _in_cones(program: Program) -> Array:
    return np.concatenate(
        [np.zeros(0, dtype=int), *(np.r_[each.heads, each.members.ravel()] for each in program.cones)]
    )
