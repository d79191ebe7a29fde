"""The ranges of slacks and norms over a box of x."""

import numpy as np

from drccp_ir.arrays import Array, Sparse, least_products, reduce_segments
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import segment_norms

_SLICE = 2_000_000  # numbers held at a time, so that memory stays near the size of the samples


def least_activity(matrix: Sparse, lower: Array, upper: Array) -> Array:
    """The least value of matrix·x. Swap the bounds for the greatest."""
    products = least_products(matrix.data, lower[matrix.indices], upper[matrix.indices])
    return reduce_segments(np.add, products, matrix.indptr)


def sample_slices(form: Form) -> list[slice]:
    step = max(1, _SLICE // max(1, len(form.terms.variable), form.B.nnz))
    return [slice(start, start + step) for start in range(0, form.sample_count, step)]


def least_slack(form: Form, lower: Array, upper: Array) -> Array:
    """The least slack of each row and sample. Swap the bounds for the greatest."""
    terms = form.terms
    slack = form.constants + least_activity(terms.certain, lower, upper)[:, None]
    low, high = lower[terms.variable, None], upper[terms.variable, None]
    for part in sample_slices(form):
        slack[:, part] += reduce_segments(np.add, least_products(terms.weights(part), low, high), terms.pointer)
    return slack


def norm_range(form: Form, lower: Array, upper: Array) -> tuple[Array, Array]:
    """A lower and an upper bound on each row's norm."""
    least = least_activity(form.A, lower, upper) + form.a
    most = least_activity(form.A, upper, lower) + form.a
    nearest = np.maximum(np.maximum(least, -most), 0.0)
    farthest = np.maximum(np.abs(least), np.abs(most))
    return segment_norms(nearest, form.pointer, form.exponent), segment_norms(farthest, form.pointer, form.exponent)
