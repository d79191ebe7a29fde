"""Sparse linear rows in CSR arrays, and the ways to assemble them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, frozen, gather_segments, pointers, reduce_segments

# (columns, coefficients). Each is a scalar, one value per row, or a 2-D array with several per row.
Term = tuple[Any, Any]


@dataclass(frozen=True, eq=False)
class Rows:
    """lower[r] ≤ Σ values[k]·z[indices[k]] ≤ upper[r], over k in indptr[r]:indptr[r + 1]."""

    indptr: Array
    indices: Array
    values: Array
    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        for array in (self.indptr, self.indices, self.values, self.lower, self.upper):
            frozen(array)

    def __len__(self) -> int:
        return len(self.lower)

    def matrix(self, column_count: int) -> Sparse:
        """The coefficients as a scipy CSR array that shares this memory."""
        indptr = self.indptr.astype(np.int32)  # a wider type would make scipy copy the indices
        return sparse.csr_array((self.values, self.indices, indptr), shape=(len(self), column_count))

    def activity(self, point: Array) -> Array:
        return reduce_segments(np.add, self.values * point[self.indices], self.indptr)

    def violation(self, point: Array) -> Array:
        """How far each row is outside its bounds; negative when it holds strictly."""
        activity = self.activity(point)
        return np.maximum(self.lower - activity, activity - self.upper)

    def largest_coefficients(self) -> Array:
        return reduce_segments(np.maximum, np.abs(self.values), self.indptr)

    def take(self, rows: Array) -> "Rows":
        indptr, source = gather_segments(self.indptr, rows)
        return Rows(indptr, self.indices[source], self.values[source], self.lower[rows], self.upper[rows])


def make_rows(count: int, *terms: Term, lower: Any = -np.inf, upper: Any = np.inf) -> Rows:
    """``count`` rows, each the sum of the terms. No column may appear twice in a row."""
    shaped = [[part if part.ndim == 2 else part.reshape(-1, 1) for part in map(np.asarray, term)] for term in terms]
    edges = pointers(np.array([np.broadcast(*term).shape[1] for term in shaped], dtype=int))
    indices, values = np.empty((count, edges[-1]), dtype=np.int32), np.empty((count, edges[-1]))
    for start, stop, (columns, coefficients) in zip(edges, edges[1:], shaped):
        indices[:, start:stop], values[:, start:stop] = columns, coefficients
    kept = values != 0
    return Rows(pointers(kept.sum(axis=1)), indices[kept], values[kept], _filled(count, lower), _filled(count, upper))


def rows_from_matrix(matrix: Sparse, lower: Any = -np.inf, upper: Any = np.inf) -> Rows:
    count = matrix.shape[0]
    arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(float)
    return without_zeros(Rows(*arrays, _filled(count, lower), _filled(count, upper)))


def without_zeros(rows: Rows) -> Rows:
    zeros = np.flatnonzero(rows.values == 0)
    if not len(zeros):
        return rows
    indptr = rows.indptr - np.searchsorted(zeros, rows.indptr)
    return replace(rows, indptr=indptr, indices=np.delete(rows.indices, zeros), values=np.delete(rows.values, zeros))


def with_terms(rows: Rows, *terms: Term) -> Rows:
    """The rows with more terms, in columns that they do not use yet."""
    return joined(rows, make_rows(len(rows), *terms))


def joined(rows: Rows, extra: Rows) -> Rows:
    """Each row with the terms of its counterpart in ``extra``, whose sides are ignored."""
    if not len(extra.values):
        return rows
    old = np.ones(len(rows.values) + len(extra.values), dtype=bool)
    new = np.arange(len(extra.values)) + np.repeat(rows.indptr[1:], np.diff(extra.indptr))
    old[new] = False
    indices, values = np.empty(len(old), dtype=np.int32), np.empty(len(old))
    indices[old], indices[new] = rows.indices, extra.indices
    values[old], values[new] = rows.values, extra.values
    return Rows(rows.indptr + extra.indptr, indices, values, rows.lower, rows.upper)


def term_sizes(rows: Rows, point: Array) -> Array:
    """The sum of the sizes of each row's terms at a point, which its tolerance is relative to."""
    return reduce_segments(np.add, np.abs(rows.values * point[rows.indices]), rows.indptr)


def violated(rows: Rows, point: Array, by: Array | float = 0.0) -> Rows:
    return rows.take(np.flatnonzero(rows.violation(point) > by))


def stack(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if len(part)]
    if len(filled) <= 1:
        return filled[0] if filled else NO_ROWS
    indptr = pointers(np.concatenate([np.diff(part.indptr) for part in filled]))
    fields = ("indices", "values", "lower", "upper")
    return Rows(indptr, *(np.concatenate([getattr(part, field) for part in filled]) for field in fields))


def _filled(count: int, value: Any) -> Array:
    result = np.empty(count)
    result[:] = value
    return result


NO_ROWS = make_rows(0)
