"""Convex quadratic functions: a sparse root, and a centre about which their terms do not cancel."""

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from drccp_ir.arrays import Array, Sparse, csr, owners, scaled_columns, scaled_lines, stacked_matrices
from drccp_ir.tolerances import CONVEXITY, SUM_ERROR

_DENSE_SIZES = 20, 1000  # of a block that is split by its eigenvectors if it is full; tangents then converge sooner
_FULL = 0.3  # the share of non-zeros at which a block counts as full
_LEAST_PIVOT = 1e3  # times the shift; a smaller one belongs to a direction with no curvature
_CENTRE_SHIFT = 1e-6  # of a unit diagonal; flatter directions are not centred
_REFINEMENTS = 4  # of a centre; each gains the digits that the shift cost
_WORTH_CENTRING = 0.5  # the share of the constant that a centre may leave


class NotConvex(Exception):
    def __init__(self, variable: int) -> None:
        self.variable = variable  # one that takes part in a direction of negative curvature


def hessian(products: list[tuple[int, int, float]], count: int) -> Sparse:
    """The symmetric Q for which the products add up to ½·xᵀQx."""
    first, second, values = map(np.array, zip(*products))
    matrix = sparse.csr_array((np.r_[values, values], (np.r_[first, second], np.r_[second, first])), (count, count))
    matrix.eliminate_zeros()
    return matrix


def convex_root(matrix: Sparse) -> Sparse:
    """R with RᵀR = matrix. A separable term gets a line of its own, and a sparse matrix a sparse root."""
    diagonal, count = matrix.diagonal(), matrix.shape[0]
    lengths = np.diff(matrix.indptr)
    wrong = (diagonal < 0) | ((diagonal == 0) & (lengths > 0))
    if wrong.any():
        raise NotConvex(int(wrong.argmax()))
    alone = np.flatnonzero(lengths == 1)
    parts = [csr(np.sqrt(diagonal[alone]), alone, np.arange(len(alone) + 1), count)]
    if (lengths <= 1).all():
        return parts[0]
    labels = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(labels)
    is_full = (
        (sizes >= _DENSE_SIZES[0]) & (sizes <= _DENSE_SIZES[1]) & (np.bincount(labels, lengths) > _FULL * sizes**2)
    )
    blocks = [(np.flatnonzero(labels == label), _eigen_root) for label in np.flatnonzero(is_full)]
    blocks.append((np.flatnonzero(~is_full[labels] & (lengths > 1)), _sparse_root))
    for block, root_of in blocks:
        if len(block):
            # With a unit diagonal, the test and the rank do not depend on the variables' units.
            units = np.sqrt(diagonal[block])
            try:
                lines = scaled_columns(root_of(_divided(matrix[block][:, block], units)), units)
            except NotConvex as fault:
                raise NotConvex(int(block[fault.variable])) from None
            parts.append(csr(lines.data, block[lines.indices], lines.indptr, count))
    return stacked_matrices(parts, count)


def centre(matrix: Sparse, slopes: Array, constant: float, lower: Array, upper: Array) -> Array:
    """A point of the box near which ½·xᵀQx + slopes·x + constant is far smaller than at 0; or else 0.

    That is so for (x − 1e5)² multiplied out, whose terms cancel wherever its value is modest.
    """
    point, curved = np.zeros(len(slopes)), np.flatnonzero(matrix.diagonal() > 0)
    if constant <= 0 or not slopes[curved].any():
        return point
    units = np.sqrt(matrix.diagonal()[curved])
    block, pull = _divided(matrix[curved][:, curved], units), -slopes[curved] / units
    factors, least = qdldl.Solver(_shifted(block, _CENTRE_SHIFT), upper=True), np.zeros(len(curved))
    for _ in range(_REFINEMENTS):
        # The product in between takes out the directions with no curvature, along which the slopes have no least value.
        least += factors.solve(block @ factors.solve(pull - block @ least))
    # A nearly flat variable has its least value further off than the constant can account for.
    least[0.5 * least * pull > constant / _WORTH_CENTRING] = 0.0
    point[curved] = np.clip(least / units, lower[curved], upper[curved])
    left = constant + slopes @ point + 0.5 * point @ (matrix @ point)
    return point if abs(left) < _WORTH_CENTRING * constant else np.zeros_like(point)


def _divided(matrix: Sparse, units: Array) -> Sparse:
    return csr(
        matrix.data / units[matrix.indices] / units[owners(matrix.indptr)], matrix.indices, matrix.indptr, len(units)
    )


def _shifted(matrix: Sparse, shift: float) -> Sparse:
    return sparse.csc_matrix(sparse.triu(matrix) + shift * sparse.eye_array(matrix.shape[0]))


def _eigen_root(matrix: Sparse) -> Sparse:
    values, vectors = np.linalg.eigh(matrix.toarray())
    if values[0] < -CONVEXITY * values[-1]:
        raise NotConvex(int(np.abs(vectors[:, 0]).argmax()))
    kept = values > SUM_ERROR * values[-1]
    vectors[np.abs(vectors) < SUM_ERROR] = 0.0
    return sparse.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T)


def _sparse_root(matrix: Sparse) -> Sparse:
    """By L·D·Lᵀ of the matrix plus the least shift that rounding allows."""
    largest = abs(matrix).sum(axis=1).max()  # no eigenvalue is larger
    for shift in (SUM_ERROR / _LEAST_PIVOT, SUM_ERROR, CONVEXITY * largest):
        try:
            below, pivots, order = qdldl.Solver(_shifted(matrix, shift), upper=True).factors()
        except (RuntimeError, ValueError):  # a pivot was exactly zero
            pivots, order = np.zeros(1), np.zeros(1, dtype=int)
        if (pivots > 0).all():
            lines = sparse.csr_array((below + sparse.eye_array(len(pivots))).T)
            lines = scaled_lines(csr(lines.data, order[lines.indices], lines.indptr, len(pivots)), np.sqrt(pivots))
            lines.data[np.abs(lines.data) < SUM_ERROR] = 0.0
            lines = lines[np.flatnonzero(lines.power(2).sum(axis=1) > min(_LEAST_PIVOT * shift, CONVEXITY * largest))]
            lines.eliminate_zeros()
            return lines.sorted_indices()
    raise NotConvex(int(order[(pivots <= 0).argmax()]))
