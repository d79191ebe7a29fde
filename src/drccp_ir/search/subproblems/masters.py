"""Solving a mixed-integer problem through a sequence of linear programs around it, each refined at the last optimum."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome, Verdict
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.ir.rows import NO_ROWS, make_rows, stack, violated
from drccp_ir.passes.cones.polyhedra import linearise
from drccp_ir.passes.cones.tangents import first_square_tangents, separate_squares
from drccp_ir.passes.presolve.scaling import scale_rows
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.integer_programs import Task, doubtful_integer, solve_integer_program
from drccp_ir.tolerances import CLEARLY_VIOLATED, FLAT_SLOPE, MIP_FEASIBILITY, VIOLATED

_ACCURACIES = 1e-8, 1e-6, 1e-3  # of polyhedra: the finest of all, and the range of the first
_FIRST_ACCURACY = 5.0  # times the allowed gap; a cone's error reaches the objective much diluted
_REFINEMENT = 50.0
_TANGENTS = 6  # per square, at first
_STALLED_ROUNDS = 40  # of refining in a row, with no better bound and no better point
_MOST_ROUNDS = 1000  # each is a whole integer program


class Master(Protocol):
    def integer_program(self) -> Program:
        """A relaxation of the problem that the solver can take."""

    def refine(self, point: Array) -> bool:
        """Make the next program cut the point off, or at least be tighter. False if it cannot be."""


def solve_by_masters(search: Search, master: Master, task: Task) -> Outcome:
    """Go on until the ledger's point is within the gap of the bound, or the master has no more to give.

    Where rounding an integer that the solver took for whole breaks a row, the two sides of it are solved in turn.
    """
    ledger = search.ledger
    waiting: list[tuple[float, dict[int, tuple[float, float]]]] = [(-np.inf, {})]  # a bound, and columns' own bounds
    settled, best, rounds = np.inf, Outcome(Verdict.INFEASIBLE), 0
    stalled, value = 0, ledger.value
    while waiting:
        known, branch = waiting.pop()
        others, rounds = min([settled, *(entry[0] for entry in waiting)]), rounds + 1

        def on_bound(bound: float, known: float = known, others: float = others) -> None:
            assert task.on_bound
            task.on_bound(min(max(bound, known), others))

        program = _within(master.integer_program(), branch)
        outcome = solve_integer_program(search, program, replace(task, on_bound=task.on_bound and on_bound))
        bound = max(known, outcome.bound)
        if outcome.point is not None:
            task.on_point(outcome.point)
        if task.on_bound:
            on_bound(bound)
        if outcome.verdict == Verdict.UNBOUNDED:
            return Outcome(Verdict.UNBOUNDED)
        if outcome.verdict == Verdict.STOPPED and not (ledger.closed or ledger.settles(bound)):
            raise OutOfTime
        if outcome.point is not None and not ledger.settles(bound) and not ledger.closed and rounds < _MOST_ROUNDS:
            if task.on_bound and (column := doubtful_integer(search, program, outcome.point)) is not None:
                waiting += [
                    (bound, {**branch, column: ends}) for ends in _sides(program, column, outcome.point[column])
                ]
                continue
            stalled = 0 if bound > known + ledger.noise or ledger.value < value else stalled + 1
            value = ledger.value
            # Integer points that are cut off one by one raise no bound for a while, but they do run out.
            if (stalled < _STALLED_ROUNDS or search.instance.integer.all()) and master.refine(outcome.point):
                waiting.append((bound, branch))
                continue
            if task.on_bound and task.is_exact and search.instance.integer.all():
                # The point fails our check by less than the solver's tolerance, so it is excluded by branching.
                free = np.flatnonzero((program.lower < program.upper)[: len(search.instance.cost)])
                if len(free):
                    waiting += [
                        (bound, {**branch, free[0]: ends}) for ends in _sides(program, free[0], outcome.point[free[0]])
                    ]
                    continue
                point = ledger.offer(outcome.point)
                bound = np.inf if point is None else search.instance.value(point)
        if bound <= settled:
            settled, best = bound, outcome
    return replace(best, bound=settled)


def _within(program: Program, branch: dict[int, tuple[float, float]]) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    for column, (low, high) in branch.items():
        lower[column], upper[column] = low, high
    return replace(program, lower=lower, upper=upper)


def _sides(program: Program, column: int, value: float) -> list[tuple[float, float]]:
    """The whole number itself, which fixes the column, and the ranges below and above it."""
    low, high = program.lower[column], program.upper[column]
    whole = float(np.clip(np.round(value), low, high))
    return [ends for ends in ((whole, whole), (low, whole - 1), (whole + 1, high)) if ends[0] <= ends[1]]


class PolyhedralMaster:
    """A program with its cones as outer polyhedra and its squares as tangents, for a solver that needs that."""

    def __init__(self, search: Search, program: Program) -> None:
        self._separator, self._squares = program.separator, program.squares
        tangents = first_square_tangents(program.squares, program.lower, program.upper, _TANGENTS)
        self._program = with_rows(replace(program, separator=None, squares=NO_SQUARES), "tangent", tangents)
        self._bridged = bool(program.cones) and not search.solver.abilities.integer_cones
        self._accuracy = float(np.clip(_FIRST_ACCURACY * search.ledger.target_gap, *_ACCURACIES[1:]))

    def integer_program(self) -> Program:
        return linearise(self._program, self._accuracy, inner=False) if self._bridged else self._program

    def refine(self, point: Array) -> bool:
        program, point = self._program, point[: self._program.column_count]
        lazy = (
            NO_ROWS
            if self._separator is None
            else violated(scale_rows(self._separator.separate(point)), point, CLEARLY_VIOLATED)
        )
        tangents = violated(separate_squares(self._squares, program.cost, point, 0.0), point, MIP_FEASIBILITY)
        if not len(lazy) and not len(tangents):
            if not self._bridged or self._accuracy <= _ACCURACIES[0]:
                return False
            self._accuracy /= _REFINEMENT
        self._program = with_rows(program, "cut", stack([lazy, tangents, _gradient_cuts(program, point)]))
        return True


def _gradient_cuts(program: Program, point: Array) -> Rows:
    cuts = []
    for cones in program.cones:
        lengths = np.linalg.norm(point[cones.members], axis=1)
        some = lengths > point[cones.heads] + VIOLATED
        slopes = point[cones.members[some]] / lengths[some, None]
        slopes[np.abs(slopes) < FLAT_SLOPE] = 0.0
        cuts.append(make_rows(len(slopes), (cones.heads[some], 1.0), (cones.members[some], -slopes), lower=0))
    return stack(cuts)
