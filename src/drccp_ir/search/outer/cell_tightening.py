"""Shrinking a cell's ranges by LPs over its outer model, among the points that beat the cutoff."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.passes.formulations.outer.ranges import Ranges, box_ranges, with_counts
from drccp_ir.search.outer.outer_lp import Cell, OuterLp, moving_rows
from drccp_ir.tolerances import INTEGRAL, LP_FEASIBILITY, LP_ROOM


class _Empty(Exception):
    """No point of the cell beats the cutoff."""


def tightened_cell(outer: OuterLp, share: float, seconds: float) -> Cell | None:
    """The cell with as many ranges shrunk as the time allows, or None if it is empty. This spoils the LP."""
    search, lp, cell = outer.search, outer.relaxation.lp, outer.cell
    if search.ledger.cutoff < np.inf:
        lp.add_rows(outer.instance.objective_row(search.ledger.cutoff))
    box, ranges = np.array([cell.lower, cell.upper]), dict(cell.ranges)
    try:
        with search.clock.at_most(seconds, share):
            for index in outer.blocks:
                ranges[index] = replace(
                    ranges[index], positions=ranges[index].positions.copy(), norms=ranges[index].norms.copy()
                )
                _shrink_clearance(outer, index, ranges)
                _shrink_rows(outer, index, ranges[index], box)
    except _Empty:
        return None
    whole = outer.instance.integer
    box[0, whole], box[1, whole] = np.ceil(box[0, whole] - INTEGRAL), np.floor(box[1, whole] + INTEGRAL)
    if (box[0] > box[1]).any():
        return None
    for index in outer.blocks:
        by_box, norms = box_ranges(outer.instance.requirements[index], *box).norms, ranges[index].norms
        norms[0], norms[1] = np.maximum(norms[0], by_box[0]), np.minimum(norms[1], by_box[1])
    return Cell(box[0], box[1], ranges)


def _shrink_clearance(outer: OuterLp, index: int, all_ranges: dict[int, Ranges]) -> None:
    block, ranges = outer.blocks[index], all_ranges[index]
    if block.counts is None:
        return
    fewest, most = _ends(outer, block.counts.steps, np.ones(len(block.counts.steps)), (ranges.fewest, ranges.most))
    fewest, most = int(np.ceil(fewest - INTEGRAL)), int(np.floor(most + INTEGRAL))
    if fewest > most:
        raise _Empty
    all_ranges[index] = ranges = with_counts(outer.instance.requirements[index], ranges, fewest, most)
    if not block.margins.shared or outer.instance.requirements[index].form.constant_gradients:
        unit = block.margins.norms.unit if block.margins.shared else 1.0
        clearance = _ends(outer, np.array([block.margins.clearance]), np.array([1 / unit]), ranges.clearance)
        all_ranges[index] = replace(ranges, clearance=clearance)


def _shrink_rows(outer: OuterLp, index: int, ranges: Ranges, box: Array) -> None:
    form, rows, lp = outer.instance.requirements[index].form, outer.rows[index], outer.relaxation.lp
    position, norms = form.pencils.position, outer.blocks[index].margins.norms
    for row in moving_rows(form, rows, ranges):
        part = slice(position.indptr[row], position.indptr[row + 1])
        ranges.positions[:, row] = _ends(outer, position.indices[part], position.data[part], ranges.positions[:, row])
    others = rows[~form.pencils.holds[rows]]
    for row in others[norms.columns[others] >= 0]:
        ranges.norms[:, row] = _ends(outer, norms.columns[[row]], np.array([norms.unit]), ranges.norms[:, row])
    for variable in form.take_rows(others).variables if len(others) else ():
        box[:, variable] = _ends(outer, np.array([variable]), np.ones(1), box[:, variable])
        lp.set_bounds(np.array([variable]), *box[:, variable])


def _ends(outer: OuterLp, columns: Array, values: Array, known: Array | tuple[float, float]) -> tuple[float, float]:
    """The least and the greatest value of a linear function, no wider than what is known."""
    lp, ends = outer.relaxation.lp, [float(known[0]), -float(known[1])]
    for side, sign in enumerate((1.0, -1.0)):
        cost = np.zeros(len(lp.cost))
        cost[columns] = sign * values
        lp.set_objective(cost)
        outcome = outer.relaxation.solve(accuracy=1.0)
        if outcome.verdict == Verdict.INFEASIBLE:
            raise _Empty
        ends[side] = max(ends[side], outcome.bound - LP_ROOM * abs(outcome.bound) - LP_FEASIBILITY)
    return ends[0], max(-ends[1], ends[0])
