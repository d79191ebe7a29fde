"""Dual norms of gradients, and the directions that attain them."""

import numpy as np

from drccp_ir.arrays import Array, reduce_segments


def dual_exponent(norm: float) -> float:
    return np.inf if norm == 1 else 1.0 if norm == np.inf else norm / (norm - 1)


def primal_exponent(dual: float) -> float:
    """The dual of the dual."""
    return dual_exponent(dual)


def segment_norms(values: Array, pointer: Array, exponent: float) -> Array:
    sizes = np.abs(values)
    if exponent == 2:
        return np.sqrt(reduce_segments(np.add, sizes * sizes, pointer))
    largest = reduce_segments(np.maximum, sizes, pointer)
    if exponent == np.inf:
        return largest
    # Dividing by the largest entry keeps high powers from overflowing.
    unit = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
    with np.errstate(over="ignore"):
        powers = (sizes / np.repeat(unit, np.diff(pointer))) ** exponent
    return unit * reduce_segments(np.add, powers, pointer) ** (1 / exponent)


def norm_directions(gradients: Array, exponent: float) -> Array:
    """Along the last axis: a vector u of primal norm at most 1 with u·gradient equal to the dual norm."""
    sizes = np.abs(gradients)
    if exponent == np.inf:
        return np.sign(gradients) * (np.arange(sizes.shape[-1]) == sizes.argmax(axis=-1, keepdims=True))
    shares = sizes / np.maximum(sizes.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    lengths = np.maximum(np.linalg.norm(shares, exponent, axis=-1, keepdims=True), 1.0)
    return np.sign(gradients) * (shares / lengths) ** (exponent - 1)


def segment_directions(values: Array, pointer: Array, exponent: float) -> Array:
    """The same for each segment of a flat array."""
    lengths, sizes = np.diff(pointer), np.abs(values)
    norms = np.repeat(segment_norms(values, pointer, exponent), lengths)
    if exponent < np.inf:
        return np.sign(values) * (sizes / np.maximum(norms, np.finfo(float).tiny)) ** (exponent - 1)
    largest = 1.0 * (sizes == norms)
    return np.sign(values) * largest / np.repeat(reduce_segments(np.add, largest, pointer), lengths)
