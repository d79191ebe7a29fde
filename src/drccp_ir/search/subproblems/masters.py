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
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf
from drccp_ir.search.subproblems.integer_programs import Task, doubtful_integer, solve_integer_program
from drccp_ir.search.subproblems.lp import TANGENT
from drccp_ir.search.subproblems.relaxation import Relaxation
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


Branch = dict[int, tuple[float, float]]  # columns' own bounds


def solve_by_masters(search: Search, master: Master, task: Task) -> Outcome:
    """Go on until the ledger's point is within the gap of the bound, or the master has no more to give.

    Where rounding an integer that the solver took for whole breaks a row, the two sides of it are solved in turn.
    """
    return _Rounds(search, master, task).run()


class _Rounds:
    def __init__(self, search: Search, master: Master, task: Task) -> None:
        self._search, self._master, self._task = search, master, task
        self._tree = BestFirst[Branch]([Leaf(-np.inf, {})], task.on_bound or (lambda bound: None))
        self._best = Outcome(Verdict.INFEASIBLE, bound=np.inf)  # of the settled branch with the lowest bound
        self._is_unbounded = False
        self._stalled, self._value = 0, search.ledger.value

    def run(self) -> Outcome:
        self._tree.run(self._expand, lambda: self._is_unbounded)
        return Outcome(Verdict.UNBOUNDED) if self._is_unbounded else replace(self._best, bound=self._tree.bound)

    def _expand(self, branch: Branch) -> list[Branch]:
        search, tree, task, ledger = self._search, self._tree, self._task, self._search.ledger
        program, known = _within(self._master.integer_program(), branch), tree.own_bound
        outcome = solve_integer_program(search, program, replace(task, on_bound=task.on_bound and tree.raise_bound))
        if outcome.point is not None:
            task.on_point(outcome.point)
        if outcome.verdict == Verdict.UNBOUNDED:
            self._is_unbounded = True
            return []
        tree.raise_bound(outcome.bound)
        is_settled = ledger.closed or ledger.settles(tree.own_bound)
        if outcome.verdict == Verdict.STOPPED and not is_settled:
            raise OutOfTime
        has_gained = tree.own_bound > known + ledger.noise or ledger.value < self._value
        self._stalled, self._value = 0 if has_gained else self._stalled + 1, ledger.value
        goes_on = not is_settled and tree.expanded < _MOST_ROUNDS
        if outcome.point is not None and goes_on and (children := self._children(program, branch, outcome.point)):
            return children
        if tree.own_bound <= self._best.bound:
            self._best = replace(outcome, bound=tree.own_bound)
        return []

    def _children(self, program: Program, branch: Branch, point: Array) -> list[Branch]:
        instance, task = self._search.instance, self._task
        if task.on_bound and (column := doubtful_integer(self._search, program, point)) is not None:
            return [{**branch, column: ends} for ends in _sides(program, column, point[column])]
        # Integer points that are cut off one by one raise no bound for a while, but they do run out.
        if (self._stalled < _STALLED_ROUNDS or instance.integer.all()) and self._master.refine(point):
            return [branch]
        if task.on_bound and task.is_exact and instance.integer.all():
            # The point fails our check by less than the solver's tolerance, so it is excluded by branching.
            for free in np.flatnonzero((program.lower < program.upper)[: len(instance.cost)])[:1]:
                return [{**branch, free: ends} for ends in _sides(program, free, point[free])]
            checked = self._search.ledger.offer(point)
            self._tree.raise_bound(np.inf if checked is None else instance.value(checked))
        return []


def _within(program: Program, branch: Branch) -> Program:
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
        self._separator, self._squares, self._lazy_curves = program.separator, program.squares, program.lazy_curves
        tangents = first_square_tangents(program.squares, program.lower, program.upper, _TANGENTS)
        self._program = with_rows(
            replace(program, separator=None, squares=NO_SQUARES, lazy_curves=()), "tangent", tangents
        )
        if program.lazy_curves:  # the cuts that the relaxation needs keep the integer program bounded, and near
            relaxation = Relaxation(search, replace(program, separator=None, cones=()))
            relaxation.solve(confirm=False)
            cuts = relaxation.lp.cuts.take(np.flatnonzero(relaxation.lp.notes["row"] != TANGENT))
            self._program = with_rows(self._program, "cut", cuts)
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
        lazy = stack([lazy, *(curve.separate(point, point, CLEARLY_VIOLATED) for curve in self._lazy_curves)])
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
