"""The certain parts of a problem that are not linear: cones, and a quadratic objective."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from drccp_ir.arrays import Array, Sparse, csr, frozen, pointers, stacked_matrices
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_finite, as_matrix, as_vector
from drccp_ir.tolerances import CONVEXITY, SUM_ERROR


@dataclass(frozen=True, eq=False, init=False)
class Cone:
    """A certain second-order cone: ‖A·x + a‖₂ ≤ B·x + b.

    Args:
        A: (m, n), dense or sparse.
        a: a scalar or (m,).
        B: (n,), dense or sparse; None for a limit that does not depend on x.
        b: a scalar.

    Raises:
        DrccpError: an argument has the wrong shape, or is not finite.
    """

    A: Sparse
    a: Array
    B: Sparse
    b: float

    def __init__(self, *, A: Any, a: Any = 0.0, B: Any = None, b: float = 0.0) -> None:
        matrix = as_matrix("A", A)
        if not min(matrix.shape):
            raise InputError(f"A must have shape (m, n), with at least one row; got {matrix.shape}")
        limit = sparse.csr_array((1, matrix.shape[1])) if B is None else as_matrix("B", B)
        if limit.shape != (1, matrix.shape[1]):
            raise InputError(f"B must have shape ({matrix.shape[1]},), one value per column of A; got {limit.shape}")
        shift = frozen(as_vector("a", a, matrix.shape[0], "row of A"))
        self.__dict__.update(A=matrix, a=shift, B=limit, b=as_finite("b", b))


def checked_cones(cones: Any, count: int) -> tuple[Cone, ...]:
    given = () if cones is None else tuple(cones) if isinstance(cones, list | tuple) else (cones,)
    for index, cone in enumerate(given):
        if not isinstance(cone, Cone):
            raise InputError(f"cones[{index}] must be a Cone, got {type(cone).__name__}")
        if cone.A.shape[1] != count:
            raise InputError(f"cones[{index}] is stated for {cone.A.shape[1]} variables, but c has {count}")
    return given


def checked_quadratic(quadratic: Any, names: tuple[str, ...], maximize: bool) -> tuple[Sparse | None, Sparse | None]:
    """The symmetric part of Q, which is all that xᵀQx sees, and its root. Both are None for a linear objective."""
    if quadratic is None:
        return None, None
    matrix = as_matrix("quadratic", quadratic)
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"quadratic must be square, of shape (n, n) = {len(names), len(names)}; got {matrix.shape}")
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()
    if not matrix.nnz:
        return None, None
    try:
        return matrix, convex_root(-matrix if maximize else matrix)
    except NotConvex as fault:
        needed = (
            "concave (negative semidefinite) when maximising"
            if maximize
            else "convex (positive semidefinite) when minimising"
        )
        raise InputError(
            f"quadratic must be {needed}, but it curves the other way along {names[fault.variable]!r}"
        ) from None


def hessian(products: list[tuple[int, int, float]], count: int) -> Sparse:
    """The symmetric Q for which the products add up to ½·xᵀQx."""
    first, second, values = map(np.array, zip(*products))
    matrix = sparse.csr_array((np.r_[values, values], (np.r_[first, second], np.r_[second, first])), (count, count))
    matrix.eliminate_zeros()
    return matrix


def quadratic_cone(root: Sparse, slopes: Sparse, limit: float) -> Cone:
    """½‖root·x‖² + slopes·x ≤ limit."""
    if not slopes.nnz and limit >= 0:
        return Cone(A=root, b=float(np.sqrt(2 * limit)))
    # With s = limit − slopes·x, ‖w‖² ≤ 2s is ‖(w, s/u − u/2)‖ ≤ s/u + u/2 for any u > 0, best near the size of w.
    unit = float(np.sqrt(2 * (abs(limit) or np.abs(slopes.data).max())))
    shifts = np.r_[np.zeros(root.shape[0]), limit / unit - unit / 2]
    return Cone(A=sparse.vstack([root, -slopes / unit]), a=shifts, B=-slopes / unit, b=limit / unit + unit / 2)


class NotConvex(Exception):
    def __init__(self, variable: int) -> None:
        self.variable = variable  # the one that takes most part in the direction of negative curvature


def convex_root(matrix: Sparse) -> Sparse:
    """R with RᵀR = matrix, block by block, so that a separable term gets a line of its own."""
    diagonal, count = matrix.diagonal(), matrix.shape[0]
    wrong = (diagonal < 0) | ((diagonal == 0) & (np.diff(matrix.indptr) > 0))
    if wrong.any():
        raise NotConvex(int(wrong.argmax()))
    labels = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(labels)
    alone = np.flatnonzero((sizes[labels] == 1) & (diagonal > 0))
    parts = [csr(np.sqrt(diagonal[alone]), alone, np.arange(len(alone) + 1), count)]
    order, ends = np.argsort(labels, kind="stable"), pointers(sizes)
    for label in np.flatnonzero(sizes > 1):
        block = order[ends[label] : ends[label + 1]]
        # With a unit diagonal, the test and the rank do not depend on the variables' units.
        units = np.sqrt(diagonal[block])
        values, vectors = np.linalg.eigh(matrix[block][:, block].toarray() / np.outer(units, units))
        if values[0] < -CONVEXITY * values[-1]:
            raise NotConvex(int(block[np.abs(vectors[:, 0]).argmax()]))
        kept = values > SUM_ERROR * values[-1]
        vectors[np.abs(vectors) < SUM_ERROR] = 0.0
        lines = sparse.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T * units)
        parts.append(csr(lines.data, block[lines.indices], lines.indptr, count))
    return stacked_matrices(parts, count)
