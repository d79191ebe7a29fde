"""OuterLp: the outer model of the rows in use, as a warm LP that gains sample rows and cuts as it needs them."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome
from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder, with_rows
from drccp_ir.ir.rows import make_rows, rows_from_matrix, stack
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.formulations.formulate import add_convex
from drccp_ir.passes.formulations.outer.margins import Counts
from drccp_ir.passes.formulations.outer.model import OuterBlock, add_outer
from drccp_ir.passes.formulations.outer.ranges import Ranges
from drccp_ir.risk.form import Form
from drccp_ir.search.bounds.own_conditions import OwnConditions, cut_most_violated, envelope_rows
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import TRIAL_ACCURACY

_MOST_ROUNDS = 60
_CONE_ACCURACY = 1e-5  # far finer than the rest of the relaxation
_POOL_ROWS = 300  # added in a round; few of the violated ones still are once the worst are in
_WORTH_THREE_ROUNDS = 0.03  # of the distance from the bound to the cutoff
_RANGE = -10  # the owner of the rows that hold for one range of counts only


@dataclass(frozen=True, eq=False)
class Cell:
    """The points of a box whose non-convex quantities lie in given ranges, by requirement."""

    lower: Array
    upper: Array
    ranges: dict[int, Ranges]


class OuterLp:
    def __init__(
        self, search: Search, instance: Instance, rows: dict[int, Array], cell: Cell, own: OwnConditions
    ) -> None:
        """``instance`` has the search's columns, and ``rows`` lists those in use, by requirement."""
        self.search, self.instance, self.rows, self.cell, self._own = search, instance, rows, cell, own
        builder = Builder(base_program(replace(instance, lower=cell.lower, upper=cell.upper)))
        self.blocks: dict[int, OuterBlock] = {}
        self.accuracy = TRIAL_ACCURACY  # of the cones, to which an integer program is refined
        envelopes = []
        for index, requirement in enumerate(instance.requirements):
            if requirement.is_convex:
                add_convex(builder, requirement)
            elif len(used := rows[index]):
                ranges, pencils = cell.ranges[index], requirement.form.pencils
                self.blocks[index] = add_outer(builder, requirement, used, ranges, (cell.lower, cell.upper))
                moving = moving_rows(requirement.form, used, ranges)
                builder.add_rows("position", rows_from_matrix(pencils.position[moving], *ranges.positions[:, moving]))
                envelopes += [envelope_rows(requirement, row, ranges) for row in moving]
        self._sample_rows = stack([block.sample_rows for block in self.blocks.values()])
        self._envelopes = stack(envelopes)
        # With constant gradients the mixing inequalities imply the sample rows, which would only slow the LP.
        implied = {
            at
            for at, block in self.blocks.items()
            if block.mixing and instance.requirements[at].form.constant_gradients
        }
        self._pool = stack([block.sample_rows for at, block in self.blocks.items() if at not in implied])
        self.relaxation = Relaxation(search, builder.build(), search.rough_point())

    def relax(self) -> Outcome:
        """Add rows while the point violates the model, and mixing inequalities while they lift the bound."""
        ledger, relaxation, bounds = self.search.ledger, self.relaxation, list[float]()

        def separate(point: Array) -> bool:
            gain = bounds[-1] - bounds[-4] if len(bounds) > 3 else np.inf
            stalled = ledger.point is not None and gain < _WORTH_THREE_ROUNDS * (ledger.cutoff - bounds[-1] + gain)
            if stalled or len(bounds) > _MOST_ROUNDS:
                return self._own.separate(relaxation, point)
            mixings = (block.mixing.separate(point) for block in self.blocks.values() if block.mixing)
            added = relaxation.cut(stack(list(mixings)), point) | cut_most_violated(relaxation, self._envelopes, point)
            added |= cut_most_violated(relaxation, self._pool, point, _POOL_ROWS)
            return self._own.separate(relaxation, point) | added

        return relaxation.solve(separate, accuracy=_CONE_ACCURACY, cutoff=ledger.cutoff, on_bound=bounds.append)

    def drop_idle_cuts(self, point: Array) -> None:
        self.relaxation.lp.remove(self.relaxation.lp.idle(point) & (self.relaxation.lp.notes["owner"] != _RANGE))

    def hold_counts(self, index: int, fewest: int, most: int) -> None:
        """Only the points at which one requirement discards a mass within its steps ``fewest`` to ``most``."""
        lp, counts = self.relaxation.lp, self._counts(index)
        number = np.arange(len(counts.least_margins))
        lp.set_bounds(counts.steps, 1.0 * (number[1:] <= fewest), 1.0 * (number[1:] <= most))
        lp.remove(lp.notes["owner"] == _RANGE)
        # Beyond the forced ones, each discarded sample is charged at least the margin that the count calls for.
        masses = self.instance.requirements[index].steps[0]
        charged = counts.charges[None, fewest:], np.diff(masses)[None, fewest:]
        rises = np.diff((masses - masses[fewest]) * counts.least_margins)[None, fewest:]
        lp.add_rows(make_rows(1, charged, (counts.steps[None, fewest:], -rises), lower=0), _RANGE)

    def possible_counts(self, index: int) -> tuple[int, int]:
        lp, steps = self.relaxation.lp, self._counts(index).steps
        return int(lp.lower[steps].sum()), int(lp.upper[steps].sum())

    def _counts(self, index: int) -> Counts:
        counts = self.blocks[index].counts
        assert counts is not None
        return counts

    def integer_program(self) -> Program:
        """With the cuts that are in the LP now, and every sample row."""
        return with_rows(self.relaxation.integer_program(), "sample", self._sample_rows)

    def refine(self, point: Array) -> bool:
        return self.relaxation.cut_curves(point, self.accuracy) | self._own.separate(self.relaxation, point)


def moving_rows(form: Form, rows: Array, ranges: Ranges) -> Array:
    """Those of the rows whose gradient moves along a line, within known limits."""
    moves = np.diff(form.pencils.position.indptr)[rows] > 0
    return rows[moves & np.isfinite(ranges.positions[:, rows]).all(axis=0)]
