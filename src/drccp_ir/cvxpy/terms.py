"""The terms of expressions that are affine in the variables and in the random parameters.

Entries are numbered column by column, as CVXPY does. An affine atom that has no rule here is measured by its own
``numeric``, and that measurement is then tried at a random point.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, gather_segments, owners, pointers
from drccp_ir.cvxpy.copies import Columns, Randomness, current_value
from drccp_ir.cvxpy.leaves import described
from drccp_ir.errors import InputError
from drccp_ir.model.symbolic import ONE, Terms, added_terms, stacked_terms
from drccp_ir.tolerances import CHECK_ROOM


class NotAffine(Exception):
    """Its argument is the node at fault."""


def refuse(node: Any) -> Terms:
    raise NotAffine(node)


class Reader:
    """``on_curve`` gives terms that stand for an atom which is not affine, and ``part`` is named in messages."""

    def __init__(
        self, columns: Columns, random: Randomness, part: Any, on_curve: Callable[[Any], Terms] = refuse
    ) -> None:
        self._columns, self._random, self._part, self._on_curve = columns, random, part, on_curve
        self._known: dict[int, tuple[Any, Terms | None]] = {}  # holding a node keeps its id from being reused

    def terms(self, node: Any) -> Terms:
        if (terms := self._read(node)) is not None:
            return terms
        values = flat(self._value(node))
        used = np.flatnonzero(values)
        return Terms(node.size, used, np.full(len(used), ONE), np.full(len(used), ONE), values[used])

    def _value(self, node: Any) -> Any:
        value = current_value(node).value if isinstance(node, cp.Parameter) else node.value
        numbers = value.data if sparse.issparse(value) else np.asarray(value)
        if np.iscomplexobj(numbers):
            raise InputError(f"{described(self._part)} holds complex numbers, which are not supported")
        if np.isnan(numbers).any():
            raise InputError(f"{described(self._part)} holds NaN; expected a number in every place")
        return value

    def _read(self, node: Any) -> Terms | None:
        """None for a constant."""
        if id(node) not in self._known:
            self._random.require_plain(node, self._part)
            self._known[id(node)] = node, self._leaf(node) if not node.args else self._atom(node)
        return self._known[id(node)][1]

    def _leaf(self, node: Any) -> Terms | None:
        if isinstance(node, cp.Variable):
            return columns_as_terms(self._columns.places_of(node))
        if not isinstance(node, cp.Parameter):
            return None
        if not self._random.is_random(node):
            current_value(node)
            return None
        return self._random.terms_of(node)

    def _atom(self, node: Any) -> Terms | None:
        if not isinstance(node, AffAtom) or not node.is_atom_affine():
            if node.variables() or any(map(self._random.is_random, node.parameters())):
                return self._on_curve(node)
            if any(self._read(arg) is not None for arg in node.args):  # it hides its leaves, as suppfunc does
                raise NotAffine(node)
            return None
        varying = [at for at, arg in enumerate(node.args) if self._read(arg) is not None]
        if not varying:
            return None
        if isinstance(node, AddExpression):
            return added_terms([self._broadcast(arg, node.shape) for arg in node.args], node.size)
        if isinstance(node, NegExpression):
            terms = self.terms(node.args[0])
            return replace(terms, value=-terms.value)
        if isinstance(node, cp.multiply | DivExpression):
            return self._entry_by_entry(node, varying)
        if isinstance(node, MulExpression) and all(0 < arg.ndim <= 2 for arg in node.args):
            return self._matrix_product(node, varying)
        if isinstance(node, Sum):
            terms, shape = self.terms(node.args[0]), node.args[0].shape
            sums = numbered(np.zeros(shape, dtype=bool).any(axis=node.axis, keepdims=True).shape)
            return replace(terms, row_count=node.size, row=flat(np.broadcast_to(sums, shape))[terms.row])
        return self._measured(node, varying)

    def _broadcast(self, node: Any, shape: tuple[int, ...]) -> Terms:
        terms = self.terms(node)
        return terms if node.shape == shape else taken(terms, flat(np.broadcast_to(numbered(node.shape), shape)))

    def _entry_by_entry(self, node: Any, varying: list[int]) -> Terms:
        is_division = isinstance(node, DivExpression)
        if is_division and 1 in varying:
            return self._on_curve(node)
        if len(varying) == 2:
            every = np.arange(node.size)
            return self._product(
                node,
                self._broadcast(node.args[0], node.shape),
                self._broadcast(node.args[1], node.shape),
                (every, every, every),
                1.0,
            )
        terms = self._broadcast(node.args[varying[0]], node.shape)
        other = self._value(node.args[1 - varying[0]])
        factors = flat(np.broadcast_to(dense(other), node.shape))[terms.row]
        with np.errstate(divide="ignore", invalid="ignore"):  # the caller refuses what is not finite
            return replace(terms, value=terms.value / factors if is_division else terms.value * factors)

    def _matrix_product(self, node: Any, varying: list[int]) -> Terms:
        left, right = node.args
        inner = left.shape[-1]
        height, width = left.size // inner, right.size // inner
        if varying == [1]:
            matrix = as_sparse(self._value(left), (height, inner))
            return self.terms(right).mapped(matrix if width == 1 else sparse.kron(sparse.eye_array(width), matrix))
        if varying == [0]:
            matrix = as_sparse(self._value(right), (inner, width)).T
            return self.terms(left).mapped(matrix if height == 1 else sparse.kron(matrix, sparse.eye_array(height)))
        line, middle, column = np.indices((height, inner, width)).reshape(3, -1)
        pairs = line + height * column, line + height * middle, middle + inner * column
        return self._product(node, self.terms(left), self.terms(right), pairs, 1.0)

    def _product(self, node: Any, left: Terms, right: Terms, pairs: tuple[Array, ...], factors: Array | float) -> Terms:
        """Entry pairs[0] gains the factor times entry pairs[1] of the left and pairs[2] of the right."""
        first = taken(left, pairs[1])
        second = taken(right, pairs[2][first.row])
        first = first.take(second.row)
        both = [(getattr(first, name) != ONE) & (getattr(second, name) != ONE) for name in ("coordinate", "variable")]
        if ((both[0] | both[1]) & (first.value * second.value != 0)).any():
            return self._on_curve(node)
        coordinate, variable = (
            np.where(one == ONE, other, one)
            for one, other in ((first.coordinate, second.coordinate), (first.variable, second.variable))
        )
        values = first.value * second.value * np.broadcast_to(factors, len(pairs[0]))[first.row]
        return Terms(node.size, pairs[0][first.row], coordinate, variable, values)

    def _measured(self, node: Any, varying: list[int]) -> Terms:
        args, starts = node.args, pointers(np.array([node.args[at].size for at in varying]))
        constants = {at: dense(self._value(arg)) for at, arg in enumerate(args) if at not in varying}

        def at_values(values: Array, others: Mapping[int, Array] = constants) -> Array:
            given = {
                at: values[start : start + args[at].size].reshape(args[at].shape, order="F")
                for at, start in zip(varying, starts)
            }
            found = flat(node.numeric([given[at] if at in given else others[at] for at in range(len(args))]))
            if np.iscomplexobj(found) or found.shape != (node.size,):
                raise NotAffine(node)
            return found.astype(float)

        count, inner = int(starts[-1]), stacked_terms([self.terms(args[at]) for at in varying])
        trial, at_zero = np.random.default_rng(0).uniform(-2, 2, count), at_values(np.zeros(count))
        used, tried = np.flatnonzero(at_zero), at_values(trial)
        offset = Terms(node.size, used, np.full(len(used), ONE), np.full(len(used), ONE), at_zero[used])

        def agrees(predicted: Array) -> bool:
            return bool(
                np.allclose(
                    predicted + at_zero, tried, 0.0, CHECK_ROOM * np.abs(tried[np.isfinite(tried)]).max(initial=0.0)
                )
            )

        # Most such atoms only rearrange entries, which one call shows.
        sources = np.clip(
            at_values(np.arange(1.0, count + 1), {at: 0 * np.isfinite(each) for at, each in constants.items()}),
            0,
            count,
        ).astype(int)
        if agrees(np.append(0.0, trial)[sources]):
            rows = np.flatnonzero(sources)
            terms = taken(inner, sources[rows] - 1)
            return added_terms([replace(terms, row=rows[terms.row]), offset], node.size)
        matrix = _jacobian(lambda unit: at_values(unit) - at_zero, count)
        if agrees(matrix @ trial):
            return added_terms([inner.mapped(matrix), offset], node.size)
        if len(varying) != 2:
            raise NotAffine(node)
        size = int(starts[1])

        def beside_first(first: int, others: Array) -> Array:
            return at_values(np.r_[np.eye(1, size, first)[0], others])

        blocks = [_jacobian(partial(beside_first, first), count - size) for first in range(size)]
        tensor = sparse.hstack(blocks).tocoo()
        pairs = tensor.row, *np.divmod(tensor.col, count - size)
        if not agrees(np.bincount(pairs[0], tensor.data * trial[pairs[1]] * trial[size + pairs[2]], node.size)):
            raise NotAffine(node)
        return self._product(node, self.terms(args[varying[0]]), self.terms(args[varying[1]]), pairs, tensor.data)


def _jacobian(linear: Callable[[Array], Array], count: int) -> Sparse:
    columns = [
        (np.flatnonzero(values), values[values != 0])
        for values in (linear(np.eye(1, count, at)[0]) for at in range(count))
    ]
    rows, values = map(np.concatenate, zip(*columns))
    return sparse.csc_array(
        (values, rows, pointers(np.array([len(each) for each, _ in columns]))), (len(linear(np.zeros(count))), count)
    )


def columns_as_terms(places: Array) -> Terms:
    return Terms(places.size, np.arange(places.size), np.full(places.size, ONE), flat(places), np.ones(places.size))


def taken(terms: Terms, rows: Array) -> Terms:
    """These rows, in this order."""
    order = np.argsort(terms.row, kind="stable")
    pointer, source = gather_segments(pointers(np.bincount(terms.row, minlength=terms.row_count)), rows)
    return replace(terms.take(order[source]), row_count=len(rows), row=owners(pointer))


def numbered(shape: tuple[int, ...]) -> Array:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F")


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def flat(value: Any) -> Array:
    return dense(value).ravel(order="F")


def as_sparse(value: Any, shape: tuple[int, int]) -> Sparse:
    return sparse.csc_array(value.reshape(shape) if sparse.issparse(value) else np.reshape(value, shape), dtype=float)
