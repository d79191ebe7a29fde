"""CVXPY's matrices for a problem, with the columns in our order. Only its public interface is used."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse

# CVXPY does not say which column is which. So each entry is set equal to its place times this number, which no
# model's own data comes near, and those rows are found again by their right-hand sides.
_TAG = 2.0**500


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimise c·z + ½·zᵀPz + offset, where b − A·z is in the cones: zeros, non-negatives, then second-order cones."""

    A: Sparse
    b: Array
    c: Array
    offset: float
    P: Sparse | None
    zeros: int
    non_negatives: int
    cone_sizes: list[int]


class Tagged:
    """``places`` gives each variable's columns, of which there are ``count``. CVXPY's own come after those."""

    def __init__(self, objective: Any, constraints: Sequence[Any], places: Callable[[Any], Array], count: int) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*subexpressions")  # the user has been told already
            used = cp.Problem(objective, list(constraints)).variables()
            self._anchor, self._count = cp.Variable(), count  # keeps a problem from being constant
            tags = [cp.Zero(each - _TAG * (2.0 + places(each))) for each in used]
            self.problem = cp.Problem(objective, [cp.Zero(self._anchor - _TAG), *tags, *constraints])

    def conic_form(self, *, keeps_parameters: bool = False) -> ConicForm:
        """With ``keeps_parameters``, CVXPY does the next call sooner."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(too many parameters|backend)")
            data, _, inverse = self.problem.get_problem_data(cp.CLARABEL, ignore_dpp=not keeps_parameters)
        A, b, dims = sparse.csr_array(data["A"]), np.array(data["b"], float), data["dims"]
        A.eliminate_zeros()
        is_tag = np.isfinite(b) & (np.abs(b) >= _TAG) & (np.arange(len(b)) < dims.zero)
        first = A.indptr[:-1][is_tag]
        places = np.full(A.shape[1], -2)
        places[A.indices[first]] = np.rint(np.abs(b[is_tag]) / _TAG) - 2
        hidden = places == -2
        places[hidden] = self._count + np.arange(hidden.sum())
        kept = np.flatnonzero(places >= 0)
        move = sparse.csr_array((np.ones(len(kept)), (kept, places[kept])), (len(places), self._count + hidden.sum()))
        P = data.get("P")
        if A.shape[0] != dims.zero + dims.nonneg + sum(dims.soc):
            raise OtherCones
        return ConicForm(
            A[np.flatnonzero(~is_tag)] @ move,
            b[~is_tag],
            move.T @ data["c"],
            float(np.asarray(inverse[-1][cp.settings.OFFSET]).item()),
            None if P is None else move.T @ sparse.csr_array(P) @ move,
            dims.zero - int(is_tag.sum()),
            dims.nonneg,
            list(dims.soc),
        )


class OtherCones(Exception):
    """The problem needs an exponential, a power or a semidefinite cone."""
