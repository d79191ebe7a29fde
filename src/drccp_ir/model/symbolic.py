"""Chance constraints and losses from terms in random entries and variables, as files and modelling languages state
it.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, gather_segments, owners, pointers
from drccp_ir.errors import InputError, listed
from drccp_ir.model.chance import ChanceConstraint, assembled, epsilon_notes
from drccp_ir.model.losses import Loss, LossSettings, assembled_loss
from drccp_ir.model.metric import scaled, weighted
from drccp_ir.model.statements import Statement, Tensor, affine_statement

ONE = -1  # in place of a coordinate or a variable: the term has no such factor
Term = tuple[int, int, int, float]  # row, coordinate, variable, value


@dataclass(frozen=True, eq=False)
class Terms:
    """Rows Σ value · ξ[coordinate] · x[variable] ≤ 0. Terms in the same place add up."""

    row_count: int
    row: Array
    coordinate: Array
    variable: Array
    value: Array

    def take(self, chosen: Array) -> "Terms":
        return Terms(
            self.row_count, self.row[chosen], self.coordinate[chosen], self.variable[chosen], self.value[chosen]
        )

    def mapped(self, matrix: Sparse) -> "Terms":
        """The rows matrix·rows."""
        columns = sparse.csc_array(matrix)
        pointer, source = gather_segments(columns.indptr, self.row)
        terms = self.take(owners(pointer))
        return replace(
            terms, row_count=matrix.shape[0], row=columns.indices[source], value=terms.value * columns.data[source]
        )


@dataclass(frozen=True, eq=False)
class Sampled:
    """The rows of a chance constraint, or the pieces of a loss.

    Their coordinates number a whole model's random entries.
    """

    label: str
    terms: Terms
    coordinates: Array  # of each column of the samples
    samples: Array
    labels: Sequence[str]  # of those columns
    scale: Any = None
    weights: Any = None


def terms_from_list(terms: Sequence[Term]) -> Terms:
    """Every row must have a term, if only a zero."""
    row, coordinate, variable, value = zip(*terms)
    return Terms(max(row) + 1, np.array(row), np.array(coordinate), np.array(variable), np.array(value, float))


def added_terms(parts: Sequence[Terms], row_count: int, starts: Iterable[int] | None = None) -> Terms:
    """Their sum; or with ``starts``, each part's rows from its own start on."""
    rows = [part.row + start for part, start in zip(parts, itertools.repeat(0) if starts is None else starts)]
    fields = ([getattr(part, name) for part in parts] for name in ("coordinate", "variable", "value"))
    return Terms(row_count, *map(np.concatenate, (rows, *fields)))


def stacked_terms(parts: Sequence[Terms]) -> Terms:
    starts = pointers(np.array([part.row_count for part in parts]))
    return added_terms(parts, int(starts[-1]), starts)


def certain_rows(terms: Terms, variable_count: int) -> tuple[Sparse, Array]:
    """(matrix, constants) of terms with no random entry."""
    varying = terms.variable != ONE
    matrix = sparse.csr_array(
        (terms.value[varying], (terms.row[varying], terms.variable[varying])), (terms.row_count, variable_count)
    )
    return matrix, np.bincount(terms.row[~varying], terms.value[~varying], terms.row_count).astype(float)


def constraint_from(part: Sampled, variable_count: int, settings: dict[str, Any]) -> tuple[ChanceConstraint, list[str]]:
    """The constraint, and the notes that it calls for."""
    statement, notes = _statement(part, variable_count, settings["norm"])
    return assembled(statement, settings), [*epsilon_notes(settings["epsilon"]), *notes]


def loss_from(part: Sampled, variable_count: int, settings: LossSettings) -> tuple[Loss, list[str]]:
    statement, notes = _statement(part, variable_count, settings.norm)
    return assembled_loss(statement, settings), [note for note in notes if "differ in norm" not in note]


def _statement(part: Sampled, variable_count: int, norm: float) -> tuple[Statement, list[str]]:
    samples, labels, terms = part.samples, part.labels, part.terms.take(part.terms.value != 0)
    order = np.argsort(part.coordinates)
    own = order[np.minimum(np.searchsorted(part.coordinates, terms.coordinate, sorter=order), len(order) - 1)]
    if ((part.coordinates[own] != terms.coordinate) & (terms.coordinate != ONE)).any():
        raise InputError(f"{part.label} depends, through a state, on random data of which it has no samples")
    terms = replace(terms, coordinate=np.where(terms.coordinate == ONE, ONE, own))
    count, dimension = terms.row_count, samples.shape[1]
    random, varying = terms.coordinate != ONE, terms.variable != ONE

    def matrix(chosen: Array, columns: Array, width: int, sign: float) -> Sparse:
        row, column, value = _added_up(terms.row[chosen], columns[chosen], sign * terms.value[chosen], width)
        return csr(value, column.astype(np.int32), pointers(np.bincount(row, minlength=count)).astype(np.int32), width)

    A = None
    if (both := random & varying).any():
        lines = terms.row[both].astype(np.int64) * dimension + terms.coordinate[both]
        distinct, line = np.unique(lines, return_inverse=True)
        line, variable, value = _added_up(line, terms.variable[both], terms.value[both], variable_count)
        A = Tensor((count, dimension, variable_count), *np.divmod(distinct[line], dimension), variable, value)
    a = matrix(random & ~varying, terms.coordinate, dimension, 1.0)
    B = matrix(~random & varying, terms.variable, variable_count, -1.0)
    b = 0.0 - np.bincount(terms.row[~random & ~varying], terms.value[~random & ~varying], count)
    statement, notes = scaled(
        weighted(affine_statement(samples, A, a, B, b, 1.0, norm), part.weights), part.scale, labels
    )
    return statement, [*notes, *_unused_notes(terms.coordinate[random], labels, part.label)]


def label_of(kind: str, name: str | None) -> str:
    return f"a {kind}" if name is None else f"the {kind} {name!r}"


def _unused_notes(used: Array, labels: Sequence[str], where: str) -> list[str]:
    """For each parameter of which the rows use no entry. Its label is its name, then any index in brackets."""
    if len(np.unique(used)) == len(labels):
        return []
    parameters = [label.rpartition("[")[0] if label.endswith("]") else label for label in labels]
    in_use = {parameters[at] for at in np.unique(used)}
    unused = [each for each in dict.fromkeys(parameters) if each not in in_use]
    return [f"{where} has samples of {listed(unused)}, but none of its rows depends on them"] if unused else []


def _added_up(rows: Array, columns: Array, values: Array, width: int) -> tuple[Array, Array, Array]:
    """In order, with each place once and no zeros. For one short row this is far quicker than scipy."""
    places, inverse = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    sums = np.bincount(inverse, values, len(places)).astype(float)
    return *np.divmod(places[sums != 0], width), sums[sums != 0]
