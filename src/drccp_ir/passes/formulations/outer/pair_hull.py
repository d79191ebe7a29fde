"""The convex hull of a constraint of two rows with constant gradients, such as the two sides of a range."""

import numpy as np
from scipy import sparse

from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix
from drccp_ir.passes.formulations.outer.envelopes import lower_hull
from drccp_ir.risk.sets import Requirement

_CELLS = 512  # the hull errs by one cell, on the safe side
_HALVINGS = 16  # of the second row's range, which then errs by far less than a cell
_SLOPES = 1e-4, 1e4  # a flatter or steeper side adds nothing to the rows' own thresholds


def pair_hull(requirement: Requirement) -> Rows:
    """Rows that hold at every point of the set.

    The set grows with both activities u and v. So where u lies in a cell of a grid, v is at least the least v that
    works at the cell's upper end, and the set lies above the hull of those corners.
    """
    form = requirement.form
    requirement = requirement.on(np.unique(requirement.worst[0]))
    constants, norms = requirement.form.constants, form.norms(np.zeros(0))
    least = requirement.least_sides(-constants, norms)
    # With this activity a row is clear of every sample by more than any piece of the set asks.
    spread = np.ptp(requirement.worst[1], axis=1).max()
    enough = np.maximum(requirement.clearances[0] * norms + spread - constants.min(axis=1), least)
    if (enough <= least).any():
        return NO_ROWS
    first = np.linspace(least[0], enough[0], _CELLS + 1)
    fails, works = np.full(_CELLS, least[1]), np.full(_CELLS, enough[1])
    for _ in range(_HALVINGS):
        middle = (fails + works) / 2
        slack = np.minimum(first[1:, None] + constants[0], middle[:, None] + constants[1])
        holds = requirement.least_sides(-slack, np.full(_CELLS, norms.min())) <= 0
        fails, works = np.where(holds, fails, middle), np.where(holds, middle, works)
    slopes, intercepts = lower_hull(first, np.r_[fails, least[1]]).lines()
    useful = (-slopes > _SLOPES[0]) & (-slopes < _SLOPES[1])
    weights = sparse.csr_array(np.c_[-slopes[useful], np.ones(useful.sum())])
    return rows_from_matrix(weights @ form.B, lower=intercepts[useful])
