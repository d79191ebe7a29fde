"""A sum of maxima of pieces, and its steepest slope (see spec/formulations.md)."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from drccp_ir.arrays import Array, gather_segments, owners, pointers, reduce_segments
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import segment_norms
from drccp_ir.tolerances import SUM_ERROR

MOST_CHOICES = 1024  # of one piece from each of several terms, that are listed


class TooManyChoices(Exception):
    """The terms share random entries in a way that has no small exact form."""


@dataclass(frozen=True, eq=False)
class Maxima:
    """Term k is the largest of the pieces ``pointer[k]:pointer[k + 1]``. A piece is a row's negated slack."""

    form: Form
    pointer: Array

    @property
    def term_count(self) -> int:
        return len(self.pointer) - 1

    def by_term(self, operation: np.ufunc, values: Array) -> Array:
        lengths = np.diff(self.pointer)
        if (lengths == lengths[0]).all():  # several times as fast
            return operation.reduce(values.reshape(self.term_count, lengths[0], -1), axis=1)
        return reduce_segments(operation, values, self.pointer)

    def shared_out(self, values: Array, largest: Array, shares: Array) -> Array:
        """Each sample's share, put on each term's largest piece. Pieces that tie split it. Overwrites ``values``."""
        lengths = np.diff(self.pointer)
        if (lengths != lengths[0]).any():
            term = owners(self.pointer)
            chosen = 1.0 * (values == largest[term])
            return np.asarray(chosen * (shares / self.by_term(np.add, chosen))[term])
        # In place, as fresh arrays of this size cost more than the arithmetic.
        by_term = values.reshape(self.term_count, lengths[0], -1)
        is_largest = by_term == largest[:, None]
        has_ties = np.count_nonzero(is_largest) > largest.size
        np.multiply(is_largest, shares / is_largest.sum(axis=1, keepdims=True) if has_ties else shares, out=by_term)
        return by_term.reshape(values.shape)

    @cached_property
    def places(self) -> tuple[Array, Array, Array]:
        """The distinct (term, coordinate): each entry's place, each place's coordinate, and whether a piece lacks
        it.
        """
        term = owners(self.pointer)[owners(self.form.pointer)].astype(np.int64)
        dimension = len(self.form.samples)
        keys, place, counts = np.unique(
            term * dimension + self.form.coordinate, return_inverse=True, return_counts=True
        )
        return place, keys % dimension, counts < np.diff(self.pointer)[keys // dimension]

    def entry_slopes(self, gradient: Array) -> Array:
        """How steeply the sum can rise along each coordinate (first line), and against it (second line)."""
        place, coordinate, is_lacking = self.places
        steepest = np.tile(np.where(is_lacking, 0.0, -np.inf), (2, 1))
        for line, sign in zip(steepest, (1.0, -1.0)):
            np.maximum.at(line, place, sign * gradient)
        return np.array([np.bincount(coordinate, line, len(self.form.samples)) for line in steepest])


def separated(maxima: Maxima, *, as_one: bool = False, slopes_only: bool = False) -> Maxima:
    """The same sum, in terms that share no random entry. Each piece of a new term is a choice of old ones.

    ``as_one`` puts every random entry into one term. With ``slopes_only`` a term may be cut down to its steepest
    choice.
    """
    form, lengths = maxima.form, np.diff(maxima.pointer)
    entry_row, dimension, count = owners(form.pointer), len(form.samples), maxima.term_count
    entry_term = owners(maxima.pointer)[entry_row]
    if count == 1:
        return maxima
    # Terms of one piece join no group. Each group takes their slope along its own coordinates.
    is_choice = lengths[entry_term] > 1
    ends = entry_term[is_choice], count + form.coordinate[is_choice] * (not as_one)
    labels = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (count + dimension,) * 2))[1]
    of_term, of_entry = labels[:count], labels[count + form.coordinate * (not as_one)]
    grouped = np.flatnonzero(lengths > 1)
    choices: list[tuple[Array, Array]] = []  # whole pieces, and further entries
    sizes = []
    for label in np.unique(of_term[grouped]):
        terms, extra = grouped[of_term[grouped] == label], np.flatnonzero(~is_choice & (of_entry == label))
        listed = _choices(maxima, terms, extra, slopes_only)
        choices += [(pieces, np.r_[gather_segments(form.pointer, pieces)[1], extra]) for pieces in listed]
        sizes.append(len(listed))
    if (lengths == 1).any():
        rest = np.flatnonzero(~is_choice & ~np.isin(of_entry, of_term[grouped]))
        choices.append((maxima.pointer[:-1][lengths == 1], rest))
        sizes.append(1)
    return Maxima(_summed(form, choices), pointers(np.array(sizes)))


def _choices(maxima: Maxima, terms: Array, extra: Array, slopes_only: bool) -> list[Array]:
    pieces = [range(*maxima.pointer[term : term + 2]) for term in terms]
    if len(terms) == 1 or math.prod(map(len, pieces)) <= MOST_CHOICES:
        return list(map(np.array, itertools.product(*pieces)))
    form, own = maxima.form, gather_segments(maxima.pointer, terms)[1]
    entries = np.r_[gather_segments(form.pointer, own)[1], extra]
    if not slopes_only or np.diff(form.A.indptr)[entries].any():
        raise TooManyChoices
    # With constant slopes, no choice is steeper than each coordinate at its steepest. One choice may attain that.
    gradient = np.where(np.isin(np.arange(len(form.a)), entries), form.a, 0.0)
    rising, falling = maxima.entry_slopes(gradient)
    most = np.maximum(rising, falling)
    along = gradient * np.where(rising >= falling, 1.0, -1.0)[form.coordinate]
    heights = reduce_segments(np.add, along, form.pointer)
    choice = np.array([each[int(heights[each.start : each.stop].argmax())] for each in pieces])
    chosen = np.r_[gather_segments(form.pointer, choice)[1], extra]
    attained = np.bincount(form.coordinate[chosen], form.a[chosen], len(most))
    if _norm(attained, form.exponent) < (1 - SUM_ERROR) * _norm(most, form.exponent):
        raise TooManyChoices
    return [choice]


def _summed(form: Form, choices: list[tuple[Array, Array]]) -> Form:
    """A row for each choice: the certain parts of its pieces, and the sum of its entries."""
    pieces, entries = (np.concatenate(each).astype(int) for each in zip(*choices))
    by_piece, by_entry = (pointers(np.array(list(map(len, each)))) for each in zip(*choices))
    dimension = len(form.samples)
    keys, place = np.unique(
        owners(by_entry).astype(np.int64) * dimension + form.coordinate[entries], return_inverse=True
    )
    of_entries = sparse.csr_array((np.ones(len(entries)), (place, entries)), (len(keys), len(form.a)))
    of_pieces = sparse.csr_array((np.ones(len(pieces)), pieces, by_piece), (len(choices), form.row_count))
    A, B = (sparse.csr_array(each).sorted_indices() for each in (of_entries @ form.A, of_pieces @ form.B))
    a = of_entries @ form.a
    kept = np.flatnonzero((np.diff(A.indptr) > 0) | (a != 0))
    pointer = pointers(np.bincount(keys[kept] // dimension, minlength=len(choices)))
    return replace(
        form, pointer=pointer, coordinate=keys[kept] % dimension, A=A[kept], a=a[kept], B=B, b=of_pieces @ form.b
    )


def _norm(values: Array, exponent: float) -> float:
    return float(segment_norms(values, np.array([0, len(values)]), exponent)[0])


def steepest(maxima: Maxima, gradient: Array) -> float:
    """Of terms that share no entry: the dual norm of their own steepest slopes."""
    norms = segment_norms(gradient, maxima.form.pointer, maxima.form.exponent)
    return _norm(reduce_segments(np.maximum, norms, maxima.pointer), maxima.form.exponent)
