"""Z by the paper's big-M model, made valid. It is kept plain, as the baseline."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows
from drccp_ir.passes.cones.norms import add_common_norm
from drccp_ir.passes.formulations.cvar import add_budget
from drccp_ir.passes.formulations.slacks import add_slacks
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.intervals import least_slack
from drccp_ir.risk.sets import Requirement


def add_big_m(builder: Builder, requirement: Requirement, limits: Limits, lower: Array, upper: Array) -> None:
    """clipped_j stands for max(slack_j, 0), with kept_j choosing the side and M_j = max_i |slack_ij|.

    The paper's ν > 0 becomes ν ≥ 0 together with "at most k samples are not kept".
    Takes an exact requirement with one norm, and a box. Makes three columns for each sample, and a row for each pair.
    """
    form, count = requirement.form, requirement.form.sample_count
    big_m = np.maximum(-least_slack(form, lower, upper), least_slack(form, upper, lower)).max(axis=0)
    # Where the box leaves a slack unbounded, the largest violation and the largest margin are enough.
    big_m = np.where(np.isfinite(big_m), big_m, np.maximum(limits.violation.max(axis=0), limits.margin_high[0]))

    slacks, norms = add_slacks(builder, form), add_common_norm(builder, form)
    margin = builder.add_columns("margin", 1)
    shortfall = builder.add_columns("shortfall", count)
    clipped = builder.add_columns("clipped", count)
    kept = builder.add_columns("kept", count, upper=1.0, integer=True)
    weights = requirement.budget.weights_of(np.arange(count))[None]
    add_budget(builder, requirement.budget, norms, margin, (shortfall[None], -weights))
    builder.add_rows("shortfall", make_rows(count, (clipped, 1.0), (shortfall, 1.0), (margin, -1.0), lower=0))
    builder.add_rows("clip", make_rows(count, (kept, big_m), (clipped, -1.0), lower=0))
    builder.add_rows("count", make_rows(1, (kept[None], weights), lower=count - requirement.allowance))
    rows, samples = np.divmod(np.arange(form.row_count * count), count)
    terms = (clipped[samples], -1.0), (kept[samples], -big_m[samples])
    builder.add_rows("sample", slacks.at_least(rows, samples, *terms, lower=-big_m[samples]))
