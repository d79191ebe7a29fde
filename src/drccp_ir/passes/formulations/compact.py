"""Z by the compact model."""

from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows
from drccp_ir.passes.cones.norms import add_common_norm
from drccp_ir.passes.formulations.cvar import add_budget
from drccp_ir.passes.formulations.discarding import add_discarding
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.sets import Requirement


def add_compact(builder: Builder, requirement: Requirement, limits: Limits) -> None:
    """The CVaR model, in which a discarded sample is charged the margin and no more.

    With the margin in [low, high], ``discarded`` itself pays ``low`` and the shortfall pays the rest.
    Takes an exact requirement with one norm, and its limits. Makes two columns for each sample that can miss the
    margin.
    """
    low, high = limits.margin_low[0], limits.margin_high[0]
    norms = add_common_norm(builder, requirement.form)
    margin = builder.add_columns("margin", 1, low, high)
    block = add_discarding(builder, requirement, limits, (margin, 1.0), limits.margin_low, soft=True)
    charge = (block.shortfall, 1.0), (margin, -1.0), (block.discarded, low - high)
    builder.add_rows("charge", make_rows(len(block.discarded), *charge, lower=-high))
    spent = (block.discarded[None], -low * block.weights[None]), (block.shortfall[None], -block.weights[None])
    add_budget(builder, requirement.budget, norms, margin, *spent)
