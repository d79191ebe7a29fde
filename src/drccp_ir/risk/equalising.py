"""Multiplying a row through by a positive number changes no distance, but shows which rows share a norm."""

import numpy as np

from drccp_ir.arrays import Array, largest_in_lines, reduce_segments
from drccp_ir.risk.form import Form


def equalised(form: Form) -> Form:
    """The same distances, with constant gradients all of norm 1, and others all with one largest coefficient."""
    return form.scale_rows(equalising_factors(form))


def equalising_factors(form: Form) -> Array:
    if form.constant_gradients:
        sizes = form.norms(np.zeros(0))
        return 1 / np.where(sizes > 0, sizes, 1.0)
    moving = reduce_segments(np.maximum, largest_in_lines(form.A), form.pointer)
    sizes = np.where(moving > 0, moving, reduce_segments(np.maximum, np.abs(form.a), form.pointer))
    return sizes.max() / np.where(sizes > 0, sizes, sizes.max())
