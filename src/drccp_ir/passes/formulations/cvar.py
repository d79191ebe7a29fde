"""Z_CVaR as a convex program."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import Term, make_rows
from drccp_ir.passes.cones.norms import Norms, add_common_norm
from drccp_ir.passes.formulations.slacks import add_slacks
from drccp_ir.risk.budget import Budget
from drccp_ir.risk.sets import Requirement


def add_budget(builder: Builder, budget: Budget, norms: Norms, margin: Array, *spent: Term) -> None:
    """εN·margin + spent ≥ Nδ·norm, where the terms of ``spent`` are negative."""
    need = norms.columns[0], -budget.transport * norms.unit
    builder.add_rows("budget", make_rows(1, (margin, budget.size), *spent, need, lower=0))


def add_cvar(builder: Builder, requirement: Requirement) -> None:
    """εN·margin − Σ weight_j·shortfall_j ≥ Nδ·norm, and slack_ij + shortfall_j ≥ margin.

    Takes a requirement of the kind "cvar". Makes a column for each sample, and a row for each pair.
    """
    form = requirement.form
    slacks, norms = add_slacks(builder, form), add_common_norm(builder, form)
    margin = builder.add_columns("margin", 1)
    shortfall = builder.add_columns("shortfall", form.sample_count)
    weights = requirement.budget.weights_of(np.arange(form.sample_count))
    add_budget(builder, requirement.budget, norms, margin, (shortfall[None], -weights[None]))
    rows, samples = np.divmod(np.arange(form.row_count * form.sample_count), form.sample_count)
    builder.add_rows("sample", slacks.at_least(rows, samples, (shortfall[samples], 1.0), (margin, -1.0)))
