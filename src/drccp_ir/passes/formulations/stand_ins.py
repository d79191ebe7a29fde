"""Linear rows that stand in for a chance constraint near a point. They are neither inside its set nor around it.

Row i becomes: its mean slack is at least t_i times its slack's standard deviation, linearised at the point. t_i is what
the set asks of that row there. Takes a requirement and a point. Makes a row for each chance row that is uncertain
there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, owners, scaled_columns, scaled_lines
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import rows_from_matrix
from drccp_ir.risk.intervals import sample_slices
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import ROUNDING

_FARTHEST, _HALVINGS = 8.0, 10  # standard deviations, within which the set's boundary is found to a hundredth of one


@dataclass(frozen=True, eq=False)
class StandIn:
    """means·x + mean_constants ≥ (levels + bias)·(slopes·x + constants), for the chance rows in ``rows``."""

    rows: Array
    means: Sparse
    mean_constants: Array
    slopes: Sparse
    constants: Array
    levels: Array

    def with_bias(self, bias: float) -> Rows:
        levels = self.levels + bias
        matrix = sparse.csr_array(self.means - scaled_lines(self.slopes, levels))
        return rows_from_matrix(matrix, lower=levels * self.constants - self.mean_constants)


class Moments:
    """What does not depend on the point."""

    def __init__(self, requirement: Requirement, is_binary: Array) -> None:
        self._requirement, self._is_binary = requirement, is_binary
        form, terms = requirement.form, requirement.form.terms
        self._weights = requirement.budget.weights_of(np.arange(form.sample_count))
        self._weights /= self._weights.sum()
        means = terms.mixer @ (form.samples @ self._weights) + terms.shift
        variances = np.zeros(len(means))
        for part in sample_slices(form):
            variances += (terms.weights(part) - means[:, None]) ** 2 @ self._weights[part]
        self._means = sparse.csr_array(csr(means, terms.variable, terms.pointer, form.variable_count) + terms.certain)
        self._variances = csr(variances, terms.variable, terms.pointer, form.variable_count)
        self._mean_constants = form.constants @ self._weights
        self._spreads_at_zero = np.sqrt((form.constants - self._mean_constants[:, None]) ** 2 @ self._weights)

    def at(self, x: Array) -> StandIn:
        form, binary = self._requirement.form, self._is_binary
        slack = form.slack(x)
        centred = slack - (slack @ self._weights)[:, None]
        seen = np.sqrt(centred**2 @ self._weights)
        rows = np.flatnonzero(seen > ROUNDING * form.row_sizes(x))
        # A binary's square is itself, so its own variance counts in full as soon as it is switched on.
        spreads = np.sqrt(seen**2 + self._variances @ (binary * x * (1 - x)))[rows]
        by_entry = np.zeros(len(form.a))
        if not form.constant_gradients:
            by_entry = (form.samples[form.coordinate] * centred[owners(form.pointer)]) @ self._weights
        covariances = -(csr(by_entry, np.arange(len(by_entry)), form.pointer, len(by_entry)) @ form.A)
        slopes = sparse.csr_array(covariances + scaled_columns(self._variances, binary * (0.5 - x)))
        slopes = scaled_lines(slopes[rows], 1 / spreads)
        # That tangent would charge a spread to a row with nothing switched on, so it is turned into a chord from 0.
        rises, wanted = slopes @ x, spreads - self._spreads_at_zero[rows]
        factors = np.where((rises > 0) & (wanted > rises), wanted / np.where(rises > 0, rises, 1.0), 1.0)
        levels = self._levels(x, slack, centred, np.where(seen > 0, seen, 1.0), rows)
        slopes, constants = scaled_lines(slopes, factors), spreads - factors * rises
        return StandIn(rows, self._means[rows], self._mean_constants[rows], slopes, constants, levels)

    def _levels(self, x: Array, slack: Array, centred: Array, spreads: Array, rows: Array) -> Array:
        """What each row needs alone, and the same amount more for all, as they share the budget."""
        requirement, norms = self._requirement, self._requirement.form.norms(x)
        alone = (requirement.least_sides(-centred, norms) / spreads)[rows]
        if requirement.form.row_count == 1 or not len(rows):
            return alone
        fails, holds = -_FARTHEST, _FARTHEST
        for _ in range(_HALVINGS):
            shift = (fails + holds) / 2
            is_in = requirement.holds(requirement.distances_of(slack + shift * spreads[:, None], norms))
            fails, holds = (fails, shift) if is_in else (shift, holds)
        at_boundary = ((slack @ self._weights) / spreads)[rows] + holds
        return alone + max((at_boundary - alone).min(), 0.0)
