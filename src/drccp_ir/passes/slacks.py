"""Rows that state the slack of chosen (row, sample) pairs."""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array, gather_segments
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import Rows, Term, make_rows, rows_from_matrix, with_terms, without_zeros
from drccp_ir.risk.form import Form


@dataclass(frozen=True, eq=False)
class Slacks:
    """A form inside a program. Row i's certain part is ``coefficient[i]`` times one column."""

    form: Form
    column: Array
    coefficient: Array

    def at_least(self, rows: Array, samples: Array, *terms: Term, lower: Array | float = 0.0) -> Rows:
        """slack[rows[r], samples[r]] + terms ≥ lower, for each r."""
        random = self._random_part(rows, samples, lower)
        return with_terms(random, (self.column[rows], self.coefficient[rows]), *terms)

    def quantile_at_least(self, discards: int, *terms: Term) -> Rows:
        """With constant gradients: each row's slack on its (discards + 1)-th worst sample, + terms ≥ 0."""
        lower = -quantiles(self.form, discards)
        return make_rows(self.form.row_count, (self.column, self.coefficient), *terms, lower=lower)

    def _random_part(self, rows: Array, samples: Array, lower: Array | float) -> Rows:
        terms = self.form.terms
        indptr, source = gather_segments(terms.pointer, rows)
        values = terms.weights[source, np.repeat(samples.astype(np.int32), np.diff(indptr))]
        indices = terms.variable.astype(np.int32)[source]
        bounds = lower - terms.constants[rows, samples], np.full(len(rows), np.inf)
        return without_zeros(Rows(indptr, indices, values, *bounds))


def quantiles(form: Form, discards: int) -> Array:
    """Each row's (discards + 1)-th smallest constant."""
    return np.partition(form.terms.constants, discards, axis=1)[:, discards]


def add_slacks(builder: Builder, form: Form) -> Slacks:
    """Give a column to each certain part with several entries, so that samples do not repeat it."""
    certain = form.terms.certain
    lengths = np.diff(certain.indptr)
    column, coefficient = np.zeros(form.row_count, dtype=int), (lengths > 0).astype(float)
    single, several = np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1)
    column[single], coefficient[single] = (
        certain.indices[certain.indptr[single]],
        certain.data[certain.indptr[single]],
    )
    if len(several):
        column[several] = builder.add_columns("activity", len(several), lower=-np.inf)
        builder.add_rows("activity", with_terms(rows_from_matrix(certain[several], 0, 0), (column[several], -1.0)))
    return Slacks(form, column, coefficient)
