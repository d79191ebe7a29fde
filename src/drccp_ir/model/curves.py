"""The certain parts of a problem that are not linear: cones, and a quadratic objective."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, frozen
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_finite, as_matrix, as_vector
from drccp_ir.model.quadratics import NotConvex, centre, convex_root
from drccp_ir.tolerances import ROUNDED_ZERO, SUM_ERROR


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
        matrix = _without_rounding(-matrix if maximize else matrix)
        return -matrix if maximize else matrix, convex_root(matrix)
    except NotConvex as fault:
        needed = (
            "concave (negative semidefinite) when maximising"
            if maximize
            else "convex (positive semidefinite) when minimising"
        )
        raise InputError(
            f"quadratic must be {needed}, but it curves the other way along {names[fault.variable]!r}"
        ) from None


def _without_rounding(matrix: Sparse) -> Sparse:
    """Less the tiny entries that their two diagonal entries cannot account for, or that are rounding beside those."""
    entries, roots = matrix.tocoo(), np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    sizes, reach = np.abs(entries.data), roots[entries.row] * roots[entries.col]
    is_tiny = sizes <= ROUNDED_ZERO * sizes.max()
    is_noise = is_tiny & ((sizes > reach * (1 + SUM_ERROR)) | (sizes <= ROUNDED_ZERO * reach))
    if not is_noise.any():
        return matrix
    # Once the matrix is known to hold noise, a variable with nothing but tiny entries has no curvature.
    is_flat = matrix.diagonal() <= ROUNDED_ZERO * sizes.max()
    kept = ~(is_noise | (is_tiny & (is_flat[entries.row] | is_flat[entries.col])))
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)


def quadratic_cone(root: Sparse, slopes: Sparse, limit: float) -> Cone:
    """½‖root·x‖² + slopes·x ≤ limit, about its centre."""
    shifts = np.zeros(root.shape[0])
    if limit < 0 and slopes.nnz:
        matrix = sparse.csr_array(root.T @ root)
        dense = slopes.toarray()[0]
        endless = np.full(root.shape[1], np.inf)
        middle = centre(matrix, dense, -limit, -endless, endless)
        shifts, rest = -(root @ middle), dense + matrix @ middle
        slopes = sparse.csr_array(np.where(np.abs(rest) <= SUM_ERROR * np.abs(dense), 0.0, rest)[None])
        limit += 0.5 * shifts @ shifts
    if not slopes.nnz and limit >= 0:
        return Cone(A=root, a=shifts, b=float(np.sqrt(2 * limit)))
    # With s = limit − slopes·x, ‖w‖² ≤ 2s is ‖(w, s/u − u/2)‖ ≤ s/u + u/2 for any u > 0, best near the size of w.
    unit = float(np.sqrt(2 * (abs(limit) or np.abs(slopes.data).max())))
    shifts = np.r_[shifts, limit / unit - unit / 2]
    return Cone(A=sparse.vstack([root, -slopes / unit]), a=shifts, B=-slopes / unit, b=limit / unit + unit / 2)
