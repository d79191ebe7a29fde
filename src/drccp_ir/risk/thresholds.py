"""Rows that are linear when they stand alone, each at the threshold of its set."""

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, scaled_lines
from drccp_ir.risk.intervals import least_activity
from drccp_ir.risk.norms import segment_norms
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import LAST_BITS, ROUNDED_ZERO


def linear_conditions(requirement: Requirement, lower: Array, upper: Array) -> tuple[Array, Sparse, Array]:
    """(rows, matrix, sides): each of these rows, alone, is in the set exactly where matrix·x ≥ side.

    They are the rows whose gradient is constant, or keeps one direction and one sign over the box.
    """
    form = requirement.form
    if form.constant_gradients:
        sides = requirement.least_sides(-form.constants, form.norms(lower))
        return np.arange(form.row_count), form.B, sides - LAST_BITS * (np.abs(sides) + np.abs(form.b))
    pencils = form.pencils
    constant = pencils.holds & (np.diff(pencils.position.indptr) == 0)
    above = least_activity(pencils.position, lower, upper) >= pencils.root
    below = least_activity(pencils.position, upper, lower) <= pencils.root
    # The gradient is ``unit`` times a length that is never negative: 1, or the distance of t from its root.
    sign = np.where(constant, 0.0, np.where(above, 1.0, -1.0))
    lengths = np.diff(form.pointer)
    unit = np.where(np.repeat(constant, lengths), form.a, np.repeat(sign, lengths) * pencils.direction)
    per_length = requirement.least_sides(form.over_samples(unit), segment_norms(unit, form.pointer, form.exponent))
    rows = np.flatnonzero(constant | above | below)
    moved = scaled_lines(pencils.position, sign * per_length)
    matrix = form.B - moved
    matrix = sparse.csr_array(matrix.multiply(abs(matrix) > ROUNDED_ZERO * abs(moved)))
    needed = per_length * np.where(constant, 1.0, -sign * pencils.root)
    sides = needed - form.b - ROUNDED_ZERO * np.abs(needed) - LAST_BITS * np.abs(form.b)
    return rows, matrix[rows], sides[rows]
