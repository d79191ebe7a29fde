"""What the gradients of a form's rows have in common."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, gather_segments, largest_in_lines, owners, reduce_segments, scaled_lines
from drccp_ir.tolerances import SUM_ERROR

_COMPARED_BITS = 40  # of a mantissa; the rest is lost when a row is multiplied through by a number


def comparable(values: Array) -> Array:
    """The values without the last bits, so that those that differ only by rounding are nearly always equal."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissas, _COMPARED_BITS)), exponents - _COMPARED_BITS) + 0.0


def norm_groups(pointer: Array, A: Sparse, a: Array) -> Array:
    """A label per row, equal where gradients match up to the order and signs of their entries."""
    first = np.append(A.data, 0.0)[A.indptr[:-1]]
    signs = np.sign(np.where(np.diff(A.indptr) > 0, first, a))
    values = comparable(scaled_lines(A, signs).data)
    shifts = comparable(signs * a).tolist()
    ends = A.indptr.tolist()
    entries = [
        (A.indices[start:stop].tobytes(), values[start:stop].tobytes(), shift)
        for start, stop, shift in zip(ends, ends[1:], shifts)
    ]
    labels: dict[object, int] = {}
    signatures = (tuple(sorted(entries[start:stop])) for start, stop in pairwise(pointer))
    return np.array([labels.setdefault(signature, len(labels)) for signature in signatures])


@dataclass(frozen=True, eq=False)
class Pencils:
    """The rows whose gradient moves along a line: it is a + t·direction, for one number t = position·x.

    A line's flow is like this, and so is a share of a total. A constant gradient has no direction and t = 0.
    """

    holds: Array  # per row
    direction: Array  # per entry
    position: Sparse  # per row
    root: Array  # per row: the t at which the whole gradient is zero, or NaN if there is none


def find_pencils(pointer: Array, A: Sparse, a: Array) -> Pencils:
    row_count, row = len(pointer) - 1, owners(pointer)
    if not len(a):
        empty = sparse.csr_array((row_count, A.shape[1]))
        return Pencils(np.ones(row_count, dtype=bool), a, empty, np.full(row_count, np.nan))
    sizes, lengths = largest_in_lines(A), np.diff(A.indptr)
    lead = np.lexsort((-sizes, row))[np.minimum(pointer[:-1], len(a) - 1)]  # each row's largest entry
    alike = (lengths == 0) | (lengths == lengths[lead[row]])
    holds = reduce_segments(np.minimum, alike * 1.0, pointer, 1.0) > 0

    compared = np.flatnonzero(holds[row] & (lengths > 0))
    ends, own = gather_segments(A.indptr, compared)
    _, leading = gather_segments(A.indptr, lead[row[compared]])
    direction = np.zeros(len(a))
    direction[compared] = A.data[own[ends[:-1]]] / A.data[leading[ends[:-1]]]
    entry = compared[owners(ends)]
    misfit = np.abs(A.data[own] - direction[entry] * A.data[leading]) > SUM_ERROR * np.abs(A.data[own])
    holds[row[entry[misfit | (A.indices[own] != A.indices[leading])]]] = False

    moves = holds & (np.diff(pointer) > 0) & (sizes[lead] > 0)
    direction *= moves[row]
    position = scaled_lines(A[lead], moves / np.where(moves, sizes[lead], 1.0))
    position.eliminate_zeros()
    direction *= sizes[lead][row]
    root = -a[lead] / np.where(moves, sizes[lead], 1.0)
    vanishes = np.abs(a + root[row] * direction) <= SUM_ERROR * np.abs(a)
    has_root = moves & (reduce_segments(np.minimum, vanishes * 1.0, pointer, 1.0) > 0)
    return Pencils(holds, direction, position, np.where(has_root, root, np.nan))
