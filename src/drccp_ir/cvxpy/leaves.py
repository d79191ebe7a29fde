"""What CVXPY's attributes say of a variable's or a parameter's entries."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.tolerances import CHECK_ROOM

# An attribute that is in neither list is one that we do not know, and is refused.
_OF_ENTRIES = ("nonneg", "nonpos", "pos", "neg", "boolean", "integer", "bounds", "diag", "sparsity", "symmetric")
_OF_SAMPLES_ONLY = ("PSD", "NSD")
_LONGEST_DESCRIPTION = 120


def described(constraint: Any) -> str:
    text = " ".join(str(constraint).split())
    return f"`{text if len(text) <= _LONGEST_DESCRIPTION else text[:_LONGEST_DESCRIPTION] + '...'}`"


def require_known_attributes(leaf: Any) -> None:
    kind, known = (
        ("variable", _OF_ENTRIES) if isinstance(leaf, cp.Variable) else ("parameter", _OF_ENTRIES + _OF_SAMPLES_ONLY)
    )
    for name, value in leaf.attributes.items():
        if name not in known and value is not None and value is not False:
            raise InputError(f"the {kind} {leaf.name()} is {name}, which is not supported")


def declared(leaf: Any) -> tuple[Array, Array, Array]:
    """The lower bounds, the upper bounds and the integrality of its entries, row by row."""
    attributes = leaf.attributes
    lower, upper = np.full(leaf.shape, -np.inf), np.full(leaf.shape, np.inf)
    for target, side in zip((lower, upper), attributes.get("bounds") or ()):
        side = side.value if isinstance(side, cp.Expression) else side
        if side is not None:
            target[...] = side.toarray() if sparse.issparse(side) else side
    binary, zero = _marked(leaf, attributes["boolean"]), structural_zeros(leaf)
    lower = np.where(binary | bool(attributes["nonneg"] or attributes["pos"]), np.maximum(lower, 0.0), lower)
    upper = np.where(binary, np.minimum(upper, 1.0), upper)
    upper = np.minimum(upper, 0.0) if attributes["nonpos"] or attributes["neg"] else upper
    integer = binary | _marked(leaf, attributes["integer"])
    return np.where(zero, 0.0, lower).ravel(), np.where(zero, 0.0, upper).ravel(), np.ravel(integer)


def structural_zeros(leaf: Any) -> Array:
    if leaf.attributes["diag"]:
        return ~np.eye(leaf.shape[0], dtype=bool)
    pattern = leaf.attributes["sparsity"]
    return np.zeros(leaf.shape, dtype=bool) if pattern is False or pattern is None else ~_marked(leaf, pattern)


def mirrors(leaf: Any) -> Array:
    """For each entry, row by row, the one that must equal it, which is itself unless the matrix is symmetric."""
    places = np.arange(leaf.size).reshape(leaf.shape)
    is_symmetric = any(leaf.attributes[name] for name in ("symmetric", *_OF_SAMPLES_ONLY))
    return np.ravel(places.swapaxes(-1, -2) if is_symmetric else places)


def require_possible(parameter: Any, samples: Array) -> None:
    """Samples, one on each line, must be values that the parameter could have."""
    lower, upper, integer = declared(parameter)
    room = CHECK_ROOM * np.abs(samples).max()
    faults = {
        "is outside the sign, the bounds or the pattern of zeros that it is declared with": (samples < lower - room)
        | (samples > upper + room),
        "is not whole, as it is declared to be": integer & (np.abs(samples - np.round(samples)) > room),
        "is not symmetric, as it is declared to be": np.abs(samples - samples[:, mirrors(parameter)]) > room,
    }
    for name, sign in zip(_OF_SAMPLES_ONLY, (1.0, -1.0)):
        if parameter.attributes[name]:
            values = np.linalg.eigvalsh(sign * samples.reshape(-1, *parameter.shape))
            faults[f"is not {name}, as it is declared to be"] = (
                values.reshape(len(samples), -1) < -room * parameter.size
            )
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"samples of {parameter.name()}: sample {where.any(axis=1).argmax()} {fault}")


@contextmanager
def holding(leaves: Sequence[Any], values: Array) -> Iterator[None]:
    """While this lasts, the leaves have these values, row by row, whatever their attributes say."""
    before, start = [leaf._value for leaf in leaves], 0
    try:
        for leaf in leaves:
            leaf.save_value(np.array(values[start : start + leaf.size]).reshape(leaf.shape))
            start += leaf.size
        yield
    finally:
        for leaf, value in zip(leaves, before):
            leaf._value = value  # save_value would convert it again


def _marked(leaf: Any, marks: Any) -> Array:
    """An attribute is True, False, or the indices of some entries, with one sequence for each axis."""
    if isinstance(marks, bool | np.bool_) or marks is None:
        return np.full(leaf.shape, bool(marks))
    marked = np.zeros(leaf.shape or (1,), dtype=bool)
    marked[tuple(marks)] = True
    return marked.reshape(leaf.shape)
