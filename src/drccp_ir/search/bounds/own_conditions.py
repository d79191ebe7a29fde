"""The first bound: the linear rows, and the condition that each chance row meets by itself."""

import copy
from collections import deque
from weakref import WeakKeyDictionary

import numpy as np

from drccp_ir.arrays import Array, scaled_lines
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix, stack, violated
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.formulations.outer.envelopes import pencil_of
from drccp_ir.passes.formulations.outer.pair_hull import pair_hull
from drccp_ir.passes.formulations.outer.ranges import Ranges, box_ranges
from drccp_ir.passes.formulations.shares import Shares, box_shares
from drccp_ir.passes.formulations.trimming import tail_cut, trimmed_cuts
from drccp_ir.risk.sets import Requirement
from drccp_ir.risk.thresholds import linear_conditions
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import ROUNDING, WORTH_A_CUT

_TRIMMING_PATIENCE, _WORTH_TRIMMING = 6, 5e-4  # rounds, and the share of the objective that they must move it by
_CELLS = 64  # of an envelope, which errs by about one
_ENTRIES_PER_ROUND = 100_000  # past this, the worst rows' effect on the others is awaited


def bound_by_own_conditions(search: Search, *, general: bool = False) -> None:
    """``general`` allows the cuts that take a pass over a row's samples and variables."""
    ledger, conditions = search.ledger, own_conditions(search)
    relaxation = Relaxation(search, base_program(search.instance))
    separate = conditions.separate if general else conditions.separate_cheaply

    def note(point: Array) -> bool:
        ledger.guide = point[: len(search.instance.cost)]
        return separate(relaxation, point)

    outcome = relaxation.solve(note, accuracy=WORTH_A_CUT, on_bound=ledger.raise_bound_below_cutoff)
    ledger.raise_bound_below_cutoff(outcome.bound)
    if outcome.point is not None:
        ledger.guide = outcome.point[: len(search.instance.cost)]
        ledger.offer(ledger.guide)


def has_general_rows(requirement: Requirement) -> bool:
    """Whether some row has neither a threshold nor an envelope of its own."""
    return not requirement.form.constant_gradients and not requirement.form.pencils.holds.all()


class OwnConditions:
    """Cuts in x alone. Those that take work are made once a point shows the need.

    A search's own may come to hold only for the points that beat its cutoff.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, box = instance, (instance.lower, instance.upper)
        self._parts, self._pool = [NO_ROWS], NO_ROWS
        self._pending: dict[int, Array] = {}  # by requirement, the rows that have no envelope yet
        self._ranges: dict[int, Ranges] = {}
        self._pairs = set()
        self.shares: dict[int, Shares] = {}
        self._values = WeakKeyDictionary[Relaxation, deque[float]]()
        for index, requirement in enumerate(instance.requirements):
            form = requirement.form
            if not form.pencils.holds.any() and not form.constant_gradients:
                continue
            rows, matrix, sides = linear_conditions(requirement, *box)
            self._parts.append(rows_from_matrix(matrix, lower=sides))
            if not form.constant_gradients:
                self._ranges[index] = box_ranges(requirement, *box)
                usable = form.pencils.holds & np.isfinite(self._ranges[index].positions).all(axis=0)
                self._pending[index] = np.setdiff1d(np.flatnonzero(usable), rows)
            elif form.row_count == 2 and not requirement.is_convex:
                self._pairs.add(index)

    def separate(self, relaxation: Relaxation, point: Array) -> bool:
        x = point[: len(self.instance.cost)]
        if self.separate_cheaply(relaxation, x):
            return True
        if not self._is_moving(relaxation, x):
            return False
        self._parts.append(self.general_cuts(x))
        return self._cut(relaxation, x)

    def general_cuts(self, x: Array) -> Rows:
        instance, found = self.instance, []
        for index in instance.requirements_in_doubt(x):
            requirement = instance.requirements[index]
            if requirement.kind == "cvar":
                found.append(tail_cut(requirement, x))
            elif has_general_rows(requirement):
                found.append(trimmed_cuts(requirement, instance.lower, instance.upper, x))
                if not requirement.is_convex:
                    if index not in self.shares:
                        self.shares[index] = box_shares(requirement, instance.lower, instance.upper, x)
                    found.append(self.shares[index].cut(x))
        return violated(stack(found), x)

    def fork(self) -> "OwnConditions":
        """A copy, whose further cuts and bounds may hold for fewer points."""
        other = copy.copy(self)
        other._parts = list(self._parts)
        other._pending = dict(self._pending)
        other._pairs = set(self._pairs)
        other.shares = dict(self.shares)
        return other

    def separate_cheaply(self, relaxation: Relaxation, point: Array) -> bool:
        x = point[: len(self.instance.cost)]
        if self._cut(relaxation, x):
            return True
        for index in self.instance.requirements_in_doubt(x):
            requirement = self.instance.requirements[index]
            if index in self._pairs and not requirement.contains(x, ROUNDING):
                self._pairs.remove(index)
                self._parts.append(pair_hull(requirement))
            elif len(rows := self._pending.get(index, ())):
                form = requirement.form
                failing = requirement.least_sides(-form.slack(x)[rows], form.norms(x)[rows]) > 0
                self._parts += [envelope_rows(requirement, row, self._ranges[index]) for row in rows[failing]]
                self._pending[index] = rows[~failing]
        return self._cut(relaxation, x)

    def _is_moving(self, relaxation: Relaxation, x: Array) -> bool:
        """Not once the last few rounds on this LP have hardly moved its point's objective."""
        values = self._values.setdefault(relaxation, deque(maxlen=_TRIMMING_PATIENCE))
        values.append(self.instance.value(x))
        return len(values) < _TRIMMING_PATIENCE or np.ptp(values) > _WORTH_TRIMMING * abs(values[-1])

    def _cut(self, relaxation: Relaxation, x: Array) -> bool:
        if self._parts:
            self._pool, self._parts = stack([self._pool, *self._parts]), []
        return cut_most_violated(relaxation, self._pool, x)


def own_conditions(search: Search) -> OwnConditions:
    conditions: OwnConditions | None = search.cache.get("own_conditions")
    if conditions is None or conditions.instance is not search.instance:
        conditions = search.cache["own_conditions"] = OwnConditions(search.instance)
    return conditions


def cut_most_violated(relaxation: Relaxation, pool: Rows, point: Array, most: int | None = None) -> bool:
    violation = pool.violation(point)
    order = np.flatnonzero(violation > 0)
    order = order[np.argsort(-violation[order], kind="stable")][:most]
    lengths = np.diff(pool.indptr)[order]
    return relaxation.cut(pool.take(order[np.cumsum(lengths) - lengths <= _ENTRIES_PER_ROUND]), point)


def envelope_rows(requirement: Requirement, row: int, ranges: Ranges) -> Rows:
    """The row's certain side is at least a convex minorant of its threshold, over the range of its t."""

    def threshold(losses: Array, norms: Array) -> Array:
        return requirement.least_sides(losses, norms, ranges.fewest, ranges.most)

    form = requirement.form
    slopes, intercepts = pencil_of(form, row).envelope(threshold, ranges.positions[:, row], _CELLS).lines()
    copies = np.full(len(slopes), row)
    return rows_from_matrix(
        form.B[copies] - scaled_lines(form.pencils.position[copies], slopes), lower=intercepts - form.b[row]
    )
