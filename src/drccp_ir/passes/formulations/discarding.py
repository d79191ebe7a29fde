"""The rows that the compact and the sampled models share: clear the margin, or be discarded."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import Term, make_rows
from drccp_ir.passes.formulations.slacks import add_slacks
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.sets import Requirement


@dataclass(frozen=True, eq=False)
class Discarding:
    """Where the block's columns are. Only the samples that can miss the margin have any."""

    discarded: Array
    shortfall: Array  # empty unless kept samples may fall short
    weights: Array


def add_discarding(
    builder: Builder, requirement: Requirement, limits: Limits, margin: Term, cleared: Array, soft: bool
) -> Discarding:
    """slack_ij + M_ij·discarded_j (+ shortfall_j if ``soft``) ≥ margin_i, and Σ weight_j·discarded_j ≤ k.

    M_ij lifts the slack of a discarded sample to ``cleared[i]``. With constant gradients each row
    clears its (k + 1)-th worst sample, so M_ij is the distance to that quantile.
    """
    form = requirement.form
    slacks = add_slacks(builder, form)
    margin_columns, margin_factors = (np.broadcast_to(part, form.row_count) for part in margin)
    if form.constant_gradients:
        quantile, every = requirement.worst[1][:, -1], np.arange(form.row_count)
        builder.add_rows("quantile", slacks.certain_at_least(every, (margin_columns, -margin_factors), lower=-quantile))
        big_m = quantile[:, None] - form.constants
    else:
        big_m = np.maximum(limits.violation + cleared[:, None], 0.0)
    rows, samples = np.nonzero(limits.live)
    used, place = np.unique(samples, return_inverse=True)
    weights = requirement.budget.weights_of(used)
    # Discarding a sample that cannot be violated costs more than any shortfall of it would.
    useful = limits.violation.max(axis=0)[used] > 0 if soft else np.ones(len(used))
    discarded = builder.add_columns("discarded", len(used), upper=useful, integer=True)
    shortfall = builder.add_columns("shortfall", len(used) * soft)
    terms = [(discarded[place], big_m[rows, samples]), (margin_columns[rows], -margin_factors[rows])]
    if soft:
        terms.append((shortfall[place], np.ones(len(place))))
    builder.add_rows("sample", slacks.at_least(rows, samples, *terms))
    builder.add_rows("count", make_rows(1, (discarded[None], weights[None]), upper=limits.discards))
    return Discarding(discarded, shortfall, weights)
