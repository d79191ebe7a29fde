"""Z_CVaR as a convex program."""

import numpy as np

from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import Term, make_rows
from drccp_ir.passes.cones.norms import Norms, add_common_norm
from drccp_ir.passes.formulations.slacks import add_slacks
from drccp_ir.risk.sets import Requirement


def add_budget(builder: Builder, norms: Norms, transport: float, *terms: Term) -> None:
    """terms ≥ Nδ·norm."""
    builder.add_rows("budget", make_rows(1, *terms, (norms.columns[0], -transport * norms.unit), lower=0))


def add_cvar(builder: Builder, requirement: Requirement) -> None:
    """εN·margin − Σ shortfall_j ≥ Nδ·norm, and slack_ij + shortfall_j ≥ margin."""
    form = requirement.form
    slacks, norms = add_slacks(builder, form), add_common_norm(builder, form)
    margin = builder.add_columns("margin", 1)
    shortfall = builder.add_columns("shortfall", form.sample_count)
    add_budget(builder, norms, requirement.transport, (margin, requirement.budget), (shortfall[None], -1.0))
    rows, samples = np.divmod(np.arange(form.row_count * form.sample_count), form.sample_count)
    builder.add_rows("sample", slacks.at_least(rows, samples, (shortfall[samples], 1.0), (margin, -1.0)))
