"""Terms: the slack's coefficients of x, worked out only for the samples that are asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, gather_segments, owners, pointers, reduce_segments


@dataclass(frozen=True, eq=False)
class Terms:
    """slack[i, j] = constants[i, j] + certain[i]·x + Σ weight[t, j]·x[variable[t]], over row i's terms t.

    weight[t, j] is shift[t] + mixer[t]·sample j. A variable is in a row's terms or in its certain part, never in both.
    """

    samples: Array
    pointer: Array
    variable: Array
    mixer: Sparse
    shift: Array
    certain: Sparse

    def weights(self, samples: slice) -> Array:
        """Every term's weights on a slice of the samples."""
        return self.mixer @ self.samples[:, samples] + self.shift[:, None]

    def of_pairs(self, rows: Array, samples: Array) -> tuple[Array, Array, Array]:
        """CSR arrays (pointer, variables, weights) of the terms of slack[rows[r], samples[r]], for each r."""
        pointer, term = gather_segments(self.pointer, rows)
        sample, mixer = np.repeat(samples.astype(np.int32), np.diff(pointer)), self.mixer
        if self._one_entry_each:
            weights = self.samples[mixer.indices[term], sample]
            weights *= mixer.data[term]
        else:
            by_term, source = gather_segments(mixer.indptr, term)
            products = mixer.data[source] * self.samples[mixer.indices[source], np.repeat(sample, np.diff(by_term))]
            weights = reduce_segments(np.add, products, by_term)
        if self.shift.any():
            weights += self.shift[term]
        return pointer, self.variable[term], weights

    @cached_property
    def _one_entry_each(self) -> bool:
        return bool((np.diff(self.mixer.indptr) == 1).all())


def explicit_terms(samples: Array, pointer: Array, coordinate: Array, A: Sparse, B: Sparse) -> Terms:
    row_count, width = B.shape
    entry = owners(A.indptr)
    keys, term = np.unique(owners(pointer)[entry].astype(np.int64) * width + A.indices, return_inverse=True)
    row, variable = np.divmod(keys, width)
    mixer = sparse.csr_array((-A.data, (term, coordinate[entry])), (len(keys), len(samples)))
    shift, certain = np.zeros(len(keys)), B
    if len(keys) and B.nnz:
        certain_row = owners(B.indptr)
        certain_keys = certain_row.astype(np.int64) * width + B.indices
        place = np.minimum(np.searchsorted(keys, certain_keys), len(keys) - 1)
        shared = keys[place] == certain_keys
        shift[place[shared]] = B.data[shared]
        lengths = np.bincount(certain_row[~shared], minlength=row_count)
        certain = csr(B.data[~shared], B.indices[~shared], pointers(lengths), width)
    by_row = pointers(np.bincount(row, minlength=row_count))
    return Terms(samples, by_row, variable.astype(np.int32), mixer, shift, certain)
