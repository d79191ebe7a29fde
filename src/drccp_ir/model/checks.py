"""Turning arguments into private arrays, with errors that name the argument."""

import numbers
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse
from drccp_ir.errors import InputError, argument
from drccp_ir.model.labels import require_alike_items


def as_array(name: str, value: Any, *, allow_infinite: bool = False) -> Array:
    """The value as floats. This may be the user's own array: copy it before keeping it."""
    if sparse.issparse(value):
        raise InputError(f"{name} must be a dense array, got a sparse matrix")
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; expected a number in every place")
    require_alike_items(name, value)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        place = np.unravel_index(bad.argmax(), array.shape)
        label = f"{name}[{', '.join(map(str, place))}]" if place else name
        expected = "a number" if allow_infinite else "a finite number"
        raise InputError(f"{label} is {'NaN' if np.isnan(array[place]) else 'infinite'}; expected {expected}")
    return array


def as_vector(name: str, value: Any, length: int, per: str, *, allow_infinite: bool = False) -> Array:
    """A new array from a scalar, or from one value per ``per``."""
    array = as_array(name, value, allow_infinite=allow_infinite)
    if array.shape not in ((), (1,), (length,)):
        raise InputError(f"{name} must be a scalar or have shape ({length},), one value per {per}; got {array.shape}")
    return np.full(length, array)


def as_point(name: str, value: Any, length: int) -> Array:
    array = np.atleast_1d(as_array(name, value))
    if array.shape != (length,):
        raise InputError(f"{name} must have shape ({length},), one value per variable; got {array.shape}")
    return array


def as_matrix(name: str, value: Any) -> Sparse:
    """A new CSR matrix in canonical form. A vector is read as one row."""
    if not sparse.issparse(value):
        value = np.atleast_2d(as_array(name, value))
    elif value.ndim == 1:
        value = value.reshape(1, -1)
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, got shape {value.shape}")
    matrix = sparse.csr_array(value, copy=True)
    if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds NaN, infinite or complex entries; expected finite real numbers")
    matrix = matrix.astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def as_number(name: str, value: Any, expected: str, low: float = -np.inf, high: float = np.inf) -> float:
    """A real number in [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{argument(name)} must be {expected}, got {value!r}")
    # A float32 0.05 means 0.05, not the 0.0500000007 that widening would make of it.
    return float(str(value)) if isinstance(value, np.floating) else float(value)


def as_finite(name: str, value: Any, *, non_negative: bool = False) -> float:
    largest = float(np.finfo(float).max)
    expected = "a finite number" + (", zero or more" if non_negative else "")
    return as_number(name, value, expected, 0.0 if non_negative else -largest, largest)


def as_seconds(name: str, value: Any) -> float:
    return np.inf if value is None else as_number(name, value, "a number of seconds, zero or more, or None", 0)


def as_probability(name: str, value: Any) -> float:
    return as_number(name, value, "a number strictly between 0 and 1", 1e-300, float(np.nextafter(1, 0)))


def as_count(name: str, value: Any, least: int = 1) -> int:
    expected = f"a whole number, {least} or more"
    number = as_number(name, value, expected, least, 2.0**63)
    if not number.is_integer():
        raise InputError(f"{argument(name)} must be {expected}, got {value!r}")
    return int(number)


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | numbers.Integral) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, got {value!r}")
    return bool(value)
