"""Z_R, Z_I, Z_VaR and the plain sample constraint: all but a few samples clear a margin."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import Term, make_rows
from drccp_ir.passes.cones.norms import add_row_norms
from drccp_ir.passes.formulations.discarding import add_discarding
from drccp_ir.passes.formulations.slacks import add_slacks
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.form import Form
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import LP_ROOM


def add_margin(builder: Builder, form: Form, distance: float) -> Term:
    """Per row, the slack that puts a sample ``distance`` away from violation."""
    if distance == 0:
        return np.zeros(form.row_count, dtype=int), np.zeros(form.row_count)
    norms = add_row_norms(builder, form)
    return norms.columns, np.full(form.row_count, distance * norms.unit)


def add_robust(builder: Builder, requirement: Requirement) -> None:
    """Every sample clears the margin. This is convex."""
    form = requirement.form
    slacks = add_slacks(builder, form)
    columns, factors = add_margin(builder, form, requirement.clearances[0])
    if form.constant_gradients:
        builder.add_rows(
            "quantile",
            slacks.certain_at_least(np.arange(form.row_count), (columns, -factors), lower=-form.constants.min(axis=1)),
        )
    else:
        rows, samples = np.divmod(np.arange(form.row_count * form.sample_count), form.sample_count)
        builder.add_rows("sample", slacks.at_least(rows, samples, (columns[rows], -factors[rows])))


def add_sampled(builder: Builder, requirement: Requirement, limits: Limits) -> None:
    """All but k samples clear the margin. With several options, binaries choose k and the margin.

    Takes a requirement of the kind "sampled", and its limits. Makes a binary for each sample that can miss the margin.
    """
    if len(requirement.discards) == 1:
        margin = add_margin(builder, requirement.form, requirement.clearances[0])
        add_discarding(builder, requirement, limits, margin, limits.margin_high, soft=False)
        return
    # An option that asks for more than any margin can be is left out, with its huge coefficient.
    too_far = requirement.clearances[:, None] * limits.norm_low > limits.margin_high * (1 + LP_ROOM)
    reachable = np.r_[True, ~too_far[1:].any(axis=1)]
    requirement = replace(requirement, clearances=requirement.clearances * reachable)
    chosen = builder.add_columns("option", len(requirement.discards), upper=reachable, integer=True)
    builder.add_rows("option", make_rows(1, (chosen[None], 1.0), lower=1, upper=1))
    margin = _add_chosen_margin(builder, requirement, limits, chosen)
    block = add_discarding(builder, requirement, limits, margin, limits.margin_high, soft=False)
    allowed = chosen[None], -requirement.discards[None]
    builder.add_rows("option_count", make_rows(1, (block.discarded[None], block.weights[None]), allowed, upper=0))


def _add_chosen_margin(builder: Builder, requirement: Requirement, limits: Limits, chosen: Array) -> Term:
    """margin = Σ margins[o]·chosen[o]·norm, made linear by splitting the norm into one part per option."""
    form = requirement.form
    norms = add_row_norms(builder, form)
    rows = np.unique(form.groups, return_index=True)[1]
    parts = builder.add_columns("norm_part", len(rows) * len(chosen))
    by_group = parts.reshape(len(rows), -1)
    largest = np.repeat(limits.norm_high[rows] / norms.unit, len(chosen))
    builder.add_rows("norm_part", make_rows(len(parts), (np.tile(chosen, len(rows)), largest), (parts, -1.0), lower=0))
    builder.add_rows("norm_parts", make_rows(len(rows), (by_group, 1.0), (norms.columns[rows], -1.0), lower=0))
    margin = builder.add_columns("margin", len(rows))
    products = by_group, -norms.unit * requirement.clearances[None]
    builder.add_rows("margin", make_rows(len(rows), (margin, 1.0), products, lower=0, upper=0))
    return margin[form.groups], 1.0
