"""Atoms in chance rows and losses: maxima become the pieces that they abbreviate, and certain convex terms columns."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, pointers
from drccp_ir.cvxpy.copies import Columns, Randomness
from drccp_ir.cvxpy.leaves import described
from drccp_ir.cvxpy.terms import NotAffine, Reader, columns_as_terms, flat, numbered
from drccp_ir.errors import InputError
from drccp_ir.model.symbolic import ONE, Terms, stacked_terms
from drccp_ir.risk.maxima import MOST_CHOICES

Mix = list[tuple[int, float]]  # lines of the table, and their factors


@dataclass(frozen=True, eq=False)
class Bound:
    """A new variable that is at least a convex term, or at most a concave one."""

    variable: Any
    atom: Any

    @property
    def constraint(self) -> Any:
        if self.atom.is_affine():
            return self.variable == self.atom
        return self.variable >= self.atom if self.atom.is_convex() else self.variable <= self.atom


class Expander:
    """Reads one part. Each entry of a maximum stands in its terms as a variable below ONE, until it is expanded."""

    def __init__(self, columns: Columns, random: Randomness, part: Any, bounds: list[Bound] | None) -> None:
        """With ``bounds``, as for a chance row, a certain convex term gets a column and joins that list."""
        self._columns, self._random, self._part, self._bounds = columns, random, part, bounds
        self._reader = Reader(columns, random, part, self._on_curve)
        self._table: list[Terms] = []
        self._entries: list[tuple[float, Mix]] = []  # +1 for a maximum or −1 for a minimum, and what it is of
        self._signs: dict[int, float] = {}  # of the bounds' columns: +1 where the atom is convex
        self._within: dict[int, list[tuple[int, float]]] = {}

    def rows(self, expression: Any) -> tuple[Terms, Array]:
        """Rows that are all at most 0 exactly where the expression is, and the entry of it that each comes from."""
        lines = self._read(expression)
        if not self._entries:
            return self._checked(self._table[0]), lines
        options = [self._options(line, 1.0) for line in lines.tolist()]
        return self._combined(list(itertools.chain(*options))), np.repeat(
            np.arange(len(lines)), list(map(len, options))
        )

    def pieces(self, expression: Any) -> tuple[Terms, Array]:
        """The pieces of a scalar, and the term of each.

        The affine part joins a lone maximum, and is otherwise a term.
        """
        (line,) = self._read(expression).tolist()
        terms = [self._options_of_entry(entry, factor) for entry, factor in self._within.get(line, ())]
        if len(terms) == 1:
            terms = [[[(line, 1.0), *mix] for mix in terms[0]]]
        elif not terms or self._plain.value[self._plain.row == line].any():
            terms.append([[(line, 1.0)]])
        return self._combined(list(itertools.chain(*terms))), np.repeat(np.arange(len(terms)), list(map(len, terms)))

    def _read(self, expression: Any) -> Array:
        try:
            lines = flat(self._lines_of(expression))
        except NotAffine as fault:
            raise InputError(self._why_not(fault.args[0])) from None
        table = stacked_terms(self._table)
        self._plain = table.take(table.variable >= ONE)
        inner = table.take((table.variable < ONE) & (table.value != 0))
        if (inner.coordinate != ONE).any():
            raise InputError(
                f"{described(self._part)} multiplies a maximum by a random parameter, which need not be convex"
            )
        sums = sparse.coo_array(
            (inner.value, (inner.row, ONE - 1 - inner.variable)), (table.row_count, len(self._entries) + 1)
        )
        sums.sum_duplicates()
        for line, entry, factor in zip(sums.row.tolist(), sums.col.tolist(), sums.data.tolist()):
            self._within.setdefault(line, []).append((entry, factor))
        return lines

    def _lines_of(self, node: Any) -> Array:
        """Enter it in the table. The result has its shape."""
        terms = self._reader.terms(node)
        start = sum(each.row_count for each in self._table)
        self._table.append(terms)
        return start + numbered(node.shape)

    def _on_curve(self, node: Any) -> Terms:
        is_random = self._random.reaches(node)
        if self._bounds is not None and not is_random and (node.is_convex() or node.is_concave()):
            self._bounds.append(bound := Bound(cp.Variable(node.shape, name=f"_term{self._columns.count}"), node))
            places = self._columns.append(bound.variable)
            if not node.is_affine():
                self._signs |= dict.fromkeys(places.ravel().tolist(), 1.0 if node.is_convex() else -1.0)
            return columns_as_terms(places)
        if isinstance(node, cp.norm1) and self._bounds is None:
            return self._reader.terms(cp.sum(cp.abs(node.args[0]), axis=node.axis, keepdims=node.keepdims))
        if isinstance(node, cp.maximum | cp.minimum):
            lines = np.array([flat(np.broadcast_to(self._lines_of(arg), node.shape)) for arg in node.args]).T
        elif isinstance(node, cp.abs):
            lines = flat(self._lines_of(node.args[0]))[:, None]
        elif isinstance(node, cp.max | cp.min | cp.norm_inf):
            lines = self._lines_of(node.args[0])
            axes = tuple(range(lines.ndim)) if node.axis is None else tuple(np.atleast_1d(node.axis))
            lines = np.moveaxis(lines, axes, range(-len(axes), 0)).reshape(node.size, -1, order="F")
        else:
            raise NotAffine(node)
        sign, first = -1.0 if isinstance(node, cp.minimum | cp.min) else 1.0, len(self._entries)
        factors = (1.0, -1.0) if isinstance(node, cp.abs | cp.norm_inf) else (1.0,)
        self._entries += [(sign, list(itertools.product(own, factors))) for own in lines.tolist()]
        return columns_as_terms(ONE - 1 - np.arange(first, len(self._entries)))

    def _options(self, line: int, factor: float) -> list[Mix]:
        """factor·line is the largest of these."""
        inner = [self._options_of_entry(entry, factor * own) for entry, own in self._within.get(line, ())]
        if len(inner) > 1 and math.prod(map(len, inner)) > MOST_CHOICES:
            raise InputError(f"{described(self._part)} adds up maxima that stand for more than {MOST_CHOICES:,} rows")
        return [[(line, factor), *itertools.chain(*choice)] for choice in itertools.product(*inner)]

    def _options_of_entry(self, entry: int, factor: float) -> list[Mix]:
        sign, candidates = self._entries[entry]
        if sign * factor < 0:
            raise InputError(self._not_convex())
        return [mix for line, own in candidates for mix in self._options(line, factor * own)] if factor else [[]]

    def _combined(self, mixes: list[Mix]) -> Terms:
        lines, factors = np.array([each for mix in mixes for each in mix]).reshape(-1, 2).T
        pointer = pointers(np.array(list(map(len, mixes))))
        return self._checked(
            self._plain.mapped(
                sparse.csr_array((factors, lines.astype(int), pointer), (len(mixes), self._plain.row_count))
            )
        )

    def _checked(self, terms: Terms) -> Terms:
        if not np.isfinite(terms.value).all():
            raise InputError(f"{described(self._part)} holds a number that is not finite")
        held = terms.take(np.isin(terms.variable, list(self._signs)) & (terms.value != 0))
        if (held.coordinate != ONE).any() or (
            held.value * [self._signs[each] for each in held.variable.tolist()] < 0
        ).any():
            raise InputError(self._not_convex())
        return terms

    def _not_convex(self) -> str:
        return (
            f"{described(self._part)} is not convex: a maximum, an absolute value or another convex term must be added "
            "on the small side with a certain factor, and a minimum or a concave term on the large side"
        )

    def _why_not(self, node: Any) -> str:
        return (
            f"{described(self._part)} must be affine in the variables, and affine in the random parameters, but it "
            "holds "
            f"{type(node).__name__}. It may multiply a random parameter by a variable, but not by another random "
            "parameter; and it may hold abs, norm_inf, max, maximum, min and minimum where they keep it convex."
        )
