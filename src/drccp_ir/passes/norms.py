"""Columns that bound the dual norms of the rows' gradients."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows, rows_from_matrix, stack, with_terms
from drccp_ir.risk.form import Form, segment_norms

_LARGEST_DENOMINATOR = 2**20


@dataclass(frozen=True, eq=False)
class Norms:
    """``unit`` times ``columns[i]`` is at least the norm of row i's gradient."""

    columns: Array
    unit: float


def add_row_norms(builder: Builder, form: Form) -> Norms:
    """One column for each group of rows that share a norm."""
    return _add_norms(builder, form, form.groups, np.ones(form.row_count))


def add_common_norm(builder: Builder, form: Form, ratios: Array | None = None) -> Norms:
    """One column for all rows: at least each row's norm divided by its ratio."""
    ratios = np.ones(form.row_count) if ratios is None else ratios
    return _add_norms(builder, form, np.zeros(form.row_count, dtype=int), ratios)


def _add_norms(builder: Builder, form: Form, labels: Array, ratios: Array) -> Norms:
    if form.constant_gradients:  # a balanced form has one constant norm
        return Norms(builder.add_columns("norm", 1, 1.0, 1.0)[labels], form.norms(np.zeros(form.variable_count))[0])
    unit = float(np.abs(form.A.data).max())
    columns = builder.add_columns("norm", labels.max() + 1)[labels]
    for row in np.unique(form.groups, return_index=True)[1]:
        _bound_norm(builder, columns[row], _add_gradient(builder, form, row, unit * ratios[row]), form.exponent)
    return Norms(columns, unit)


def _add_gradient(builder: Builder, form: Form, row: int, unit: float) -> Array:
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


def _bound_norm(builder: Builder, head: int, members: Array, exponent: float) -> None:
    """head ≥ the ``exponent``-norm of the members."""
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


def _bound_sizes(builder: Builder, heads: Array | int, members: Array) -> None:
    sides = [make_rows(len(members), (heads, 1.0), (members, sign), lower=0) for sign in (1.0, -1.0)]
    builder.add_rows("size", stack(sides))


def _add_power_tower(builder: Builder, sizes: Array, parts: Array, heads: Array, share: Fraction) -> None:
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
