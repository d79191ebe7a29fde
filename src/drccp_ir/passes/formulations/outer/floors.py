"""How far each row of the outer model can fall below its margin, which gives the big-M values.

All but k samples clear the margin. So a row's certain side exceeds its (k + 1)-th largest loss by the margin, and a
discarded sample is short by at most its height above that loss.
"""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, scaled_lines, smallest_in_lines
from drccp_ir.ir import Rows
from drccp_ir.ir.builder import Growing
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix, stack, with_terms
from drccp_ir.passes.formulations.outer.envelopes import pencil_of
from drccp_ir.passes.formulations.outer.margins import Margins
from drccp_ir.passes.formulations.outer.ranges import Ranges
from drccp_ir.passes.formulations.slacks import Slacks, add_activities, plain_slacks
from drccp_ir.risk.form import Form
from drccp_ir.risk.intervals import least_slack
from drccp_ir.risk.sets import Requirement
from drccp_ir.risk.structure import comparable
from drccp_ir.tolerances import SUM_ERROR

_CELLS = 24  # each can add a row to the model, and the envelope errs by about one
_LADDERS_PER_ROW = 3  # the pieces of an envelope that get mixing inequalities: its ends and its middle


@dataclass(frozen=True, eq=False)
class Ladders:
    """For each line: excess − margin ≥ 0, and a kept sample lifts that to its height."""

    rows: Array
    excess: Rows
    samples: Array
    heights: Array


@dataclass(frozen=True, eq=False)
class Floors:
    """The pairs that can miss their margin, and by how much."""

    slacks: Slacks
    rows: Array
    samples: Array
    big_m: Array
    ladders: Ladders


def add_floors(
    builder: Growing, requirement: Requirement, rows: Array, ranges: Ranges, margins: Margins, box: tuple[Array, Array]
) -> Floors:
    form = requirement.form
    discarded = requirement.allowance if requirement.kind == "exact" else requirement.discards[ranges.most]
    if form.constant_gradients:
        return _constant_floors(builder, requirement, rows, discarded, margins)
    slacks = add_activities(builder, plain_slacks(form), rows)
    along_line = form.pencils.holds[rows] & np.isfinite(ranges.positions[:, rows]).all(axis=0)
    big_m, ladders, depth = np.empty((len(rows), form.sample_count)), [], requirement.most_discards
    for at in np.flatnonzero(along_line):
        row = rows[at]
        big_m[at], excess, heights = _moving_floor(requirement, row, ranges.positions[:, row], discarded)
        builder.add_rows("quantile", with_terms(excess, (margins.columns[row], -margins.factors[row])))
        pieces = np.unique(np.linspace(0, len(excess) - 1, _LADDERS_PER_ROW).astype(int))
        order = smallest_in_lines(-heights[pieces], depth)
        ladders.append(
            Ladders(
                np.full(len(pieces), row), excess.take(pieces), order, np.take_along_axis(heights[pieces], order, 1)
            )
        )
    if not along_line.all():
        others = rows[~along_line]
        big_m[~along_line] = margins.highest[others, None] - least_slack(form.take_rows(others), *box)
    place, samples = np.nonzero(big_m > 0)
    return Floors(slacks, rows[place], samples, big_m[place, samples], _together(ladders, depth))


def _moving_floor(requirement: Requirement, row: int, ends: Array, discarded: float) -> tuple[Array, Rows, Array]:
    """Each sample's greatest height above the quantile's envelope; its pieces as rows; the least heights above each."""
    form = requirement.form
    pencil, position = pencil_of(form, row), form.pencils.position[[row]]
    envelope = pencil.envelope(lambda losses, _: -requirement.budget.quantile(-losses, discarded), ends, _CELLS)
    slopes, intercepts = envelope.lines()
    places = ends if len(envelope.places) == 1 else envelope.places
    losses = pencil.losses(places)
    heights = losses - envelope.values[:, None]
    greatest = np.where(heights > SUM_ERROR * np.abs(losses), heights, 0.0).max(axis=0)
    least = (pencil.losses(ends) - (slopes[:, None] * ends + intercepts[:, None])[:, :, None]).min(axis=1)
    copies = np.zeros(len(slopes), dtype=int)
    matrix = form.B[copies + row] - scaled_lines(position[copies], slopes)
    return greatest, rows_from_matrix(matrix, lower=intercepts - form.b[row]), least


def _constant_floors(
    builder: Growing, requirement: Requirement, rows: Array, discarded: float, margins: Margins
) -> Floors:
    slacks, rows = _add_parallel_rows(builder, requirement.form, rows)
    slacks = add_activities(builder, slacks, rows)
    samples, constants = (part[rows] for part in requirement.worst)
    quantiles = constants[np.arange(len(rows)), requirement.budget.fitting(samples[:, :-1], discarded)]
    heights = quantiles[:, None] - constants[:, :-1]
    excess = slacks.certain_at_least(rows, lower=-quantiles)
    builder.add_rows("quantile", with_terms(excess, (margins.columns[rows], -margins.factors[rows])))
    place, order = np.nonzero(heights > 0)
    ladders = Ladders(rows, excess, samples[:, :-1], heights)
    return Floors(slacks, rows[place], samples[place, order], heights[place, order], ladders)


def _add_parallel_rows(builder: Growing, form: Form, rows: Array) -> tuple[Slacks, Array]:
    """Rows with one gradient differ by a constant slack, so one of them, at the least activity, stands for all."""
    first_with: dict[bytes, int] = {}
    parts = (slice(form.pointer[row], form.pointer[row + 1]) for row in rows)
    keys = (form.coordinate[part].tobytes() + comparable(form.a[part]).tobytes() for part in parts)
    leader = np.array([first_with.setdefault(key, row) for key, row in zip(keys, rows.tolist())], dtype=int)
    leaders, place, sizes = np.unique(leader, return_inverse=True, return_counts=True)
    slacks, several = plain_slacks(form), sizes[place] > 1
    activity = slacks.activity.copy()
    activity[leaders[sizes > 1]] = builder.add_columns("activity", int(np.sum(sizes > 1)), lower=-np.inf)
    members, heads = rows[several], leader[several]
    builder.add_rows(
        "activity", slacks.certain_at_least(members, (activity[heads], -1.0), lower=form.b[heads] - form.b[members])
    )
    return replace(slacks, activity=activity), leaders


def _together(ladders: list[Ladders], depth: int) -> Ladders:
    if not ladders:
        return Ladders(np.zeros(0, dtype=int), NO_ROWS, np.zeros((0, depth), dtype=int), np.zeros((0, depth)))
    return Ladders(
        np.concatenate([each.rows for each in ladders]),
        stack([each.excess for each in ladders]),
        np.vstack([each.samples for each in ladders]),
        np.vstack([each.heights for each in ladders]),
    )
