"""A chance constraint from terms in random entries and variables, as files and modelling languages state it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, Sparse, csr, pointers
from drccp_ir.errors import listed
from drccp_ir.model.chance import ChanceConstraint, assembled
from drccp_ir.model.metric import scaled
from drccp_ir.model.statements import Tensor, affine_statement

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


def terms_from_list(terms: Sequence[Term]) -> Terms:
    """Every row must have a term, if only a zero."""
    row, coordinate, variable, value = zip(*terms)
    return Terms(max(row) + 1, np.array(row), np.array(coordinate), np.array(variable), np.array(value, float))


def constraint_from_terms(
    terms: Terms, samples: Array, labels: Sequence[str], variable_count: int, settings: dict[str, Any], scale: Any
) -> tuple[ChanceConstraint, list[str]]:
    """The constraint on (N, d) samples whose entries have these labels, and the notes that it calls for."""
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
    statement, notes = scaled(affine_statement(samples, A, a, B, b, 1.0, settings["norm"]), scale, labels)
    return assembled(statement, settings), [
        *notes,
        *_unused_notes(terms.coordinate[random & (terms.value != 0)], labels, settings["name"]),
    ]


def _unused_notes(used: Array, labels: Sequence[str], name: str | None) -> list[str]:
    """For each parameter of which the rows use no entry. Its label is its name, then any index in brackets."""
    if len(np.unique(used)) == len(labels):
        return []
    owners = [label.rpartition("[")[0] if label.endswith("]") else label for label in labels]
    in_use = {owners[at] for at in np.unique(used)}
    unused = [owner for owner in dict.fromkeys(owners) if owner not in in_use]
    where = "a chance constraint" if name is None else f"the chance constraint {name!r}"
    return [f"{where} has samples of {listed(unused)}, but none of its rows depends on them"] if unused else []


def _added_up(rows: Array, columns: Array, values: Array, width: int) -> tuple[Array, Array, Array]:
    """In order, with each place once and no zeros. For one short row this is far quicker than scipy."""
    places, inverse = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    sums = np.bincount(inverse, values, len(places)).astype(float)
    return *np.divmod(places[sums != 0], width), sums[sums != 0]
