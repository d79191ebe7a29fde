"""Polishing: the least move of the continuous variables that takes a solver's point onto its rows and cones."""

from collections.abc import Iterator

import numpy as np
import qdldl
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, owners, scaled_columns, scaled_lines
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import rows_from_matrix, stack, term_sizes
from drccp_ir.model.cone_rows import ConeRows
from drccp_ir.model.instance import Instance
from drccp_ir.tolerances import POLISHABLE, TINY

_STEPS = 30  # a step that ends on a bound leaves a part for the next
_PATIENCE = 3  # steps in which the worst miss must halve
_REGULARISATION = 1e-12  # of rows of length 1, which may depend on each other
_REFINEMENTS = 3  # each gains the digits that the regularisation cost


def polished(instance: Instance, x: Array, sizes: Array) -> Iterator[Array]:
    """Ever better points, if x is near enough. Its integers stay, and it keeps to its bounds."""
    own = len(instance.names)
    linear, x, sizes = instance.linear_rows, x[:own], sizes[:own]
    linear = linear.take(np.setdiff1d(np.arange(len(linear)), owners(linear.indptr)[linear.indices >= own]))
    lower, upper = instance.lower[:own], instance.upper[:own]
    scale = np.maximum(np.abs(x), sizes) * (~instance.integer[:own] & (lower < upper))
    history = [np.inf] * _PATIENCE
    for _ in range(_STEPS):
        rows = stack([linear, *([_tangents(instance.cones, x)] if instance.cones else [])])
        reach, violation = term_sizes(rows, scale), rows.violation(x)
        misses = np.where(reach > 0, violation, 0.0) / np.maximum(reach, TINY)
        if not 0 < (worst := misses.max(initial=0.0)) <= min(POLISHABLE, history[-_PATIENCE] / 2):
            return
        history.append(worst)
        near = np.flatnonzero((reach > 0) & (misses > -POLISHABLE))
        rows, is_equality = rows.take(near), (rows.lower == rows.upper)[near]
        activity = rows.activity(x)
        # Each variable and each slack moves in proportion to its room, so the step seldom crosses a bound.
        room = np.minimum(np.minimum(x - lower, upper - x) + worst * scale, POLISHABLE * scale)
        slack = np.maximum(-violation[near], 0.0) * ~is_equality
        wanted = np.clip(activity, rows.lower, rows.upper) - activity
        x = np.clip(x + room * _least_step(scaled_columns(rows.matrix(own), room), slack, wanted), lower, upper)
        if not np.isfinite(x).all():
            return
        yield instance.completed(x)


def _least_step(matrix: Sparse, slack: Array, wanted: Array) -> Array:
    """The d of the shortest (d, s) with matrix·d + slack·s = wanted."""
    lengths = np.sqrt(matrix.power(2).sum(axis=1) + slack**2)
    matrix, count = scaled_lines(matrix, 1 / lengths), matrix.shape[1]
    softness = (slack / lengths) ** 2
    blocks = [[sparse.eye_array(count), matrix.T], [None, sparse.diags_array(-softness - _REGULARISATION)]]
    try:
        factors = qdldl.Solver(sparse.csc_matrix(sparse.block_array(blocks)), upper=True)
    except (RuntimeError, ValueError):  # a pivot rounded to zero
        return np.zeros(count)
    step, duals = np.zeros(count), np.zeros(len(wanted))
    for _ in range(_REFINEMENTS):
        change = factors.solve(np.r_[-step - matrix.T @ duals, wanted / lengths - matrix @ step + softness * duals])
        step, duals = step + change[:count], duals + change[count:]
    return step


def _tangents(cones: ConeRows, x: Array) -> Rows:
    """t·p + q/t ≥ 2·u·w holds in the cone for any t > 0 and unit u. These are the ones that touch it nearest to x."""
    lines, count = cones.matrix @ x + cones.shifts, len(cones)
    p, q, length = cones.split(lines)
    larger = np.maximum(np.maximum(p, q), length) + TINY
    tilt = np.where(cones.is_rotated, np.clip(length / larger, POLISHABLE**3, 1.0), 1.0)
    tilt = np.where(p >= q, tilt, 1 / tilt)
    cone = owners(cones.pointer)
    weights = np.r_[tilt, 1 / tilt, -2 * lines[2 * count :] / np.maximum(length, TINY)[cone]]
    adder = csr(weights, np.r_[np.arange(count), np.arange(count), cone], np.arange(len(weights) + 1), count).T
    return rows_from_matrix(sparse.csr_array(adder @ cones.matrix), lower=-(adder @ cones.shifts))
