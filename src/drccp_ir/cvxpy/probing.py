"""The terms of rows that are affine in variables and in random parameters, found by trying values of those."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, pointers
from drccp_ir.cvxpy.chance import Chance, described
from drccp_ir.cvxpy.copies import Columns, Randomness, copied, current_value, holds_number, rewritten
from drccp_ir.cvxpy.leaves import mirrors, structural_zeros
from drccp_ir.cvxpy.matrices import Tagged
from drccp_ir.errors import InputError
from drccp_ir.model.symbolic import ONE, Terms

_LARGE = 2.0**200  # probes are this large, so that a coefficient's certain part rounds away, and nothing else does
_AGREEMENT = 1e-9  # relative, between a probe and what the terms found so far predict for it
_STRIDES = (1, 3, 11, 37, 127, 509, 2039)  # primes, so that no regular pattern of entries falls into one class
_PROBES_PER_CLASS = 3
_FEW_ENTRIES = 32  # up to here, one probe each is cheaper than compiling the rows another way
_ENTRIES_PER_ROW_OBJECT = 50  # with more, CVXPY's cache of the parameters' effect costs more than it saves
Found = tuple[Array, Array, Array]  # places in the rows' matrix, random entries, and coefficients
Probe = Callable[[Array], Sparse]


def chance_terms(chance: Chance, columns: Columns, random: Randomness) -> Terms:
    try:
        return _within_attributes(_probed_terms(chance, columns, random), chance)
    except InputError:
        raise
    except Exception as error:  # an atom that we have never met may fail in any way
        reason = f"{type(error).__name__}: {error}"
        raise InputError(
            f"{described(chance)} is not supported, as CVXPY cannot reduce it to rows ({reason})"
        ) from None


def _within_attributes(terms: Terms, chance: Chance) -> Terms:
    """A structural zero is certain, and the two halves of a symmetric matrix move together."""
    starts = pointers(np.array([each.size for each in chance.random]))
    is_zero = np.concatenate([*(np.ravel(structural_zeros(each)) for each in chance.random), [False]])
    mirror = np.concatenate([*(start + mirrors(each) for start, each in zip(starts, chance.random)), [ONE]])
    kept = np.flatnonzero(~is_zero[terms.coordinate])
    is_paired = mirror[terms.coordinate] != terms.coordinate
    source = np.r_[kept, kept[is_paired[kept]]]
    coordinate = np.r_[terms.coordinate[kept], mirror[terms.coordinate[kept[is_paired[kept]]]]]
    values = np.where(is_paired, terms.value / 2, terms.value)[source]
    return Terms(terms.row_count, terms.row[source], coordinate, terms.variable[source], values)


def _probed_terms(chance: Chance, columns: Columns, random: Randomness) -> Terms:
    stand_ins = {each.id: cp.Parameter(each.shape, name=each.name()) for each in chance.random}
    rows, dimension = _on_stand_ins(chance, columns, stand_ins, random), chance.samples.shape[1]
    tagged = Tagged(cp.Minimize(0), [cp.Zero(row) for row in rows], columns.places, columns.count)
    width, parameters = columns.count + 1, list(stand_ins.values())
    starts = pointers(np.array([each.size for each in parameters]))

    def matrix_at(values: Array) -> Sparse:
        for parameter, start in zip(parameters, starts):
            parameter.value = values[start : start + parameter.size].reshape(parameter.shape)
        return _affine_matrix(tagged, width, caches=dimension <= _ENTRIES_PER_ROW_OBJECT * len(rows))

    certain = matrix_at(np.zeros(dimension))
    if not np.isfinite(certain.data).all():
        raise InputError(f"{described(chance)} holds a number that is not finite")

    def probe(values: Array) -> Sparse:
        return (matrix_at(_LARGE * values) - certain) / _LARGE

    places, values = _entries(certain)
    found = [(places, np.full(len(places), ONE), values)]
    open_places = _entries(probe(np.random.default_rng(0).uniform(1, 2, (dimension,))))[0]
    for stride in _STRIDES:
        if not len(open_places) or stride * _PROBES_PER_CLASS >= dimension:
            break
        settled, open_places = _by_ratios(probe, dimension, stride, open_places)
        found.append(settled)
        is_constant = open_places % width == width - 1
        if is_constant.any() and dimension > _FEW_ENTRIES:
            found.append(_constant_terms(rows, parameters, open_places[is_constant], width))
            open_places = open_places[~is_constant]
    for entry in range(dimension) if len(open_places) else ():
        values = _values_at(probe(np.eye(1, dimension, entry)[0]), open_places)
        found.append((open_places[values != 0], np.full(np.count_nonzero(values), entry), values[values != 0]))
    places, coordinates, values = map(np.concatenate, zip(*found))
    row, variable = np.divmod(places, width)
    return Terms(certain.shape[0], row, coordinates, np.where(variable == columns.count, ONE, variable), values)


def _on_stand_ins(chance: Chance, columns: Columns, stand_ins: dict[int, Any], random: Randomness) -> list[Any]:
    done: dict[int, Any] = {}

    def replacement(node: Any) -> Any:
        random.require_plain(node, row)
        if isinstance(node, cp.Variable):
            return columns.stand_ins[node.id]
        if isinstance(node, cp.Parameter):
            if random.is_random(node) and node.id not in stand_ins:
                raise InputError(
                    f"{described(row)} holds the random parameter {node.name()}, "
                    "but its own chance constraint has no samples of it"
                )
            return stand_ins[node.id] if node.id in stand_ins else current_value(node)
        if isinstance(node, cp.cumsum) and node.ndim in (1, 2):  # CVXPY would give it columns of its own
            return _running_sums(rewritten(node.args[0], replacement, done), node.axis)
        if isinstance(node, cp.kron):  # CVXPY cannot follow a parameter through it
            return _kronecker(*(rewritten(arg, replacement, done) for arg in node.args))
        return None

    rows = []
    for row, expression in zip(chance.rows, chance.args):
        rows.append(copied(row, expression, replacement, done))
        if holds_number(rows[-1], np.isinf):
            raise InputError(f"{described(row)} holds a number that is not finite")
        if rows[-1].is_complex() or not cp.Zero(rows[-1]).is_dcp(dpp=True):
            raise InputError(
                f"{described(row)} must be affine in the variables, and affine in the random parameters. "
                "It may multiply a random parameter by a variable, but not by another random parameter."
            )
    return rows


def _kronecker(left: Any, right: Any) -> Any:
    rows, columns = (np.divmod(np.arange(outer * inner), inner) for outer, inner in zip(left.shape, right.shape))
    return cp.multiply(left[rows[0], :][:, columns[0]], right[rows[1], :][:, columns[1]])


def _running_sums(terms: Any, axis: int | None) -> Any:
    terms = cp.vec(terms, order="C") if axis is None else terms
    triangle = sparse.csc_array(np.tri(terms.shape[axis or 0]))
    return triangle @ terms if (axis or 0) % terms.ndim == 0 else terms @ triangle.T


def _affine_matrix(tagged: Tagged, width: int, *, caches: bool) -> Sparse:
    """The rows' coefficients, with their constants as the last column."""
    form = tagged.conic_form(caches=caches)
    if form.A.shape[1] != width - 1:
        raise ValueError("an atom needs variables of its own")
    return form.sign * sparse.csr_array(sparse.hstack([form.A[: form.zeros], -form.b[: form.zeros, None]]))


def _entries(matrix: Sparse) -> tuple[Array, Array]:
    """Places, counted along the rows and ascending, and values."""
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    return entries.row.astype(np.int64) * matrix.shape[1] + entries.col, entries.data


def _values_at(matrix: Sparse, places: Array) -> Array:
    own, values = _entries(matrix)
    at = np.searchsorted(own, places)
    return np.where(np.append(own, -1)[at] == places, np.append(values, 0.0)[at], 0.0)


def _by_ratios(probe: Probe, dimension: int, stride: int, places: Array) -> tuple[Found, Array]:
    """The terms of the places that depend on at most one entry of each class modulo ``stride``, and the other places.

    Such a place's value at ξ = (1, 2, ...), over its value at ξ = (1, 1, ...), is the entry's number.
    """
    numbers, trial = np.arange(dimension) + 1.0, np.random.default_rng(stride).uniform(1, 2, dimension)
    settled, parts = np.ones(len(places), bool), []
    for first in range(stride):
        chosen = np.arange(dimension) % stride == first
        plain, numbered, tried = (_values_at(probe(chosen * each), places) for each in (1.0, numbers, trial))
        entry = np.clip(np.rint(numbered / np.where(plain == 0, np.inf, plain)) - 1, 0, dimension - 1).astype(int)
        for predicted, seen in ((plain * numbers[entry], numbered), (plain * trial[entry], tried)):
            settled &= np.abs(predicted - seen) <= _AGREEMENT * np.abs(seen)
        parts.append((np.flatnonzero(plain), entry[plain != 0], plain[plain != 0]))
    at, entry, value = map(np.concatenate, zip(*parts))
    return (places[at[settled[at]]], entry[settled[at]], value[settled[at]]), places[~settled]


def _constant_terms(rows: Sequence[Any], parameters: Sequence[Any], places: Array, width: int) -> Found:
    """The terms with no variable, all at once: the parameters become variables, and the variables zero."""
    swapped = {each.id: cp.Variable(each.shape) for each in parameters}
    numbering, done = Columns(list(swapped.values())), dict[int, Any]()

    def replacement(node: Any) -> Any:
        if isinstance(node, cp.Parameter):
            return numbering.stand_ins[swapped[node.id].id]
        return cp.Constant(np.zeros(node.shape)) if isinstance(node, cp.Variable) else None

    zeros = [cp.Zero(rewritten(row, replacement, done)) for row in rows]
    tagged = Tagged(cp.Minimize(0), zeros, numbering.places, numbering.count)
    terms = _affine_matrix(tagged, numbering.count + 1, caches=False)[places // width][:, :-1].tocoo()
    return places[terms.row], terms.col, terms.data
