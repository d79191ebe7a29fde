"""A loss's worst case as rows (see spec/formulations.md):

    column ≥ λ·δ/θ + T(φ),   φ_j = max over ξ in the box of L(ξ) − λ·‖ξ − ξ_j‖,   λ ≥ the slope towards the open sides.

T is the mean of the worst share θ. Takes an expectation. Makes λ and its rows, and then either a column for each
sample and term, or a few columns that ``LossCuts`` bounds from below as points come.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, gather_segments, owners, reduce_segments
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import NO_ROWS, joined, make_rows, rows_from_matrix, violated, with_terms, without_zeros
from drccp_ir.model.instance import Instance
from drccp_ir.passes.cones.norms import bound_norm, bound_norms
from drccp_ir.passes.formulations.slacks import add_slacks
from drccp_ir.risk.expectation import Expectation
from drccp_ir.risk.form import Form
from drccp_ir.risk.structure import norm_groups
from drccp_ir.risk.walls import gains_at
from drccp_ir.tolerances import SUM_ERROR

# Pieces times samples that are written out in full. An integer program cannot ask for cuts as it goes, so it takes
# more.
_DENSE_ENOUGH = 16  # times as many products as are needed, which one matrix product still does sooner
# Up to these, a column for each sample beats cuts. An integer program would have to be solved again for each round
# of them.
_FEW_PAIRS, _FEW_PAIRS_WITH_INTEGERS = 400, 6000


def base_program(instance: Instance, *, in_full: bool = False) -> Program:
    """All but the chance constraints. Unless it is ``in_full``, a large loss is left to the program's lazy curves."""
    program = instance.deterministic_part()
    if not instance.losses:
        return program
    builder, curves = Builder(program), []
    most = _FEW_PAIRS_WITH_INTEGERS if instance.integer.any() else _FEW_PAIRS
    for index, loss in enumerate(instance.losses):
        builder.prefix = f"l{index}_"
        price = _add_price(builder, loss)
        is_small = loss.terms.form.row_count * loss.form.sample_count <= most
        if in_full or is_small or (loss.has_walls and not loss.is_in_norm_one):
            _add_samples(builder, loss, price)
            continue
        parts = builder.add_columns("part", loss.terms.term_count if loss.is_mean else 1, lower=-np.inf)
        builder.add_rows("loss", make_rows(1, (loss.column, 1.0), (price, -loss.reach), (parts[None], -1.0), lower=0))
        curves.append(cuts := LossCuts(loss, price, parts, bool(np.isin(loss.column, instance.rows.indices))))
        middle = (np.clip(-1.0, instance.lower, instance.upper) + np.clip(2.0, instance.lower, instance.upper)) / 2
        builder.add_rows("cut", cuts.at(middle, loss.least_price(middle, through_walls=True) if loss.reach else 0.0))
    return builder.build(lazy_curves=tuple(curves))


def _add_price(builder: Builder, loss: Expectation) -> int:
    """λ, above the steepest slope towards the open sides."""
    form = loss.form
    if not loss.reach or (loss.has_walls and not loss.is_in_norm_one):  # there each sample has its own cone
        return int(builder.add_columns("price", 1, upper=np.inf if loss.reach else 0.0)[0])
    if form.constant_gradients:
        return int(builder.add_columns("price", 1, lower=loss.least_price(np.zeros(0)))[0])
    (price,) = builder.add_columns("price", 1)
    if loss.is_in_norm_one:
        _bound_entry_slopes(builder, loss, price)
        return int(price)
    groups = loss.groups
    rows = np.flatnonzero(np.diff(groups.form.pointer))
    used, term = np.unique(owners(groups.pointer)[rows], return_inverse=True)
    heads = builder.add_columns("slope", len(used)) if len(used) > 1 else np.array([price])
    if len(used) > 1:
        bound_norm(builder, price, heads, form.exponent)
    # Pieces of one term that differ only in the order and signs of their entries have one norm.
    distinct = np.unique(
        np.c_[term, norm_groups(groups.form.pointer, groups.form.A, groups.form.a)[rows]], axis=0, return_index=True
    )[1]
    bound_norms(builder, groups.form, rows[distinct], heads[term[distinct]], 1.0)
    return int(price)


def _bound_entry_slopes(builder: Builder, loss: Expectation, price: int) -> None:
    """Along each coordinate and each way, λ is at least the sum of the terms' steepest slopes."""
    form, (place, coordinate, is_lacking) = loss.form, loss.pieces.places
    walls = np.full((2, len(form.samples)), np.inf) if loss.box is None else loss.box[::-1]
    for sign, is_open in zip((1.0, -1.0), np.isinf(walls)):
        entries, places = np.flatnonzero(is_open[form.coordinate]), np.flatnonzero(is_open[coordinate])
        slopes = builder.add_columns("slope", len(places), lower=np.where(is_lacking[places], 0.0, -np.inf))
        rows = rows_from_matrix(-sign * form.A[entries], lower=sign * form.a[entries])
        builder.add_rows("slope", with_terms(rows, (slopes[np.searchsorted(places, place[entries])], 1.0)))
        used, line = np.unique(coordinate[places], return_inverse=True)
        sums = sparse.csr_array((-np.ones(len(places)), (line, slopes)), (len(used), slopes.max(initial=0) + 1))
        builder.add_rows("slope", with_terms(rows_from_matrix(sums, lower=0), (price, 1.0)))


def _add_samples(builder: Builder, loss: Expectation, price: int) -> None:
    terms, count = loss.terms, loss.form.sample_count
    form, weights = terms.form, loss.budget.weights_of(np.arange(count)) / loss.budget.size
    values = builder.add_columns("value", terms.term_count * count, lower=-np.inf).reshape(-1, count)
    pieces, samples = np.divmod(np.arange(form.row_count * count), count)
    rows = add_slacks(builder, form).at_least(pieces, samples, (values[owners(terms.pointer)[pieces], samples], 1.0))
    for gains in _add_gains(builder, loss, price, pieces, samples) if loss.has_walls else ():
        rows = joined(rows, gains)
    builder.add_rows("piece", rows)
    if loss.is_mean:
        mean = [(values.reshape(1, -1), -np.tile(weights, terms.term_count)[None])]
    else:
        level = builder.add_columns("level", 1, lower=-np.inf)
        excess = builder.add_columns("excess", count)
        builder.add_rows("excess", make_rows(count, (excess, 1.0), (level, 1.0), (values.T, -1.0), lower=0))
        mean = [(level, -np.ones(1)), (excess[None], -weights[None])]
    builder.add_rows("loss", make_rows(1, (loss.column, 1.0), (price, -loss.reach), *mean, lower=0))


def _add_gains(builder: Builder, loss: Expectation, price: int, pieces: Array, samples: Array) -> list[Rows]:
    """For each wall, the terms −room·p of the pieces' rows, where p is the part of the slope that the wall takes.

    What is left of the slopes has a dual norm of at most λ. In norm 1, one p serves every sample.
    """
    assert loss.box is not None
    form = loss.terms.form
    copies = 1 if loss.is_in_norm_one else form.sample_count
    entries = np.repeat(np.arange(len(form.a)), copies)
    left = np.full(len(entries), price) if loss.is_in_norm_one else builder.add_columns("slope", len(entries))
    for piece in () if loss.is_in_norm_one else np.flatnonzero(np.diff(form.pointer)):
        members = left.reshape(-1, copies)[form.pointer[piece] : form.pointer[piece + 1]].T
        bound_norm(builder, price, members, form.exponent)
    pointer, own = gather_segments(form.pointer, pieces)
    sample, found = np.repeat(samples, np.diff(pointer)), []
    for sign, wall in zip((-1.0, 1.0), loss.box):
        is_closed = np.isfinite(wall[form.coordinate])
        taken = builder.add_columns("wall", len(entries), upper=np.where(is_closed[entries], np.inf, 0.0))
        rows = rows_from_matrix(-sign * form.A[entries], lower=sign * form.a[entries])
        builder.add_rows("slope", with_terms(rows, (left, 1.0), (taken, 1.0)))
        rooms = np.where(
            is_closed[own], np.abs(wall[form.coordinate[own]] - form.samples[form.coordinate[own], sample]), 0.0
        )
        found.append(
            rows_from_matrix(csr(-rooms, taken[own * copies + sample % copies], pointer, taken.max(initial=0) + 1))
        )
    return found


@dataclass(frozen=True, eq=False)
class LossCuts:
    """Each part is at least the mean of its largest pieces over the tail. Any choice of those is a cut below it."""

    loss: Expectation
    price: int
    parts: Array  # one for each term of a mean, or one for a tail
    is_limited: bool  # whether a row holds the loss, which must then be met and not only be near

    @property
    def column(self) -> int:
        return self.loss.column

    def separate(self, point: Array, near: Array, allowed: float) -> Rows:
        """The cuts at ``near``, if the point's parts are below them by more than ``allowed`` together."""
        cuts = self.at(near[: self.loss.form.variable_count], near[self.price])
        lacking = np.maximum(cuts.violation(point), 0.0)
        return violated(cuts, point, SUM_ERROR * allowed) if lacking.sum() > allowed else NO_ROWS

    def at(self, x: Array, price: float) -> Rows:
        loss, terms = self.loss, self.loss.terms
        form = terms.form
        values, gradient = form.slack(x), form.gradient(x)
        values *= -1
        if loss.box is not None and loss.has_walls:
            values += gains_at(form, gradient, *loss.box)(price)
        largest = terms.by_term(np.maximum, values)
        samples, shares = loss.shares(largest.sum(axis=0))
        chosen = terms.shared_out(values[:, samples], largest[:, samples], shares)
        masses, sums = chosen.sum(axis=1), _entry_sums(form, chosen, samples)
        distances = np.zeros(len(sums))
        if loss.box is not None and loss.has_walls:  # an entry whose slope is above the price goes to its wall
            walls = np.where(gradient > 0, loss.box[1][form.coordinate], loss.box[0][form.coordinate])
            moved = np.flatnonzero((np.abs(gradient) > price) & np.isfinite(walls))
            at_walls = walls[moved] * masses[owners(form.pointer)[moved]]
            distances[moved], sums[moved] = np.abs(at_walls - sums[moved]), at_walls
        by_piece, (pattern, sources) = self._pieces_of_parts, self._slopes
        by_entry = form.pointer[by_piece]
        sides = reduce_segments(np.add, sums * form.a, by_entry) - reduce_segments(np.add, masses * form.b, by_piece)
        rows = without_zeros(replace(pattern, values=sources @ np.r_[masses, sums], lower=sides))
        return with_terms(rows, (self.parts, 1.0), (self.price, reduce_segments(np.add, distances, by_entry)))

    @property
    def _pieces_of_parts(self) -> Array:
        pointer = self.loss.terms.pointer
        return pointer if self.loss.is_mean else pointer[[0, -1]]

    @cached_property
    def _slopes(self) -> tuple[Rows, Sparse]:
        """The cuts' pattern in x, and the map to its values from the pieces' masses and the entries' sums."""
        form, part = self.loss.terms.form, owners(self._pieces_of_parts)
        lines = sparse.vstack([form.B, -form.A], format="coo")
        keys = np.r_[part, part[owners(form.pointer)]][lines.row].astype(np.int64) * form.variable_count + lines.col
        distinct, place = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(distinct, form.variable_count)
        pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(self.parts), form.variable_count))
        sources = sparse.csr_array((lines.data, (place, lines.row)), (len(distinct), lines.shape[0]))
        return rows_from_matrix(pattern), sources


def _entry_sums(form: Form, chosen: Array, samples: Array | slice) -> Array:
    """For each entry, its coordinate summed over the samples, with its piece's weights."""
    row, values = owners(form.pointer), form.samples[:, samples]
    if form.row_count * len(values) <= _DENSE_ENOUGH * len(row):
        return np.asarray((chosen @ values.T)[row, form.coordinate])
    return np.array([chosen[piece] @ values[coordinate] for piece, coordinate in zip(row, form.coordinate)], float)
