"""Mixing inequalities for right-hand uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import NO_ROWS, rows_from_matrix, with_terms
from drccp_ir.passes.discarding import Discarding
from drccp_ir.passes.slacks import quantiles


@dataclass(frozen=True, eq=False)
class Mixing:
    """Let a row's worst samples lie H_1 ≥ H_2 ≥ … past its quantile, which it clears by ``room``.

    The first sample of any chain t_1 < t_2 < … that is kept needs room + shortfall ≥ its height, so

        room + Σ shortfall_t + Σ (H_t − H_next) · discarded_t ≥ H_t₁.
    """

    block: Discarding
    quantile: Array
    heights: Array  # per row, descending
    place: Array  # of each height's sample among the block's columns

    def separate(self, point: Array) -> Rows:
        """Each row's most violated chain, found as a shortest path."""
        block, heights = self.block, self.heights
        row_count, depth = heights.shape
        if not len(block.samples):
            return NO_ROWS
        discarded = point[block.discarded][self.place]
        # A sample at height zero has no columns, and adds nothing to a chain.
        shortfall = point[block.shortfall][self.place] if len(block.shortfall) else np.zeros_like(heights)
        shortfall[heights <= 0] = np.inf
        shortfall += 1e-7 * heights[:, :1]  # among equally violated chains the shortest is the strongest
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
            after, place = following[rows, rank], self.place[rows, rank]
            links.append((rows, block.discarded[place], ends[rows, rank] - ends[rows, after]))
            if len(block.shortfall):
                links.append((rows, block.shortfall[place], np.ones(len(rows))))
            rows, rank = rows[after < depth], after[after < depth]
        chain, column, value = map(np.concatenate, zip(*links))
        entries = value, (chain, column)
        cuts = rows_from_matrix(
            sparse.csr_array(entries, (row_count, len(point))), heights[every, start] - self.quantile
        )
        cuts = with_terms(cuts, (block.slacks.column, block.slacks.coefficient), (block.margin[0], -block.margin[1]))
        return cuts.take(np.flatnonzero(cuts.violation(point) > 1e-4 * heights[:, 0] + 1e-9))


def mixing_for(block: Discarding, discards: int) -> Mixing:
    form = block.slacks.form
    constants, quantile = form.terms.constants, quantiles(form, discards)
    samples = np.argsort(constants, axis=1, kind="stable")[:, :discards]
    heights = quantile[:, None] - np.take_along_axis(constants, samples, axis=1)
    place = np.minimum(np.searchsorted(block.samples, samples), len(block.samples) - 1)
    return Mixing(block, quantile, heights, place)
