"""Mixing inequalities, for rows whose worst samples keep their order."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, joined, rows_from_matrix, violated
from drccp_ir.tolerances import ON_BOUNDARY, VIOLATED, WORTH_A_CUT


@dataclass(frozen=True, eq=False)
class Mixing:
    """Let a row's worst samples lie H_1 ≥ H_2 ≥ … past its quantile, which it clears by ``excess``.

    The first sample of any chain t_1 < t_2 < … that is kept needs excess + factor · shortfall ≥ its height, so

        excess + factor · Σ shortfall_t + Σ (H_t − H_next) · discarded_t ≥ H_t₁.
    """

    excess: Rows  # each row's activity less its lower side
    heights: Array  # per row, descending
    discarded: Array  # the column of each height's sample
    shortfall: Array  # likewise
    factors: Array  # per row; 0 where kept samples cannot fall short

    def separate(self, point: Array) -> Rows:
        """Each row's most violated chain, found as a shortest path."""
        heights, discarded = self.heights, point[self.discarded]
        row_count, depth = heights.shape
        # A sample at height zero may have no columns, and adds nothing to a chain.
        shortfall = np.where(heights > 0, self.factors[:, None] * point[self.shortfall], np.inf)
        shortfall += ON_BOUNDARY * heights[:, :1]  # among equally violated chains the shortest is the strongest
        ends, cost = np.c_[heights, np.zeros(row_count)], np.zeros((row_count, depth + 1))
        following, every = np.zeros((row_count, depth + 1), dtype=int), np.arange(row_count)
        for rank in range(depth - 1, -1, -1):
            onward = (heights[:, rank, None] - ends[:, rank + 1 :]) * discarded[:, rank, None] + cost[:, rank + 1 :]
            best = onward.argmin(axis=1)
            following[:, rank], cost[:, rank] = rank + 1 + best, onward[every, best] + shortfall[:, rank]
        start = (ends - cost)[:, :depth].argmax(axis=1)

        links = []
        rows, rank = every[heights[every, start] > 0], start[heights[every, start] > 0]
        while len(rows):
            after = following[rows, rank]
            links.append((rows, self.discarded[rows, rank], ends[rows, rank] - ends[rows, after]))
            links.append((rows, self.shortfall[rows, rank], self.factors[rows]))
            rows, rank = rows[after < depth], after[after < depth]
        if not links:
            return NO_ROWS
        chain, column, value = map(np.concatenate, zip(*links))
        matrix = sparse.csr_array((value, (chain, column)), (row_count, len(point)))
        cuts = joined(rows_from_matrix(matrix, heights[every, start] + self.excess.lower), self.excess)
        return violated(cuts, point, WORTH_A_CUT * heights[:, 0] + VIOLATED)
