"""The two ways of stating uncertain rows, each turned into the one internal form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, frozen
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_array, as_matrix, as_vector
from drccp_ir.risk.form import Form, make_form


@dataclass(frozen=True, eq=False)
class Statement:
    """Validated rows. ``fixed`` holds the arguments that are not samples, for making copies."""

    form: Form
    sample_shape: tuple[int, ...]
    sampled: tuple[str, ...]  # the names of the arguments that hold samples
    fixed: dict[str, Any]

    def split(self, flat: Array) -> dict[str, Array]:
        """Flat samples, one per line, as the arguments that would state them."""
        shaped = flat.reshape(len(flat), *self.sample_shape)
        if len(self.sampled) == 2:
            return {"coefficients": shaped[..., :-1], "constants": shaped[..., -1]}
        return {self.sampled[0]: shaped}


def state_by_row(coefficients: Any, constants: Any, B: Any, b: Any, sign: float, norm: float) -> Statement:
    """Each row has samples of its own coefficients, its own constant, or both."""
    if coefficients is None and constants is None:
        raise InputError("a chance constraint needs samples: give coefficients, constants or both")
    parts, shape = {}, ()
    if constants is not None:
        array = _samples("constants", constants, (1, 2), "(N, I), or (N,) for one row")
        parts["constants"], shape = array.reshape(len(array), -1, 1), array.shape[1:]
    if coefficients is not None:
        array = _samples("coefficients", coefficients, (2, 3), "(N, I, n), or (N, n) for one row")
        parts = {"coefficients": array.reshape(len(array), -1, array.shape[-1]), **parts}
        shape = (*array.shape[1:-1], array.shape[-1] + (constants is not None))
    count, rows, first_width = next(iter(parts.values())).shape
    if constants is not None and parts["constants"].shape[:2] != (count, rows):
        got = parts["constants"].shape[:2]
        raise InputError(f"constants must have shape ({count}, {rows}) to match coefficients, got {got}")
    random_count = 0 if coefficients is None else first_width
    B, b = _certain_part(B, b, rows, random_count or None, "coefficients")

    width = random_count + (constants is not None)
    samples = np.empty((rows, width, count))
    np.concatenate([part.transpose(1, 2, 0) for part in parts.values()], axis=1, out=samples)
    entry = np.arange(rows * width)
    varies = entry % width < random_count
    A = sparse.csr_array(
        (np.full(varies.sum(), sign), (entry[varies], entry[varies] % width)), (len(entry), B.shape[1])
    )
    flat = frozen(samples.reshape(-1, count))
    form = make_form(flat, entry // width, entry, A, sign * ~varies, sign * B, sign * b, norm)
    return Statement(form, shape, tuple(parts), {"B": B, "b": b})


def state_affine(samples: Any, A: Any, a: Any, B: Any, b: Any, sign: float, norm: float) -> Statement:
    """The rows share one random vector."""
    array = _samples("samples", samples, (1, 2), "(N, d)")
    flat = frozen(np.array(array.reshape(len(array), -1).T, order="C"))
    dimension = len(flat)
    if A is None and a is None:
        raise InputError("an affine chance constraint needs A, a or both, to say how the samples enter its rows")
    matrices = None if A is None else _gradient_matrices(A, dimension)
    shifts = sparse.csr_array((len(matrices or ()), dimension)) if a is None else as_matrix("a", a)
    rows = len(matrices) if matrices else shifts.shape[0]
    if shifts.shape != (rows, dimension) or not rows:
        raise InputError(f"a must have shape (I, d) = ({rows or 'I'}, {dimension}), got {shifts.shape}")
    B, b = _certain_part(B, b, rows, matrices[0].shape[1] if matrices else None, "A")

    entry = np.arange(rows * dimension)
    stacked = sparse.vstack(matrices, format="csr") if matrices else sparse.csr_array((len(entry), B.shape[1]))
    gradients = sign * stacked, sign * shifts.toarray().ravel()
    form = make_form(flat, entry // dimension, entry % dimension, *gradients, sign * B, sign * b, norm)
    return Statement(form, array.shape[1:], ("samples",), {"A": matrices, "a": shifts, "B": B, "b": b})


def _samples(name: str, value: Any, dimensions: tuple[int, ...], expected: str) -> Array:
    array = as_array(name, value)
    if array.ndim and not len(array):
        raise InputError(f"{name} holds no samples; expected at least one")
    if array.ndim not in dimensions or not array.size:
        raise InputError(f"{name} must have shape {expected}, with one sample per line; got {array.shape}")
    return array


def _gradient_matrices(A: Any, dimension: int) -> list[Sparse]:
    if sparse.issparse(A):
        A = [A]
    elif not (isinstance(A, list | tuple) and any(map(sparse.issparse, A))):
        A = as_array("A", A)
        if A.ndim not in (2, 3) or not A.size:
            raise InputError(f"A must have shape (I, d, n) with d = {dimension}, got {A.shape}")
        A = A.reshape(-1, *A.shape[-2:])
    matrices = [as_matrix(f"A[{row}]", matrix) for row, matrix in enumerate(A)]
    expected = (dimension, matrices[0].shape[1])
    for row, matrix in enumerate(matrices):
        if matrix.shape != expected:
            raise InputError(f"A[{row}] must have shape (d, n) = {expected} to match samples, got {matrix.shape}")
    return matrices


def _certain_part(B: Any, b: Any, rows: int, width: int | None, other: str) -> tuple[Sparse, Array]:
    if B is None and width is None:
        raise InputError(f"B is needed when {other} is not given: without either, no row depends on x")
    matrix = sparse.csr_array((rows, width)) if B is None else as_matrix("B", B)
    if matrix.shape != (rows, width or matrix.shape[1]):
        raise InputError(f"B must have shape (I, n) = ({rows}, {width or 'n'}), got {matrix.shape}")
    return matrix, as_vector("b", b, rows, "row")
