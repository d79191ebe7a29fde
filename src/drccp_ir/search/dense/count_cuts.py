"""Cuts for a node of the sample tree, from how many samples may still fall short of a margin (see spec/search.md).

A sample that is short of the margin by some share of the most that it can be counts for that share. The region's own
cuts do this once, for all of εN. A node knows more: what it has discarded, and the margin that its count needs.
"""

import numpy as np

from drccp_ir.arrays import Array, csr, pointers, smallest_in_lines
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import LP_ROOM

_MOST_ROWS = 3  # per sample, those that can be violated most; the rest seldom count, and slow every cut


class CountCuts:
    """``slack`` has a line (slopes, constant) for each row and sample."""

    def __init__(self, requirement: Requirement, limits: Limits, slack: Array) -> None:
        self._requirement, self._largest_norm = requirement, limits.norm_high.max()
        rows, samples = smallest_in_lines(-limits.violation.T, _MOST_ROWS).T, np.arange(slack.shape[1])
        self._shape, self._lines = rows.shape, slack[rows, samples].reshape(rows.size, -1)
        self._rough_lines = np.ascontiguousarray(self._lines.T, dtype=np.float32)  # only chooses the pairs
        self._violation = np.maximum(limits.violation[rows, samples], 0.0).ravel()
        self._least_reach = LP_ROOM * np.abs(self._lines).sum(axis=1)

    def at(
        self, points: Array, norms: Array, decided: Array, kept: Array, discarded: Array, step: tuple[float, float]
    ) -> Array:
        """For each node, lines that are non-negative at its feasible points whose discarded mass lies in the step.

        ``norms`` has a line for each node that is nowhere above the rows' norm. ``discarded`` is its mass so far.
        """
        requirement, high, spare = self._requirement, self._largest_norm, step[1] - discarded
        # The tail of the kept samples holds the whole budget, so its last one is at least this far.
        clearance = requirement.clearance_after(step[0])
        margins = clearance * norms
        slacks = (points.astype(np.float32) @ self._rough_lines).reshape(len(points), *self._shape)
        least, is_kept = slacks.min(axis=1), np.zeros_like(decided)
        np.put_along_axis(is_kept, kept, requirement.kind == "exact", axis=1)
        short = least < (margins * points).sum(axis=1, keepdims=True).astype(np.float32)
        node, sample = np.nonzero(short & (is_kept | ~decided))
        pair = slacks[node, :, sample].argmin(axis=1) * self._shape[1] + sample
        depth = self._violation[pair] * ~is_kept[node, sample]
        if requirement.kind == "sampled":
            return self._cut(node, pair, margins, depth + clearance * high, spare)[:, None]
        violated = (least[node, sample] < 0) & ~is_kept[node, sample]
        cuts = [
            self._cut(node[violated], pair[violated], 0 * margins, depth[violated], spare),
            self._cut(node, pair, margins, depth + clearance * high, requirement.allowance - discarded),
        ]
        return np.stack(cuts, axis=1)

    def _cut(self, node: Array, pair: Array, margins: Array, reach: Array, allowed: Array) -> Array:
        """allowed − Σ weight·(margin − slack) / reach ≥ 0, over each node's pairs."""
        weights = np.divide(1.0, reach, out=np.zeros_like(reach), where=reach > self._least_reach[pair])
        weights *= self._requirement.budget.weights_of(pair % self._shape[1])
        cuts = csr(weights, pair, pointers(np.bincount(node, minlength=len(allowed))), len(self._lines)) @ self._lines
        cuts -= margins * np.bincount(node, weights, len(allowed))[:, None]
        cuts[:, -1] += allowed + LP_ROOM
        return cuts
