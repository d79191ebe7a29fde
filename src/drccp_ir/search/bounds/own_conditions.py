"""The first bound: the linear rows, and the condition that each chance row meets by itself."""

import numpy as np

from drccp_ir.arrays import Array, scaled_lines
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix, stack
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.outer.envelopes import pencil_of
from drccp_ir.passes.formulations.outer.pair_hull import pair_hull
from drccp_ir.passes.formulations.outer.ranges import Ranges, box_ranges
from drccp_ir.risk.sets import Requirement
from drccp_ir.risk.thresholds import linear_conditions
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import ROUNDING, WORTH_A_CUT

_CELLS = 64  # of an envelope, which errs by about one
_ENTRIES_PER_ROUND = 100_000  # past this, the worst rows' effect on the others is awaited


def bound_by_own_conditions(search: Search) -> None:
    ledger = search.ledger
    relaxation, conditions = Relaxation(search, search.instance.deterministic_part()), own_conditions(search)
    outcome = relaxation.solve(
        lambda point: conditions.separate(relaxation, point), accuracy=WORTH_A_CUT, on_bound=ledger.raise_bound
    )
    ledger.raise_bound(outcome.bound)
    if outcome.point is not None:
        ledger.guide = outcome.point[: len(search.instance.cost)]
        ledger.offer(ledger.guide)


class OwnConditions:
    """Cuts in x alone. Those that take work are made once a point shows the need."""

    def __init__(self, instance: Instance) -> None:
        self.instance, box = instance, (instance.lower, instance.upper)
        self._parts, self._pool = [NO_ROWS], NO_ROWS
        self._pending: dict[int, Array] = {}  # by requirement, the rows that have no envelope yet
        self._ranges: dict[int, Ranges] = {}
        self._pairs = set()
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
