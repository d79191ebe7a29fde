"""Rows that state the slack of chosen (row, sample) pairs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drccp_ir.arrays import Array, gather_segments, pointers, reduce_segments, scaled_lines
from drccp_ir.ir.builder import Growing
from drccp_ir.ir.rows import Rows, Term, joined, make_rows, rows_from_matrix, with_terms, without_zeros
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import segment_directions

_LONGEST_REPEATED = 3  # entries of a certain part; a longer one is cheaper as a column of its own


@dataclass(frozen=True, eq=False)
class Slacks:
    """A form inside a program. Row i's certain part is the column ``activity[i]``, or is written out if that is −1."""

    form: Form
    activity: Array

    def at_least(self, rows: Array, samples: Array, *terms: Term, lower: Array | float = 0.0) -> Rows:
        """slack[rows[r], samples[r]] + terms ≥ lower, for each r."""
        sides = lower - self.form.constants[rows, samples], np.full(len(rows), np.inf)
        random = without_zeros(Rows(*self.form.terms.of_pairs(rows, samples), *sides))
        if not self.form.terms.certain.nnz:
            return with_terms(random, *terms)
        return joined(random, self.certain_at_least(rows, *terms))

    def certain_at_least(self, rows: Array, *terms: Term, lower: Array | float = 0.0) -> Rows:
        """The certain part of each of the rows + terms ≥ lower."""
        certain, column = self.form.terms.certain, self.activity[rows]
        written = column < 0
        source = gather_segments(certain.indptr, rows[written])[1]
        own = make_rows(len(rows), (np.maximum(column, 0), 1.0 * ~written), *terms, lower=lower)
        ends = pointers(self._lengths[rows] * written)
        return joined(own, Rows(ends, certain.indices[source], certain.data[source], own.lower, own.upper))

    @cached_property
    def _lengths(self) -> Array:
        return np.diff(self.form.terms.certain.indptr)


def plain_slacks(form: Form) -> Slacks:
    return Slacks(form, np.full(form.row_count, -1))


def add_activities(builder: Growing, slacks: Slacks, rows: Array) -> Slacks:
    """Give a column to each long certain part among these rows, so that the samples do not repeat it."""
    certain = slacks.form.terms.certain
    rows = rows[(slacks.activity[rows] < 0) & (np.diff(certain.indptr)[rows] > _LONGEST_REPEATED)]
    if not len(rows):
        return slacks
    rows, activity = np.unique(rows), slacks.activity.copy()
    activity[rows] = builder.add_columns("activity", len(rows), lower=-np.inf)
    builder.add_rows("activity", with_terms(rows_from_matrix(certain[rows], 0, 0), (activity[rows], -1.0)))
    return Slacks(slacks.form, activity)


def add_slacks(builder: Growing, form: Form) -> Slacks:
    return add_activities(builder, plain_slacks(form), np.arange(form.row_count))


def pencil_rows(form: Form, rows: Array, samples: Array, distances: Array, x: Array) -> Rows:
    """slack ≥ distance · norm for each pair of a row whose gradient moves along a line, with the norm's tangent at x.

    In one dimension such tangents converge at once, so these rows need no cone and no column for the norm.
    """
    pencils, (pointer, entries) = form.pencils, gather_segments(form.pointer, rows)
    gradient = form.gradient(x)[entries]
    direction = pencils.direction[entries]
    lengths = np.diff(pointer)
    vanishes = np.repeat(reduce_segments(np.maximum, np.abs(gradient), pointer) == 0, lengths)
    towards = segment_directions(np.where(vanishes, direction, gradient), pointer, form.exponent)
    # The row must hold for the sample moved that far towards violation.
    moved = (
        form.samples[form.coordinate[entries], np.repeat(samples, lengths)] + np.repeat(distances, lengths) * towards
    )
    rates, bases = (reduce_segments(np.add, moved * part, pointer) for part in (direction, form.a[entries]))
    return rows_from_matrix(form.B[rows] - scaled_lines(pencils.position[rows], rates), lower=bases - form.b[rows])
