"""Columns that bound the dual norms of the rows' gradients."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from drccp_ir.arrays import Array, owners, reduce_segments, scaled_lines
from drccp_ir.ir.builder import Growing
from drccp_ir.ir.rows import make_rows, rows_from_matrix, stack, with_terms
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import segment_norms

_LARGEST_DENOMINATOR = 2**20  # of the fraction that stands for 1/q; a tower has one level for each bit


@dataclass(frozen=True, eq=False)
class Norms:
    """``unit`` times ``columns[i]`` is at least the norm of row i's gradient. A row with no column has −1."""

    columns: Array
    unit: float


def no_norms(form: Form) -> Norms:
    """No row has a column yet."""
    constant = form.constant_gradients  # the rows then have one norm, as they were equalised
    return Norms(
        np.full(form.row_count, -1), float(form.norms(np.zeros(0))[0] if constant else np.abs(form.A.data).max())
    )


def add_norms_of(builder: Growing, norms: Norms, form: Form, rows: Array) -> Norms:
    """Give a column to those of the rows that have none. Rows that share a norm share the column."""
    rows = rows[norms.columns[rows] < 0]
    if not len(rows):
        return norms
    if form.constant_gradients:
        return Norms(np.full(form.row_count, builder.add_columns("norm", 1, 1.0, 1.0)[0]), norms.unit)
    groups, first = np.unique(form.groups[rows], return_index=True)
    by_group = np.full(form.groups.max() + 1, -1)
    by_group[groups] = builder.add_columns("norm", len(groups))
    bound_norms(builder, form, rows[first], by_group[groups], norms.unit)
    return Norms(np.maximum(norms.columns, by_group[form.groups]), norms.unit)


def add_row_norms(builder: Growing, form: Form) -> Norms:
    return add_norms_of(builder, no_norms(form), form, np.arange(form.row_count))


def add_common_norm(builder: Growing, form: Form) -> Norms:
    """One column that is at least every row's norm."""
    if form.shares_norm:
        return add_row_norms(builder, form)
    rows, unit = np.unique(form.groups, return_index=True)[1], no_norms(form).unit
    columns = np.full(form.row_count, builder.add_columns("norm", 1)[0])
    bound_norms(builder, form, rows, columns[rows], unit)
    return Norms(columns, unit)


def bound_norms(builder: Growing, form: Form, rows: Array, heads: Array, unit: float) -> None:
    """unit·head ≥ the norm, for each row. A gradient that moves along a line needs at most two members."""
    pencils, row_of = form.pencils, owners(form.pointer)
    lengths = segment_norms(pencils.direction, form.pointer, form.exponent)
    rooted = ~np.isnan(pencils.root[rows])
    # Here the norm is a multiple of |t − root|.
    for sign in (1.0, -1.0) if rooted.any() else ():
        factors = sign * lengths[rows[rooted]] / unit
        sides = rows_from_matrix(
            scaled_lines(pencils.position[rows[rooted]], -factors), -factors * pencils.root[rows[rooted]]
        )
        builder.add_rows("norm", with_terms(sides, (heads[rooted], 1.0)))
    planar = ~rooted & pencils.holds[rows] & (lengths[rows] > 0) & (form.exponent == 2)
    if planar.any():
        # Here the gradient has one part along its direction, and a constant one across it.
        towards = pencils.direction / np.where(lengths > 0, lengths, 1.0)[row_of]
        along = reduce_segments(np.add, form.a * towards, form.pointer)
        across = segment_norms(form.a - along[row_of] * towards, form.pointer, 2)[rows[planar]] / unit
        moving = builder.add_columns("gradient", planar.sum(), lower=-np.inf)
        matrix = scaled_lines(pencils.position[rows[planar]], lengths[rows[planar]] / unit)
        shifts = along[rows[planar]] / unit
        builder.add_rows("gradient", with_terms(rows_from_matrix(matrix, -shifts, -shifts), (moving, -1.0)))
        builder.add_cones(heads[planar], np.c_[moving, builder.add_columns("gradient", planar.sum(), across, across)])
    for row, head in zip(rows[~rooted & ~planar], heads[~rooted & ~planar]):
        bound_norm(builder, head, _add_gradient(builder, form, row, unit), form.exponent)


def _add_gradient(builder: Growing, form: Form, row: int, unit: float) -> Array:
    """Columns whose norm is that of the row's gradient, over ``unit``."""
    entries = np.arange(form.pointer[row], form.pointer[row + 1])
    lengths, starts, shifts = np.diff(form.A.indptr)[entries], form.A.indptr[entries], form.a[entries] / unit
    is_variable = (lengths == 1) & (shifts == 0)
    is_variable[is_variable] = np.abs(form.A.data[starts[is_variable]]) == unit
    # A row may not hold a column twice, so a repeated variable gets a column of its own.
    variables, first = np.unique(form.A.indices[starts[is_variable]], return_index=True)
    general = lengths > 0
    general[np.flatnonzero(is_variable)[first]] = False
    columns = builder.add_columns("gradient", general.sum(), lower=-np.inf)
    if len(columns):
        definition = rows_from_matrix(form.A[entries[general]] / unit, -shifts[general], -shifts[general])
        builder.add_rows("gradient", with_terms(definition, (columns, -1.0)))
    constants = shifts[lengths == 0]
    size = segment_norms(constants, np.array([0, len(constants)]), form.exponent)[0]
    return np.r_[variables, columns, builder.add_columns("gradient", int(size > 0), size, size)]


def bound_norm(builder: Growing, head: int, members: Array, exponent: float) -> None:
    """head ≥ the ``exponent``-norm of the members, or of each line of them."""
    if members.ndim == 2 and exponent == 2 and members.shape[1] > 1:
        builder.add_cones(np.full(len(members), head), members)
        return
    if members.ndim == 2:
        for line in members:
            bound_norm(builder, head, line, exponent)
        return
    count = len(members)
    share = Fraction(0 if count <= 1 else 1 / exponent).limit_denominator(_LARGEST_DENOMINATOR)
    if share == 0:
        _bound_sizes(builder, head, members)
    elif share == Fraction(1, 2):
        builder.add_cones(np.array([head]), members[None])
    else:
        sizes = parts = builder.add_columns("size", count)
        _bound_sizes(builder, sizes, members)
        if share < 1:
            parts = builder.add_columns("part", count)
            _add_power_tower(builder, sizes, parts, np.full(count, head), share)
        builder.add_rows("norm", make_rows(1, (head, 1.0), (parts[None], -1.0), lower=0))


def _bound_sizes(builder: Growing, heads: Array | int, members: Array) -> None:
    sides = [make_rows(len(members), (heads, 1.0), (members, sign), lower=0) for sign in (1.0, -1.0)]
    builder.add_rows("size", stack(sides))


def _add_power_tower(builder: Growing, sizes: Array, parts: Array, heads: Array, share: Fraction) -> None:
    """size ≤ part^share · head^(1 − share), through two-term geometric means.

    With share = p/q and 2^K ≥ q this is size ≤ the mean of p parts, q − p heads and 2^K − q sizes.
    Halving that list again and again meets only O(K) different sublists.
    """
    count, leaves = len(sizes), (parts, heads, sizes)
    total = 1 << (share.denominator - 1).bit_length()
    top = (share.numerator, share.denominator - share.numerator, total - share.denominator)

    @cache
    def mean_of(copies: tuple[int, ...]) -> Array:
        if max(copies) == sum(copies):
            return leaves[copies.index(max(copies))]
        left = np.diff(np.minimum(np.cumsum((0, *copies)), sum(copies) // 2))
        first, second = mean_of(tuple(left.tolist())), mean_of(tuple((copies - left).tolist()))
        mean = builder.add_columns("mean", count)
        # mean² ≤ first·second is ‖(mean, half their difference)‖ ≤ half their sum.
        half_sum = builder.add_columns("half_sum", count)
        half_difference = builder.add_columns("half_difference", count, lower=-np.inf)
        for column, sign in ((half_sum, 1.0), (half_difference, -1.0)):
            builder.add_rows("tower", make_rows(count, (first, 1.0), (second, sign), (column, -2.0), lower=0, upper=0))
        builder.add_cones(half_sum, np.c_[mean, half_difference])
        return mean

    builder.add_rows("tower", make_rows(count, (mean_of(top), 1.0), (sizes, -1.0), lower=0))
