"""Share cuts: linear rows in x alone, from bounds on how far each sample can fall short.

Let ℓ_i be a linear function below row i's margin, and M_ij at least ℓ_i − slack_ij. All samples but a mass of k clear
the margin, so if each counts for the share of M by which it does not,

    Σ_j weight_j · max_i max(ℓ_i(x) − slack_ij(x), 0) / M_ij ≤ k.

The left side is convex in x. Takes a requirement, such bounds and a point. Makes its tangent there.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, csr
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix
from drccp_ir.risk.form import Form
from drccp_ir.risk.intervals import least_slack
from drccp_ir.risk.norms import segment_directions
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import CHECK_ROOM, LP_ROOM

_WORTH_A_CUT = 0.01  # of k + 1, by which the shares must exceed k


@dataclass(frozen=True, eq=False)
class Shares:
    requirement: Requirement
    excess: Form  # its slack is slack − ℓ
    reach: Array  # M, by row and sample; it may be infinite

    def cut(self, x: Array) -> Rows:
        form, allowance = self.excess, self.requirement.allowance
        # A bound near 0 is widened, which keeps it valid and its cut well scaled.
        reach = np.maximum(self.reach, LP_ROOM * (1 + form.row_sizes(x))[:, None])
        shares = np.maximum(-form.slack(x), 0.0) / reach
        samples = np.flatnonzero(shares.max(axis=0) > 0)
        rows, weights = shares[:, samples].argmax(axis=0), self.requirement.budget.weights_of(samples)
        if weights @ shares[rows, samples] <= allowance + _WORTH_A_CUT * (allowance + 1):
            return NO_ROWS
        factors = weights / reach[rows, samples]
        pointer, variables, values = form.terms.of_pairs(rows, samples)
        line = factors @ csr(values, variables, pointer, form.variable_count)
        line = line + np.bincount(rows, factors, form.row_count) @ form.terms.certain
        constant = factors @ form.constants[rows, samples]
        side = -allowance - constant - CHECK_ROOM * (allowance + 1 + abs(constant))
        return rows_from_matrix(sparse.csr_array(line[None]), lower=side)


def box_shares(requirement: Requirement, lower: Array, upper: Array, x: Array) -> Shares:
    """With M from the box, and ℓ the margin's tangent at x."""
    form = requirement.form
    directions = requirement.clearances[0] * segment_directions(form.gradient(x), form.pointer, form.exponent)
    by_row = csr(directions, np.arange(len(directions)), form.pointer, len(directions))
    excess = replace(form, B=sparse.csr_array(form.B - by_row @ form.A).sorted_indices(), b=form.b - by_row @ form.a)
    return Shares(requirement, excess, -least_slack(excess, lower, upper))
