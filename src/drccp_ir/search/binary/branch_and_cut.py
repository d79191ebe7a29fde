"""Branch and cut for programs with lazy rows: the solver's own, or a tree over its warm LPs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.errors import SolverFailure
from drccp_ir.ir import Program
from drccp_ir.ir.rows import stack, violated
from drccp_ir.passes.formulations.epi import epi_program
from drccp_ir.search.bounds.own_conditions import own_conditions
from drccp_ir.search.pieces.convex import any_point
from drccp_ir.search.points.descent import polish
from drccp_ir.search.points.moves import improve
from drccp_ir.search.points.rounding import round_and_improve
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf
from drccp_ir.search.subproblems.integer_programs import Task, solve_integer_program
from drccp_ir.search.subproblems.lp import SHARED
from drccp_ir.search.subproblems.masters import solve_by_masters
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import CONE_ACCURACY, INTEGRAL, TINY, TRIAL_ACCURACY

_USEFUL_VIOLATION = 0.005  # of a cut whose largest coefficient is 1
_ROOT_ROUNDS, _NODE_ROUNDS = 30, 4  # of cuts at a fractional point; below the root, branching gains more
_MOST_CUTS = 150  # that the LP carries before its slacker half is dropped
_DIVES_BEFORE_HANDING_OVER = 4
_ALWAYS_ROUNDED = 4  # dives; later ones are rounded ever more rarely
_CONFIRMED_NODES = 3
_POINTS_CUT_OFF = 10  # the solver's latest, after each of its rounds
_CONE_ACCURACY = 1e-4  # at a fractional point; an integral one is refined in full
_LEAST_PRIORITY = 0.1  # of the largest cost, so that a column with none is branched on too


def branch_and_cut(search: Search) -> float:
    """Our own tree, which a later turn takes up where this one ends. Returns the bound."""
    if (tree := _opened(search)) is not None:
        tree.run()
    return search.ledger.bound


def cut_in_the_solver(search: Search) -> None:
    """The solver's own tree: with lazy rows if it takes them, and otherwise in rounds that cut off its points."""
    ledger, tree = search.ledger, _opened(search)
    if tree is None:
        return
    tree.run(_DIVES_BEFORE_HANDING_OVER)  # for cuts and a cutoff, as the solver's heuristics miss the lazy rows
    if ledger.closed:
        return
    if not takes_lazy_rows(search):
        task = Task(tree.note, ledger.raise_bound_below_cutoff)
        ledger.raise_bound_below_cutoff(solve_by_masters(search, tree, task).bound)
        return
    program = replace(tree.integer_program(), separator=tree.separator)
    outcome = solve_integer_program(search, program, Task(ledger.offer, ledger.raise_bound_below_cutoff))
    if outcome.point is not None:
        ledger.offer(outcome.point)
    ledger.raise_bound_below_cutoff(outcome.bound)
    if outcome.verdict == Verdict.STOPPED:
        raise OutOfTime


def takes_lazy_rows(search: Search) -> bool:
    return search.solver.abilities.lazy_rows and search.instance.is_linear


def _opened(search: Search) -> "_Tree | None":
    """None if the first LP already gives a verdict."""
    tree: _Tree | None = search.cache.get("branch and cut")
    if tree is not None and tree.instance is search.instance:
        return tree
    program = epi_program(search.instance, search.options.cuts_per_round)
    root = Relaxation(search, replace(program, separator=None)).solve()
    if root.verdict == Verdict.UNBOUNDED:  # lazy rows hold bounded columns only, and cannot end a ray
        search.ledger.raise_bound(any_point(search, branch_and_cut)[1])
    elif root.verdict == Verdict.INFEASIBLE:
        search.ledger.raise_bound(np.inf)
    else:
        search.cache["branch and cut"] = _Tree(search, program)
        return search.cache["branch and cut"]
    return None


Box = tuple[Array, Array]  # of the integer columns


def branches(box: Box, values: Array, priority: Array) -> tuple[Box, Box]:
    """The two sides of the fractional column of highest priority, the nearer first."""
    lower, upper = box
    values = np.clip(values, lower, upper)
    distances = np.abs(values - np.round(values))
    column = np.argmax(np.where(distances > min(INTEGRAL, distances.max() / 2), priority, 0.0))
    below, above = upper.copy(), lower.copy()
    below[column], above[column] = np.floor(values[column]), np.ceil(values[column])
    down, up = (lower, below), (above, upper)
    return (up, down) if values[column] - below[column] >= 0.5 else (down, up)


class _Tree:
    """Best bound first, diving from each node that it takes up."""

    def __init__(self, search: Search, program: Program) -> None:
        assert program.separator is not None
        self._search, self.instance, self.separator = search, search.instance, program.separator
        self._own, self._seen = own_conditions(search), list[Array]()
        self._for_solver = Relaxation(search, replace(program, separator=None))
        self._relaxation = Relaxation(search, replace(program, separator=None))
        self._columns = np.flatnonzero(program.integer)
        sizes = np.abs(program.cost[self._columns])
        self._priority = sizes + _LEAST_PRIORITY * sizes.max(initial=0.0) + TINY
        self._empty_nodes = self._rounded = 0
        root = program.lower[self._columns], program.upper[self._columns]
        self._tree = BestFirst[Box]([Leaf(-np.inf, root)], search.ledger.raise_bound_below_cutoff)

    def run(self, most_dives: float = np.inf) -> None:
        ledger = self._search.ledger
        if ledger.point is not None:
            improve(self._search, ledger.point)
        self._tree.run(self._dive, lambda: ledger.closed or self._tree.expanded >= most_dives)

    # As a master, for a solver without lazy rows.

    def integer_program(self) -> Program:
        """With the cuts that bind at the root, and all that have cut off the solver's points."""
        relaxation = self._for_solver
        relaxation.solve(lambda point: self._own.separate_cheaply(relaxation, point), accuracy=_CONE_ACCURACY)
        return relaxation.integer_program()

    def note(self, point: Array) -> None:
        if self._search.ledger.offer(point) is None:
            self._seen.append(point)

    def refine(self, point: Array) -> bool:
        relaxation, count = self._for_solver, len(self.instance.cost)
        polish(self._search, point)
        added = relaxation.cut_curves(point, TRIAL_ACCURACY)
        for each in (point, *self._seen[-_POINTS_CUT_OFF:]):
            added |= relaxation.cut(stack([self.separator.separate(each), self._own.general_cuts(each[:count])]), each)
        self._seen.clear()
        return added

    def _dive(self, box: Box) -> Iterator[Box]:
        """Follow the nearer side of each branching, and set the other aside."""
        search, tree = self._search, self._tree
        rounds = _NODE_ROUNDS if tree.expanded else _ROOT_ROUNDS
        wants_rounding = self._rounded < _ALWAYS_ROUNDED + (tree.expanded + 1) ** 0.5
        while not search.ledger.settles(tree.own_bound):
            bound, point = self._solve(*box, rounds)
            tree.raise_bound(bound)
            if point is None:
                break
            if wants_rounding:
                round_and_improve(search, point[: len(search.instance.cost)])
                self._rounded, wants_rounding = self._rounded + 1, False
            box, other = branches(box, point[self._columns], self._priority)
            rounds = _NODE_ROUNDS
            yield other
        tree.settle()

    def _solve(self, lower: Array, upper: Array, rounds: int) -> tuple[float, Array | None]:
        """The node's bound, and a fractional point if it has to branch."""
        search, lp = self._search, self._relaxation.lp
        lp.set_bounds(self._columns, lower, upper)
        while True:
            outcome = self._relaxation.solve(
                accuracy=_CONE_ACCURACY, cutoff=search.ledger.cutoff, confirm=self._confirms()
            )
            if outcome.verdict == Verdict.UNBOUNDED:
                raise SolverFailure("the solver called a bounded program unbounded")
            self._empty_nodes += outcome.verdict == Verdict.INFEASIBLE
            point = outcome.point
            if point is None or search.ledger.settles(outcome.bound):
                return outcome.bound, None
            if np.sum(lp.notes["owner"] == SHARED) > _MOST_CUTS and rounds >= 0:
                lp.remove(lp.idle(point) & (lp.cuts.violation(point) < np.median(lp.cuts.violation(point))))
            values = point[self._columns]
            integral = np.abs(values - np.round(values)).max(initial=0.0) <= INTEGRAL
            if not integral and rounds <= 0:
                return outcome.bound, point
            rows, rounds = violated(self.separator.separate(point), point, _USEFUL_VIOLATION), rounds - 1
            lp.add_rows(rows)
            # New trimmed cuts take longer than a node, so below the root only the known ones are tried.
            separate = self._own.separate_cheaply if self._tree.expanded else self._own.separate
            if (rounds >= 0 and separate(self._relaxation, point)) or len(rows):
                continue
            if not integral:
                return outcome.bound, point
            if not self._relaxation.cut_curves(point, CONE_ACCURACY):
                polish(search, point)
                # What is left of the gap may rest on a value that is only nearly whole.
                is_whole = (np.clip(values, lower, upper) == np.round(values)).all()
                return outcome.bound, None if is_whole or search.ledger.settles(outcome.bound) else point

    def _confirms(self) -> bool:
        """Confirming that a node is empty takes a second LP, so only the first few such verdicts get one."""
        return self._empty_nodes < _CONFIRMED_NODES
