"""Points from the user's own integer program, with each chance row replaced by a linear stand-in."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.ir import Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import stack
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.formulations.stand_ins import Moments, StandIn
from drccp_ir.search.pieces.convex import Repairer
from drccp_ir.search.points.descent import polish
from drccp_ir.search.points.moves import improve, repaired
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.integer_programs import Task, solve_integer_program
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import INTEGRAL, ON_BOUNDARY

# The bias is added to every row's level, in standard deviations.
_FIRST_BIAS, _FIRST_STEP, _SHRINKAGE = 0.2, 0.25, 0.7
_LOCAL_BIAS = -0.3, 0.0  # a neighbourhood's is drawn from this range, as the best points have luck with the samples
_CUTTING_BIAS = 0.01  # of a row that is added where a point failed
_WHOLE_ROUNDS, _MOST_ROUNDS = 5, 25  # on the whole program: once there is a point, and in all
_LOCAL_ROUNDS = 4  # in one neighbourhood
_SECONDS, _LOCAL_SECONDS, _GAP = 1.0, 0.5, 2e-3  # for one program
_FIRST_FREED, _GROWTH = 40, 1.25  # integers in a neighbourhood, and how that changes with a program's time
_MOST_FAILURES = 30  # neighbourhoods in a row with no gain
_WHOLE_FAILURE = 6  # what a failure on the whole program counts for
_BY_CONSTRAINTS = 0.75  # the share of neighbourhoods that are whole chance constraints, where there are several
_LEAST_APPEAL = 0.1  # as a start of the others; a variable gains 1 for being in use, and 1 for differing from the LP's
_SPREADING = 0.7  # the chance that such a neighbourhood takes in each variable that shares a row with it
_BLEND = 0.05  # of the box's middle in the first point, so that every row has a spread there


def find_by_stand_ins(search: Search) -> None:
    _stand_ins(search).solve_whole()


def improve_by_stand_ins(search: Search) -> None:
    _stand_ins(search).solve_neighbourhoods()


def _stand_ins(search: Search) -> "_StandIns":
    known: _StandIns | None = search.cache.get("stand-ins")
    if known is None or known.instance is not search.instance:
        known = search.cache["stand-ins"] = _StandIns(search)
    return known


class _StandIns:
    def __init__(self, search: Search) -> None:
        self._search, self.instance = search, search.instance
        instance, self._rng = search.instance, np.random.default_rng(0)
        is_binary = instance.integer & (instance.lower == 0) & (instance.upper == 1)
        self._moments = [Moments(each, is_binary) for each in instance.requirements]
        near = search.rough_point()
        middle = (np.clip(-1.0, instance.lower, instance.upper) + np.clip(2.0, instance.lower, instance.upper)) / 2
        self._current = [each.at(near + _BLEND * (middle - near)) for each in self._moments]
        self._program = Relaxation(search, base_program(instance), near).integer_program()
        self._bias, self._step, self._seconds = _FIRST_BIAS, _FIRST_STEP, _SECONDS
        self._rounds, self._freed = 0, float(_FIRST_FREED)

    def solve_whole(self) -> None:
        """Raise the bias after an unsafe point, and lower it after a safe one or none, by shrinking steps."""
        ledger = self._search.ledger
        while self._rounds < (_MOST_ROUNDS if ledger.point is None else _WHOLE_ROUNDS) and not ledger.closed:
            rows = stack([each.with_bias(self._bias) for each in self._current])
            x, is_finished = self._solve(rows, (self.instance.lower, self.instance.upper), self._seconds)
            self._rounds += 1
            if x is None and not is_finished and ledger.point is None:
                self._seconds *= 2
            failing = [] if x is None else self._failing(x)
            is_unsafe = bool(failing)
            if x is not None:
                self._move_to(x)
            if x is not None and failing and (safe := repaired(self._search, x)) is not None:
                polish(self._search, safe)
                if self.instance.integer.all() and ledger.checked(safe) is not None:
                    improve(self._search, safe)
            was_raised, self._step = self._step > 0, abs(self._step) * (1 if is_unsafe else -1)
            if ledger.point is not None or was_raised != is_unsafe:
                self._step *= _SHRINKAGE
            self._bias += self._step

    def solve_neighbourhoods(self) -> None:
        """Small programs around the incumbent."""
        ledger, failures, anchor = self._search.ledger, 0, None
        while ledger.point is not None and not ledger.closed and failures < _MOST_FAILURES:
            if ledger.point is not anchor:
                self._move_to(anchor := ledger.point)
            value, free = ledger.value, self._neighbourhood(anchor)
            self._solve_near(anchor, free, self._rng.uniform(*_LOCAL_BIAS))
            is_whole = free[self.instance.integer].all()  # then only the bias differs from one trial to the next
            failures = 0 if ledger.value < value else failures + (_WHOLE_FAILURE if is_whole else 1)

    def _solve_near(self, anchor: Array, free: Array, bias: float) -> None:
        """The program gains a row wherever its point fails, and is solved again."""
        instance, rows = self.instance, [each.with_bias(bias) for each in self._current]
        held = instance.integer & ~free
        box = np.where(held, np.round(anchor), instance.lower), np.where(held, np.round(anchor), instance.upper)
        for _ in range(_LOCAL_ROUNDS):
            x, is_finished = self._solve(stack(rows), box, _LOCAL_SECONDS)
            if x is None or not is_finished or not (failing := self._failing(x)):
                break
            rows += [self._moments[index].at(x).with_bias(_CUTTING_BIAS) for index in failing]
        self._freed = np.clip(self._freed * _GROWTH ** (1 if is_finished else -2), 2, instance.integer.sum())

    def _solve(self, rows: Rows, box: tuple[Array, Array], seconds: float) -> tuple[Array | None, bool]:
        """The program's best point below the cutoff, and whether it was solved in its time."""
        search, count, value = self._search, len(self.instance.cost), self._search.ledger.value
        program = with_rows(self._program, "stand_in", rows)
        program = replace(
            program, lower=np.r_[box[0], program.lower[count:]], upper=np.r_[box[1], program.upper[count:]]
        )
        repair, outcome = Repairer(lambda x: polish(search, x)), None
        with search.clock.at_most(seconds):
            outcome = solve_integer_program(search, program, Task(repair, wants_points=True, gap=_GAP))
        if outcome is None:
            return None, False
        is_finished = outcome.verdict != Verdict.STOPPED
        if outcome.point is None:
            return None, is_finished
        repair(outcome.point)
        if self.instance.integer.all():
            point = search.ledger.checked(outcome.point)
            if point is not None and search.ledger.value < value:
                improve(search, point)
        x = outcome.point[:count]
        return (x if self.instance.value(x) < value else None), is_finished  # a solver may ignore the cutoff

    def _failing(self, x: Array) -> list[int]:
        doubtful = self.instance.requirements_in_doubt(x)
        return [index for index in doubtful if not self.instance.requirements[index].contains(x, ON_BOUNDARY)]

    def _move_to(self, x: Array) -> None:
        """A constraint with a row that is certain at x, such as an empty bin, keeps its earlier stand-in."""
        fresh: list[StandIn] = [each.at(x) for each in self._moments]
        self._current = [new if len(new.rows) >= len(old.rows) else old for new, old in zip(fresh, self._current)]

    def _neighbourhood(self, x: Array) -> Array:
        """The variables of a few chance constraints, or those that the certain rows tie to one that is in use."""
        instance, rng, free = self.instance, self._rng, np.zeros(len(x), dtype=bool)
        rows = instance.linear_rows
        short = rows.take(np.flatnonzero(np.diff(rows.indptr) <= self._freed / 2))
        links = sparse.csr_array(abs(short.matrix(len(x))))
        if len(instance.requirements) > 2 and rng.random() < _BY_CONSTRAINTS:
            for number, index in enumerate(rng.permutation(len(instance.requirements))):
                if number < 2 or (free & instance.integer).sum() < self._freed:
                    free[instance.requirements[index].form.variables] = True
            in_chance = np.zeros_like(free)
            for requirement in instance.requirements:
                in_chance[requirement.form.variables] = True
            return free | (~in_chance & (links.T @ (links @ free) > 0))
        guide = self._search.ledger.guide
        appeal = _LEAST_APPEAL + (x != 0) + (0 if guide is None else np.abs(guide - x) > INTEGRAL)
        for seed in np.argsort(-(rng.random(len(x)) ** (1 / appeal))):
            front = np.zeros_like(free)
            front[seed] = instance.integer[seed]
            while (front := front & ~free).any() and (free & instance.integer).sum() < self._freed:
                free |= front
                front = (links.T @ (links @ front) > 0) & (rng.random(len(x)) < _SPREADING)
            if (free & instance.integer).sum() >= self._freed:
                break
        return free
