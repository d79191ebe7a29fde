"""Convex pieces of a set, as small programs whose sample rows come from a separator.

Fixing which samples are discarded leaves a convex subset. Only about εN samples bind in it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, pointers, smallest
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import NO_ROWS, make_rows, rows_from_matrix, stack, with_terms
from drccp_ir.model.instance import Instance
from drccp_ir.passes.cvar import add_budget
from drccp_ir.passes.norms import add_common_norm
from drccp_ir.passes.sampled import add_margin
from drccp_ir.passes.slacks import Slacks, add_slacks
from drccp_ir.risk.budget import most_discards
from drccp_ir.risk.sets import Requirement

# Samples share a shortfall column once there are more than this, which keeps the LP small for any N.
_BUCKETS = 128
_SINGLE_SAMPLES = 1024
_LEAST_RATIO = 1e-4


@dataclass(frozen=True, eq=False)
class Piece:
    requirement: Requirement
    discarded: Array
    ratios: Array | None = None  # between the rows' norms, held fixed where they differ


def piece_at(requirement: Requirement, x: Array, discarded: Array) -> Piece:
    if requirement.has_program:
        return Piece(requirement, discarded)
    norms = requirement.form.norms(x)
    return Piece(requirement, discarded, np.maximum(norms / norms.max(), _LEAST_RATIO) if norms.any() else None)


def piece_program(instance: Instance, pieces: Sequence[Piece], near: Array, cushion: float = 0.0) -> Program:
    """The pieces' intersection, starting with the rows that matter near a point.

    ``cushion`` enlarges the radius by that share, so that an approximate solution is still inside.
    """
    builder = Builder(instance.deterministic_part())
    parts = [
        (_add_margin_piece if piece.requirement.kind == "sampled" else _add_tail_piece)(builder, piece, 1 + cushion)
        for piece in pieces
    ]
    for part in parts:
        builder.add_rows("sample", part.seed(near))
    return builder.build(separator=Separators(tuple(parts)))


@dataclass(frozen=True, eq=False)
class _MarginRows:
    """slack_ij ≥ margin_i for the samples that are kept."""

    slacks: Slacks
    discarded: Array
    columns: Array
    factors: Array

    def seed(self, x: Array) -> Rows:
        return self._worst(x, np.full(len(self.columns), np.inf))

    def separate(self, point: Array) -> Rows:
        return self._worst(point[: self.slacks.form.variable_count], self.factors * point[self.columns])

    def _worst(self, x: Array, margins: Array) -> Rows:
        form = self.slacks.form
        slack = form.slack(x)
        slack[:, self.discarded] = np.inf
        per_row = 1 if form.constant_gradients else 3 + 2 * len(form.variables) // form.row_count
        rows, samples = _worst_pairs(slack, per_row, margins)
        return self.slacks.at_least(rows, samples, (self.columns[rows], -self.factors[rows]))


@dataclass(frozen=True, eq=False)
class _TailRows:
    """shortfall_b ≥ Σ (margin − slack_ij / ratio_i), over any kept samples j of bucket b, each with any row i."""

    slacks: Slacks
    discarded: Array
    ratios: Array
    budget: float
    margin: Array
    shortfall: Array

    def seed(self, x: Array) -> Rows:
        return self._worst(x, np.inf)

    def separate(self, point: Array) -> Rows:
        return self._worst(point[: self.slacks.form.variable_count], point[self.margin[0]])

    def _worst(self, x: Array, margin: float) -> Rows:
        form, buckets = self.slacks.form, len(self.shortfall)
        slack = form.slack(x)
        slack /= self.ratios[:, None]
        slack[:, self.discarded] = np.inf
        least = slack.min(axis=0)
        # The budget's own count of samples makes the rows exact; a few more save rounds.
        samples = smallest(least, math.ceil(1.2 * self.budget) + min(len(form.variables), 20))
        samples = samples[least[samples] < margin]
        samples = samples[np.argsort(samples % buckets, kind="stable")]
        rows = slack[:, samples].argmin(axis=0)
        used, sizes = np.unique(samples % buckets, return_counts=True)
        # Each row's own worst samples keep the next point from leaning on rows that no sum has seen yet.
        extra_rows, extra_samples = _worst_pairs(slack, 2, np.full(form.row_count, margin))
        new = least[extra_samples] < slack[extra_rows, extra_samples]
        rows, samples = np.r_[rows, extra_rows[new]], np.r_[samples, extra_samples[new]]
        used, sizes = np.r_[used, extra_samples[new] % buckets], np.r_[sizes, np.ones(new.sum(), dtype=int)]
        if not len(samples):
            return NO_ROWS
        single = self.slacks.at_least(rows, samples)
        adder = sparse.csr_array((1 / self.ratios[rows], np.arange(len(rows)), pointers(sizes)))
        summed = rows_from_matrix(adder @ single.matrix(self.margin[0]), lower=adder @ single.lower)
        return with_terms(summed, (self.margin, -1.0 * sizes), (self.shortfall[used], 1.0))


@dataclass(frozen=True, eq=False)
class Separators:
    """Several separators as one."""

    parts: tuple[_MarginRows | _TailRows, ...]

    def separate(self, point: Array) -> Rows:
        rows = stack([part.separate(point) for part in self.parts])
        return rows.take(np.flatnonzero(rows.violation(point) > 0))


def _worst_pairs(slack: Array, per_row: int, below: Array) -> tuple[Array, Array]:
    per_row = min(per_row, slack.shape[1])
    samples = np.argpartition(slack, per_row - 1, axis=1)[:, :per_row].ravel()
    rows = np.repeat(np.arange(len(slack)), per_row)
    chosen = slack[rows, samples] < below[rows]
    return rows[chosen], samples[chosen]


def _add_margin_piece(builder: Builder, piece: Piece, inflation: float) -> _MarginRows:
    requirement = piece.requirement
    distance = requirement.margins[np.searchsorted(requirement.discards, len(piece.discarded))]
    slacks = add_slacks(builder, requirement.form)
    return _MarginRows(slacks, piece.discarded, *add_margin(builder, requirement.form, inflation * distance))


def _add_tail_piece(builder: Builder, piece: Piece, inflation: float) -> _TailRows:
    requirement, form = piece.requirement, piece.requirement.form
    budget, count = requirement.budget - len(piece.discarded), form.sample_count
    slacks, norms = add_slacks(builder, form), add_common_norm(builder, form, piece.ratios)
    margin = builder.add_columns("margin", 1)
    shortfall = builder.add_columns("shortfall", count if count <= _SINGLE_SAMPLES else _BUCKETS)
    add_budget(builder, norms, inflation * requirement.transport, (margin, budget), (shortfall[None], -1.0))
    if form.constant_gradients:
        kept = np.delete(form.terms.constants, piece.discarded, axis=1)
        lower = -np.partition(kept, most_discards(budget), axis=1)[:, most_discards(budget)]
        builder.add_rows(
            "quantile", make_rows(len(lower), (slacks.column, slacks.coefficient), (margin, -1.0), lower=lower)
        )
    ratios = np.ones(form.row_count) if piece.ratios is None else piece.ratios
    return _TailRows(slacks, piece.discarded, ratios, budget, margin, shortfall)


def with_reserve(piece: Piece, x: Array, share: float) -> Piece:
    """The piece with every slack reduced by a share of its row's terms at x."""
    form = piece.requirement.form
    shifted = replace(form, b=form.b - share * form.row_sizes(x))
    return replace(piece, requirement=replace(piece.requirement, form=shifted))
