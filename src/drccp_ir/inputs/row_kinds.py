"""What each row of a model is, given its tables and the marked variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array, owners
from drccp_ir.errors import InputError
from drccp_ir.inputs.marks import Marks
from drccp_ir.inputs.models.draft import Model
from drccp_ir.inputs.tables.table import Table


@dataclass(frozen=True, eq=False)
class RowKinds:
    """A row in none of these is certain."""

    tables: dict[int, Table]  # of each row that depends on random data, directly or through a state
    defining: list[int]  # the equalities that hold a state
    pieces: dict[int, list[int]]  # by term, the rows that bound it from below
    limits: list[int]  # the rows that bound a sum of terms from above
    chance: list[int]
    state_table: Table | None
    bounded_states: list[tuple[str, int]]  # with their names

    def by_row(self) -> dict[int, str]:
        pieces = [row for rows in self.pieces.values() for row in rows]
        kinds = {"uncertain": self.chance, "defining": self.defining, "piece": pieces, "limit": self.limits}
        return {row: name for name, rows in kinds.items() for row in rows}


def row_kinds(model: Model, tables: Sequence[Table], marks: Marks) -> RowKinds:
    rows, names = model.program.rows, model.program.names
    own = {row: table for table in tables for entry in table.entries for row in entry.rows}
    special = {*marks.states.tolist(), *marks.terms.tolist()}
    for table in tables:
        for entry, place in zip(table.entries, table.places):
            if entry.variable in special:
                raise InputError(
                    f"{place}: {names[entry.variable or 0]!r} is a state or a term, so neither it nor its "
                    "coefficient can have samples"
                )
    for row, products in model.products.items():
        for variable in np.intersect1d([term[:2] for term in products], np.r_[marks.states, marks.terms])[:1]:
            kind = "state" if variable in marks.states else "term"
            raise InputError(
                f"{model.place(row)}: the {kind} {names[variable]!r} is in a product, which is not supported"
            )
    has_side = np.isfinite(rows.lower) | np.isfinite(rows.upper)
    with_states = [row for row in _holders(model, marks.states) if has_side[row]]
    defining = [row for row in with_states if rows.lower[row] == rows.upper[row]]
    sources = list({id(own[row]): own[row] for row in defining if row in own}.values())
    if len(sources) > 1:
        raise InputError(
            f"the states depend on both {sources[0].path} and {sources[1].path}; join those into one table"
        )
    state_table = sources[0] if sources else tables[0] if len(marks.states) and tables else None
    for row in with_states if state_table is not None else ():
        assert state_table is not None
        if own.setdefault(row, state_table) is not state_table:
            raise InputError(
                f"{model.place(row)}: row {model.row_label(row)!r} holds a state, so its samples must be in "
                f"{state_table.path}"
            )
    pieces, limits = {int(term): list[int]() for term in marks.terms}, []
    for row in (row for row in _holders(model, marks.terms) if has_side[row]):
        if (term := _term_bounded_below(model, row, marks.terms, is_random=row in own)) is None:
            limits.append(row)
        else:
            pieces[term].append(row)
    taken = {*defining, *(row for each in pieces.values() for row in each)}
    program = model.program
    bounded = [
        (names[at], at) for at in marks.states.tolist() if np.isfinite([program.lower[at], program.upper[at]]).any()
    ]
    return RowKinds(own, defining, pieces, limits, [row for row in own if row not in taken], state_table, bounded)


def require_one_table_for_each_row(model: Model, tables: Sequence[Table]) -> None:
    """For a problem. Tables that are only inspected may overlap."""
    found: dict[int, Table] = {}
    for table in tables:
        for entry, place in zip(table.entries, table.places):
            for row in entry.rows:
                if (first := found.setdefault(row, table)) is not table:
                    raise InputError(
                        f"{place}: row {model.row_label(row)!r} already has samples in {first.path}. "
                        "All that enters one row must be in one table."
                    )


def _holders(model: Model, variables: Array) -> list[int]:
    rows = model.program.rows
    return np.unique(owners(rows.indptr)[np.isin(rows.indices, variables)]).tolist()


def _term_bounded_below(model: Model, row: int, terms: Array, *, is_random: bool) -> int | None:
    """None for a row that bounds a sum of terms from above."""
    rows = model.program.rows.take(np.array([row]))
    held, is_upper = np.isin(rows.indices, terms), np.isfinite(rows.upper[0])
    pushes_down = rows.values[held] > 0 if is_upper else rows.values[held] < 0
    if np.isfinite(rows.lower[0]) != is_upper:
        if pushes_down.all() and not is_random:
            return None
        if held.sum() == 1 and not pushes_down[0]:
            return int(rows.indices[held][0])
    raise InputError(
        f"{model.place(row)}: row {model.row_label(row)!r} holds the term "
        f"{model.program.names[rows.indices[held][0]]!r}. "
        "To stay convex, such a row must bound one term from below, or a sum of terms from above with no random data."
    )
