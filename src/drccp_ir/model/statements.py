"""The two ways of stating uncertain rows, each turned into the one internal form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, frozen, owners, pointers, scaled_lines
from drccp_ir.errors import InputError
from drccp_ir.model.checks import as_array, as_matrix, as_vector
from drccp_ir.model.labels import Labels, entry_labels, is_series, line_labels, require_one_order
from drccp_ir.risk.form import Form, make_form


@dataclass(frozen=True, eq=False)
class Statement:
    """Validated rows. ``fixed`` holds the arguments that are not samples, for making copies."""

    form: Form
    samples: Array  # in the user's units, which the form's are not if there is a scale
    sample_shape: tuple[int, ...]
    sampled: tuple[str, ...]  # the names of the arguments that hold samples
    fixed: dict[str, Any]
    open_ended: bool = False  # whether the problem may have more variables than the form
    scale: Array | None = None  # per entry of a sample; 0 where the entry is certain
    entry_labels: Labels = ()  # of a sample's entries, and
    variable_labels: Labels = ()  # of the variables, where pandas gave any
    is_standardised: bool = False  # whether the scale came from the samples
    unscaled_form: Form | None = None
    weights: Array | None = None  # of the samples; they add up to 1

    def split(self, flat: Array) -> dict[str, Array]:
        """Flat samples, one per line, as the arguments that would state them."""
        shaped = flat.reshape(len(flat), *self.sample_shape)
        if len(self.sampled) == 2:
            return {"coefficients": shaped[..., :-1], "constants": shaped[..., -1]}
        return {self.sampled[0]: shaped}


@dataclass(frozen=True, eq=False)
class Tensor:
    """A validated A of shape (I, d, n), as its non-zeros. No place is listed twice."""

    shape: tuple[int, int, int]
    row: Array
    coordinate: Array
    variable: Array
    values: Array


def state_by_row(
    coefficients: Any, constants: Any, B: Any, b: Any, variables: Any, sign: float, norm: float
) -> Statement:
    """Each row has samples of its own coefficients, its own constant, or both."""
    if coefficients is None and constants is None:
        raise InputError("a chance constraint needs samples: give coefficients, constants or both")
    by_row = {"constants": [] if is_series(constants) else entry_labels(constants), "b": line_labels(b)}
    require_one_order(**by_row, B=[] if is_series(B) else line_labels(B))
    require_one_order(coefficients=entry_labels(coefficients), B=entry_labels(B))
    require_one_order(coefficients=line_labels(coefficients), constants=line_labels(constants))
    labels = entry_labels(coefficients) or by_row["constants"], entry_labels(B) or entry_labels(coefficients)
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
    covered = np.arange(random_count) if variables is None else _covered_variables(variables, random_count)
    open_ended = variables is not None and B is None
    known_width = int(covered.max()) + 1 if random_count and (variables is None or B is None) else None
    B, b = _certain_part(B, b, rows, known_width, "coefficients")
    if (covered >= B.shape[1]).any():
        raise InputError(f"variables holds the index {covered.max()}, but B has only {B.shape[1]} columns")

    width = random_count + (constants is not None)
    samples = np.empty((rows, width, count))
    np.concatenate([part.transpose(1, 2, 0) for part in parts.values()], axis=1, out=samples)
    entry = np.arange(rows * width)
    varies = entry % width < random_count
    A = csr(np.full(varies.sum(), sign), np.tile(covered, rows), pointers(varies), B.shape[1])
    flat = frozen(samples.reshape(-1, count))
    form = make_form(flat, entry // width, entry, A, sign * ~varies, _signed(B, sign), sign * b, norm)
    fixed = {"B": None if open_ended else B, "b": b, "variables": None if variables is None else covered}
    return Statement(form, flat, shape, tuple(parts), fixed, open_ended, None, *labels)


def state_affine(samples: Any, A: Any, a: Any, B: Any, b: Any, sign: float, norm: float) -> Statement:
    """The rows share one random vector."""
    array = _samples("samples", samples, (1, 2), "(N, d)")
    dimension = array.size // len(array)
    if A is None and a is None:
        raise InputError("an affine chance constraint needs A, a or both, to say how the samples enter its rows")
    tensor = None if A is None else _tensor(A, dimension)
    shifts = sparse.csr_array((tensor.shape[0], dimension)) if tensor and a is None else as_matrix("a", a)
    rows = tensor.shape[0] if tensor else shifts.shape[0]
    if shifts.shape != (rows, dimension) or not rows:
        raise InputError(f"a must have shape (I, d) = ({rows or 'I'}, {dimension}), got {shifts.shape}")
    entries = entry_labels(samples) if array.ndim == 2 else []
    require_one_order(samples=entries, a=entry_labels(a), A=line_labels(A[0] if isinstance(A, list | tuple) else A))
    require_one_order(A=entry_labels(A), B=entry_labels(B))
    require_one_order(
        b=line_labels(b), **{name: line_labels(each) for name, each in (("a", a), ("B", B)) if not is_series(each)}
    )
    statement = affine_statement(
        array, tensor, shifts, *_certain_part(B, b, rows, tensor.shape[2] if tensor else None, "A"), sign, norm
    )
    return replace(statement, entry_labels=entries, variable_labels=entry_labels(B) or entry_labels(A))


def affine_statement(
    samples: Array, A: Tensor | None, a: Sparse, B: Sparse, b: Array, sign: float, norm: float
) -> Statement:
    """The same from arguments that are known to be valid. Memory follows their non-zeros."""
    flat = frozen(np.array(samples.reshape(len(samples), -1).T, order="C"))
    dimension, width = len(flat), B.shape[1]
    keys = owners(a.indptr).astype(np.int64) * dimension + a.indices
    if A is None:
        shifts, matrix = a.data, csr(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(len(keys) + 1, np.int32), width)
    else:
        keys, place = np.unique(np.r_[keys, A.row.astype(np.int64) * dimension + A.coordinate], return_inverse=True)
        shifts = np.bincount(place[: a.nnz], a.data, len(keys))
        matrix = sparse.csr_array((sign * A.values, (place[a.nnz :], A.variable)), (len(keys), width))
    form = make_form(flat, keys // dimension, keys % dimension, matrix, sign * shifts, _signed(B, sign), sign * b, norm)
    return Statement(form, flat, samples.shape[1:], ("samples",), {"A": A, "a": a, "B": B, "b": b})


def with_scale(statement: Statement, scale: Array) -> Statement:
    """The statement whose form measures each entry in its own unit. An entry of scale 0 must be constant."""
    form = statement.form
    typical = 0 if statement.weights is None else statement.weights.argmax()
    values = np.where(scale == 0, form.samples[:, typical], 0.0)[form.coordinate]
    by_row = csr(values, np.arange(len(values)), form.pointer, len(values))
    factors = scale[form.coordinate]
    A, B = scaled_lines(form.A, factors).copy(), sparse.csr_array(form.B - by_row @ form.A)
    A.eliminate_zeros()
    samples = frozen(form.samples / np.where(scale > 0, scale, 1.0)[:, None])
    scaled = make_form(
        samples, owners(form.pointer), form.coordinate, A, form.a * factors, B, form.b - by_row @ form.a, 2
    )
    return replace(statement, form=replace(scaled, exponent=form.exponent), scale=scale, unscaled_form=form)


def _signed(matrix: Sparse, sign: float) -> Sparse:
    return matrix if sign > 0 else -matrix


def _samples(name: str, value: Any, dimensions: tuple[int, ...], expected: str) -> Array:
    array = as_array(name, value)
    if array.ndim and not len(array):
        raise InputError(f"{name} holds no samples; expected at least one")
    if array.ndim not in dimensions or not array.size:
        raise InputError(f"{name} must have shape {expected}, with one sample per line; got {array.shape}")
    return array


def _covered_variables(variables: Any, count: int) -> Array:
    if not count:
        raise InputError("variables says which variables the coefficients cover, so it needs coefficients")
    indices = np.atleast_1d(as_array("variables", variables))
    if np.asarray(variables).dtype == bool or (indices != np.round(indices)).any() or (indices < 0).any():
        raise InputError("variables must be indices of variables: whole numbers, 0 or more")
    if indices.shape != (count,):
        raise InputError(f"variables must have shape ({count},), one index per coefficient; got {indices.shape}")
    if len(np.unique(indices)) < count:
        raise InputError("variables must be distinct")
    return indices.astype(np.int64)


def _tensor(A: Any, dimension: int) -> Tensor:
    if isinstance(A, Tensor):
        tensor = A
    elif sparse.issparse(A) and A.ndim == 3:
        tensor = _sparse_tensor(A)
    elif sparse.issparse(A) or (isinstance(A, list | tuple) and any(map(sparse.issparse, A))):
        tensor = _listed_tensor([A] if sparse.issparse(A) else A, dimension)
    else:
        array = as_array("A", A)
        if array.ndim not in (2, 3) or not array.size:
            raise InputError(f"A must have shape (I, d, n) with d = {dimension}, got {array.shape}")
        array = array.reshape(-1, *array.shape[-2:])
        row, coordinate, variable = np.nonzero(array)
        tensor = Tensor(array.shape, row, coordinate, variable, array[row, coordinate, variable])
    if tensor.shape[1] != dimension:
        expected, got = (dimension, tensor.shape[2]), tensor.shape[1:]
        raise InputError(f"A[0] must have shape (d, n) = {expected} to match samples, got {got}")
    return tensor


def _sparse_tensor(A: Any) -> Tensor:
    row, coordinate, variable = A.coords
    keys, line = np.unique(row.astype(np.int64) * A.shape[1] + coordinate, return_inverse=True)
    matrix = as_matrix("A", sparse.coo_array((A.data, (line, variable)), (max(len(keys), 1), A.shape[2])))
    row, coordinate = np.divmod(keys[owners(matrix.indptr)], A.shape[1])
    return Tensor(A.shape, row, coordinate, matrix.indices, matrix.data)


def _listed_tensor(matrices: Any, dimension: int) -> Tensor:
    parts, width = [], None
    for row, given in enumerate(matrices):
        matrix = as_matrix(f"A[{row}]", given)
        width = width or matrix.shape[1]
        if matrix.shape != (dimension, width):
            raise InputError(
                f"A[{row}] must have shape (d, n) = {dimension, width} to match samples, got {matrix.shape}"
            )
        parts.append((np.full(matrix.nnz, row), owners(matrix.indptr), matrix.indices, matrix.data))
    return Tensor((len(parts), dimension, width or 0), *map(np.concatenate, zip(*parts)))


def _certain_part(B: Any, b: Any, rows: int, width: int | None, other: str) -> tuple[Sparse, Array]:
    if B is None and width is None:
        raise InputError(f"B is needed when {other} is not given: without either, no row depends on x")
    matrix = sparse.csr_array((rows, width)) if B is None else as_matrix("B", B)
    if matrix.shape != (rows, width or matrix.shape[1]):
        raise InputError(f"B must have shape (I, n) = ({rows}, {width or 'n'}), got {matrix.shape}")
    return matrix, as_vector("b", b, rows, "row")
