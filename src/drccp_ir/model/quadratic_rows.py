"""A quadratic row, as a second-order cone."""

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse
from drccp_ir.errors import InputError
from drccp_ir.model.curves import Cone, quadratic_cone
from drccp_ir.model.quadratics import NotConvex, convex_root, hessian


def row_as_cone(
    products: list[tuple[int, int, float]], slopes: Sparse, sides: tuple[float, float], bounds: tuple[Array, Array]
) -> Cone:
    """Raises InputError, without a place, unless the row is convex, a cone or a rotated cone."""
    if np.isfinite(sides).all():
        raise InputError("is quadratic and has two sides, so it is not convex")
    sign, limit = (1.0, sides[1]) if np.isfinite(sides[1]) else (-1.0, -sides[0])
    # The work is done on the row's own variables, since a model may have thousands of small cones.
    used, places = np.unique([term[:2] for term in products], return_inverse=True)
    own = [(one, other, sign * term[2]) for (one, other), term in zip(places.reshape(-1, 2), products)]
    matrix = hessian(own, len(used))
    spread = sparse.csr_array((np.ones(len(used)), used, np.arange(len(used) + 1)), (len(used), slopes.shape[1]))
    try:
        return quadratic_cone(_root(matrix) @ spread, sign * slopes, limit)
    except NotConvex:
        pass
    heads = None if slopes.nnz or limit > 0 else _heads(matrix, bounds[0][used], bounds[1][used])
    try:
        if heads is None:
            raise NotConvex(0)
        rest, difference, head = heads
        lines = sparse.vstack([_root(rest), sparse.csr_array(np.array([difference, np.zeros(len(used))]))])
    except NotConvex:
        raise InputError(
            "is neither convex nor a second-order cone such as [ x^2 + y^2 - t^2 ] <= 0 with t >= 0. "
            "If a variable in it is a random quantity, give it samples."
        ) from None
    shifts = np.r_[np.zeros(lines.shape[0] - 1), np.sqrt(-2 * limit)]
    return Cone(A=lines @ spread, a=shifts, B=sparse.csr_array(head[None]) @ spread)


def _root(matrix: Sparse) -> Sparse:
    return convex_root(matrix) if matrix.nnz else sparse.csr_array((1, matrix.shape[1]))


def _heads(matrix: Sparse, lower: Array, upper: Array) -> tuple[Sparse, Array, Array] | None:
    """(rest, d, h) with xᵀ·matrix·x = xᵀ·rest·x + (d·x)² − (h·x)² and h·x ≥ 0, for one term −t² or −y·z."""
    lone = np.flatnonzero((np.diff(matrix.indptr) == 1) & (matrix.diagonal() <= 0))
    signs = np.where(lower >= 0, 1.0, np.where(upper <= 0, -1.0, 0.0))[lone]
    if len(lone) not in (1, 2) or matrix.indices[matrix.indptr[lone[0]]] != lone[-1] or not signs.all():
        return None
    weight = -matrix[lone[0], lone[-1]] * signs[0] * signs[-1]
    if weight <= 0:
        return None
    difference, head, others = np.zeros(len(lower)), np.zeros(len(lower)), np.ones(len(lower))
    head[lone], others[lone] = signs * np.sqrt(weight / len(lone)), 0.0
    if len(lone) == 2:
        difference[lone] = head[lone] * [1.0, -1.0]
    rest = sparse.csr_array(sparse.diags_array(others) @ matrix)
    rest.eliminate_zeros()
    return rest, difference, head
