"""Finding the variables whose loose bounds make a program's big-M values unsafe for a reader."""

from collections.abc import Sequence

import numpy as np

from drccp_ir.arrays import Array, owners
from drccp_ir.model.instance import Instance
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import LP_ROOM, SAFE_BIG_M


def switched_variables(instance: Instance, sizes: Array) -> Array:
    """Those in a user's row whose term is dwarfed by an integer's, as x is in x ≤ M·z."""
    rows, row = (linear := instance.linear_rows), owners(linear.indptr)
    terms, whole = np.abs(rows.values) * sizes[rows.indices], instance.integer[rows.indices]
    switch, others = np.zeros(len(rows)), np.zeros(len(rows))
    np.maximum.at(switch, row, terms * whole)
    dwarfed = SAFE_BIG_M * terms < switch[row]
    np.maximum.at(others, row, terms * (~whole & ~dwarfed))
    return np.unique(rows.indices[dwarfed & (others[row] == 0)])


def loose_variables(instance: Instance, limits: Sequence[Limits | None], sizes: Array) -> Array:
    """The variables to bound, if some row can be violated by far more than the likely size of its terms."""
    found = [switched_variables(instance, sizes)]
    reach = np.maximum(np.abs(instance.lower), np.abs(instance.upper)) / sizes
    for requirement, its_limits in zip(instance.requirements, limits):
        form = requirement.form
        if its_limits is None or form.constant_gradients:
            continue
        if (its_limits.violation.max(axis=1) + its_limits.margin_high > SAFE_BIG_M * form.row_sizes(sizes)).any():
            own = reach[form.variables]
            found.append(form.variables[own >= min(np.sqrt(SAFE_BIG_M), own.max())])
    return np.unique(np.concatenate(found))


def has_huge_clearance(requirement: Requirement, limits: Limits | None, sizes: Array) -> bool:
    """Whether the last α leaves so little of ε that a binary within a reader's tolerance of 0 can pay for a margin."""
    if limits is None or len(requirement.discards) == 1:
        return False
    is_offered = (requirement.clearances[:, None] * limits.norm_low <= limits.margin_high * (1 + LP_ROOM)).all(axis=1)
    margins = requirement.clearances[is_offered].max(initial=0.0) * limits.norm_high
    return bool(
        (margins > SAFE_BIG_M * requirement.form.row_sizes(sizes)).any()
        and requirement.budget.left(requirement.allowance) < 1 / SAFE_BIG_M
    )
