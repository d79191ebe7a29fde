"""The margins and the budget of the outer model."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.builder import Growing
from drccp_ir.ir.rows import make_rows
from drccp_ir.passes.cones.norms import Norms, add_norms_of, no_norms
from drccp_ir.passes.formulations.outer.envelopes import pencil_of
from drccp_ir.passes.formulations.outer.ranges import Ranges, has_count
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import LP_ROOM, SAFE_BIG_M


@dataclass(frozen=True, eq=False)
class Margins:
    """Row i's margin, in units of slack, is factors[i] times the column columns[i], and at most highest[i]."""

    columns: Array
    factors: Array
    highest: Array
    norms: Norms
    norm_ends: Array
    shared: bool  # whether γ and the shortfalls are slacks, as one norm allows; otherwise they are distances
    clearance: int = -1  # γ's column, if the count is a choice
    clearance_ends: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Counts:
    steps: Array  # binary l is 1 if more is discarded than the requirement's step l allows
    charges: Array  # γ for each step that is 1
    least_margins: Array  # for each of the requirement's steps


def add_margins(builder: Growing, requirement: Requirement, rows: Array, ranges: Ranges) -> Margins:
    form, (least, most) = requirement.form, ranges.clearance
    nothing, ends = np.zeros(form.row_count), ranges.norms.copy()
    if requirement.budget.transport == 0:
        return Margins(nothing.astype(int), nothing, nothing, no_norms(form), ends, shared=True)
    for row in () if form.constant_gradients else rows[form.pencils.holds[rows]]:
        low, high = pencil_of(form, row).norm_range(*ranges.positions[:, row])
        ends[:, row] = max(ends[0, row], low * (1 - LP_ROOM)), min(ends[1, row], high * (1 + LP_ROOM))
    norms = add_norms_of(builder, no_norms(form), form, rows)
    if not form.constant_gradients:
        builder.add_rows(
            "norm",
            make_rows(
                len(rows), (norms.columns[rows], norms.unit), lower=ends[0, rows], upper=np.maximum(*ends[:, rows])
            ),
        )
    if not has_count(requirement):
        return Margins(norms.columns, nothing + least * norms.unit, least * ends[1], norms, ends, form.shares_norm)
    if form.shares_norm:
        low, high = least * ends[0, rows].max(), most * ends[1, rows].min()
        (margin,) = builder.add_columns("margin", 1, low, max(low, high))
        return Margins(
            np.full(form.row_count, margin), nothing + 1, nothing + high, norms, ends, True, margin, (low, high)
        )

    (clearance,) = builder.add_columns("clearance", 1, least, max(least, most))
    columns = np.zeros(form.row_count, dtype=int)
    columns[rows] = builder.add_columns("margin", len(rows))
    for distance, norm in ((least, ends[0, rows]), (most, ends[1, rows])):
        if distance <= SAFE_BIG_M * least:  # beyond this, the plane only harms the arithmetic
            terms = (columns[rows], 1.0), (norms.columns[rows], -distance * norms.unit), (clearance, -norm)
            builder.add_rows("margin", make_rows(len(rows), *terms, lower=-distance * norm))
    return Margins(columns, nothing + 1, most * ends[1], norms, ends, False, clearance, (least, most))


def add_counts(
    builder: Growing,
    requirement: Requirement,
    ranges: Ranges,
    margins: Margins,
    weights: Array,
    discarded: Array,
    shortfall: Array,
) -> Counts:
    """(εN − count)·γ − Σ weight·shortfall ≥ Nδ. The count is a sum of ordered binaries, each of which is charged γ.

    Takes the samples' columns and weights. Where uneven weights make a step a range of masses, the steps only bound
    the count, and a second budget charges each discarded sample itself.
    """
    budget, margin, (low, high) = requirement.budget, margins.clearance, margins.clearance_ends
    lows, highs = requirement.steps
    number, rises = np.arange(len(lows)), np.diff(lows)[None]
    least_norm = low / ranges.clearance[0] if margins.shared else 1.0
    least = np.maximum(least_norm * budget.clearance(lows), low)
    possible = (number <= ranges.most) & (least <= high * (1 + LP_ROOM))
    least = np.minimum(least, max(low, high))
    forced = number[1:] <= ranges.fewest
    counts = builder.add_columns("count", len(forced), forced, forced | possible[1:], integer=True)
    builder.add_rows("order", make_rows(len(counts[1:]), (counts[:-1], 1.0), (counts[1:], -1.0), lower=0))
    allowed = counts[None], -np.diff(highs)[None]
    builder.add_rows("count", make_rows(1, (discarded[None], weights[None]), allowed, upper=highs[0]))

    def add_charges(switches: Array, least_each: Array | float, masses: Array) -> Array:
        """Columns that are γ where their switch is 1, and the budget that pays for these masses of them."""
        charges, count = builder.add_columns("charge", len(switches)), len(switches)
        builder.add_rows("charge", make_rows(count, (charges, 1.0), (margin, -1.0), (switches, -high), lower=-high))
        builder.add_rows("charge", make_rows(count, (charges, 1.0), (switches, -least_each), lower=0))
        spent = (margin, budget.size), (charges[None], -masses), (shortfall[None], -weights[None, : len(shortfall)])
        if margins.shared:
            need = margins.norms.columns.max(), -budget.transport * margins.norms.unit
            builder.add_rows("budget", make_rows(1, *spent, need, lower=0))
        else:
            builder.add_rows("budget", make_rows(1, *spent, lower=budget.transport))
        return charges

    charges = add_charges(counts, least[1:], rises)
    builder.add_rows(
        "charge", make_rows(1, (charges[None], rises), (counts[None], -np.diff(lows * least)[None]), lower=0)
    )
    if (lows < highs).any():
        add_charges(discarded, low, weights[None])
    return Counts(counts, charges, least)
