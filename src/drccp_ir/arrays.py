"""Small numpy helpers shared by every layer."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from drccp_ir.tolerances import LARGEST_NEIGHBOUR, ROUNDED_ZERO, TINY

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which ships no type information


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def pointers(lengths: Array) -> Array:
    """The CSR pointer array for segments of these lengths."""
    result = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=result[1:])
    return result


def owners(pointer: Array) -> Array:
    """For each element of a segmented array, the index of its segment."""
    return np.repeat(np.arange(len(pointer) - 1, dtype=np.int32), np.diff(pointer))


def gather_segments(pointer: Array, chosen: Array) -> tuple[Array, Array]:
    """The pointers of the chosen segments laid end to end, and where their elements come from."""
    starts = pointer[chosen]
    lengths = pointer[chosen + 1] - starts
    gathered = pointers(lengths)
    source = np.repeat(starts - gathered[:-1], lengths)
    source += np.arange(len(source))
    return gathered, source


def reduce_segments(operation: np.ufunc, values: Array, pointer: Array, empty: float = 0.0) -> Array:
    """Reduce each segment along the first axis. Unlike ``reduceat``, this allows empty segments."""
    filled = pointer[1:] > pointer[:-1]
    if len(values) and filled.all():
        return operation.reduceat(values, pointer[:-1], axis=0)
    result = np.full((len(filled), *values.shape[1:]), empty)
    if len(values):
        result[filled] = operation.reduceat(values, pointer[:-1][filled], axis=0)
    return result


def power_of_two(size: Any) -> Any:
    """The nearest power of two, or 1 for zero. Scaling by it rounds nothing."""
    return np.exp2(np.round(np.log2(np.where(size > 0, size, 1.0))))


def least_products(coefficients: Array, lower: Array, upper: Array) -> Array:
    """The least value of each coefficient times a number in [lower, upper], with 0 · ∞ = 0."""
    return coefficients * np.where(coefficients > 0, lower, np.where(coefficients < 0, upper, 0.0))


def smallest(values: Array, count: int) -> Array:
    """The indices of the ``count`` smallest values, smallest first."""
    if count >= len(values):
        return np.argsort(values, kind="stable")
    chosen = np.argpartition(values, count)[:count]
    return chosen[np.argsort(values[chosen], kind="stable")]


def csr(values: Array, indices: Array, pointer: Array, width: int) -> Sparse:
    return sparse.csr_array((values, indices, pointer), (len(pointer) - 1, width))


def widened(matrix: Sparse, width: int) -> Sparse:
    """The same matrix with more columns, all empty."""
    return matrix if matrix.shape[1] == width else csr(matrix.data, matrix.indices, matrix.indptr, width)


def scaled_lines(matrix: Sparse, factors: Array) -> Sparse:
    return csr(matrix.data * np.repeat(factors, np.diff(matrix.indptr)), matrix.indices, matrix.indptr, matrix.shape[1])


def scaled_columns(matrix: Sparse, factors: Array) -> Sparse:
    return csr(matrix.data * factors[matrix.indices], matrix.indices, matrix.indptr, matrix.shape[1])


def stacked_matrices(matrices: Sequence[Sparse], width: int) -> Sparse:
    """One above the other. For thousands of small matrices this is far quicker than scipy's vstack."""
    pointer = pointers(np.concatenate([each.indptr[1:] - each.indptr[:-1] for each in matrices]))
    values = np.concatenate([each.data for each in matrices])
    indices = np.concatenate([each.indices for each in matrices])
    return csr(values, indices, pointer, width)


def largest_in_lines(matrix: Sparse) -> Array:
    return reduce_segments(np.maximum, np.abs(matrix.data), matrix.indptr)


def without_rounded_zeros(values: Array, rows: Array, columns: Array) -> Array:
    """A matrix's entries, with 0 for those that are only rounding beside the largest of their row and of their column.

    A variable or a row that really lives at a tiny scale is tiny throughout, and so keeps its entries. So does an entry
    where two such meet, as the test is made after scaling the rows, and again after scaling the columns.
    """
    sizes = np.abs(values)
    is_noise = (sizes > 0) & (sizes <= ROUNDED_ZERO * LARGEST_NEIGHBOUR)
    if not is_noise.any():
        return values
    for scaled, compared in ((rows, columns), (columns, rows)):
        shares = sizes / np.maximum(largest_in_groups(sizes, scaled)[scaled], TINY)
        is_noise &= shares <= ROUNDED_ZERO * largest_in_groups(shares, compared)[compared]
    return np.where(is_noise, 0.0, values)


def largest_in_groups(values: Array, groups: Array, count: int = 0, empty: float = 0.0) -> Array:
    largest = np.full(max(count, groups.max(initial=-1) + 1), empty)
    np.maximum.at(largest, groups, values)
    return largest


def smallest_in_lines(values: Array, count: int) -> Array:
    """For each line, the indices of its ``count`` smallest values, smallest first."""
    count = min(count, values.shape[-1])
    chosen = np.argpartition(values, count - 1, axis=-1)[..., :count]
    return np.take_along_axis(chosen, np.argsort(np.take_along_axis(values, chosen, -1), axis=-1, kind="stable"), -1)
