"""A Problem from a model and its tables of samples. Time and memory follow the non-zeros."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, Sparse
from drccp_ir.errors import InputError
from drccp_ir.inputs.models.curved import row_as_cone
from drccp_ir.inputs.models.draft import OBJECTIVE, Model, Product
from drccp_ir.inputs.tables.table import Table
from drccp_ir.model.curves import Cone
from drccp_ir.model.problem import Problem
from drccp_ir.model.quadratics import hessian
from drccp_ir.model.symbolic import ONE, Term, constraint_from_terms, terms_from_list


@dataclass(frozen=True, eq=False)
class Group:
    """The columns of a table, and the model's rows, that form one chance constraint."""

    name: str
    table: Table
    columns: list[int]
    rows: list[int]


def chance_groups(table: Table, own_names: list[str], individual: bool) -> list[Group]:
    columns, rows = dict[str, dict[int, None]](), dict[str, dict[int, None]]()  # as ordered sets
    for column, entry in enumerate(table.entries):
        for row in entry.rows:
            columns.setdefault(own_names[row], {})[column] = None
            rows.setdefault(own_names[row], {})[row] = None
    if individual or len(rows) == 1:
        return [Group(name, table, list(columns[name]), list(rows[name])) for name in rows]
    name = table.path.name.split(".")[0] or table.path.name
    every_row = [row for each in rows.values() for row in each]
    return [Group("samples" if name == "-" else name, table, list(range(len(table.entries))), every_row)]


def assemble(
    model: Model, tables: Sequence[Table], groups: Sequence[Group], settings: dict[str, Any], scale: str | None
) -> tuple[Problem, list[str]]:
    """The problem, and the notes that its constraints call for."""
    program, uncertain = model.program, _uncertain_rows(model, tables)
    quantities = [entry.variable for table in tables for entry in table.entries if entry.is_quantity]
    decisions = np.delete(np.arange(program.column_count), np.array(quantities, int))
    if not len(decisions):
        raise InputError(f"{model.path}: every variable has samples, so nothing is left to decide")
    renumbered = np.full(program.column_count, ONE)
    renumbered[decisions] = np.arange(len(decisions))
    chances, notes, places = [], [], renumbered.tolist()
    for group in groups:
        terms = terms_from_list(_group_terms(model, group, places))
        samples = group.table.samples[:, group.columns]
        labels = [group.table.headers[column] for column in group.columns]
        own = {**settings, "name": group.name}
        chance, remarks = constraint_from_terms(terms, samples, labels, len(decisions), own, scale)
        chances.append(chance)
        notes += remarks

    matrix = program.rows.matrix(program.column_count)[:, decisions]
    curved = [row for row in model.products if row != OBJECTIVE and row not in uncertain]
    linear = np.delete(np.arange(len(program.rows)), np.array([*uncertain, *curved], int))
    lower, upper = program.rows.lower, program.rows.upper
    objective = _renumbered(model.products.get(OBJECTIVE, []), places)
    bounds = program.lower[decisions], program.upper[decisions]
    cones = [
        _cone(model, row, matrix[[row]], bounds, places)
        for row in curved
        if np.isfinite([lower[row], upper[row]]).any()
    ]
    try:
        problem = Problem(
            program.cost[decisions],
            chance=chances,
            bounds=bounds,
            constraints=(matrix[linear], lower[linear], upper[linear]) if len(linear) else (),
            integrality=program.integer[decisions],
            maximize=program.maximize,
            offset=program.offset,
            names=[program.names[at] for at in decisions],
            quadratic=hessian(objective, len(decisions)) if objective else None,
            cones=cones,
        )
    except InputError as error:  # the reader has checked all but the objective's curvature
        raise InputError(f"{model.place(OBJECTIVE)}: the objective's {error}") from None
    return problem, notes


def _uncertain_rows(model: Model, tables: Sequence[Table]) -> set[int]:
    owners: dict[int, Table] = {}
    for table in tables:
        for entry, place in zip(table.entries, table.places):
            for row in entry.rows:
                if (first := owners.setdefault(row, table)) is not table:
                    raise InputError(
                        f"{place}: row {model.row_label(row)!r} already has samples in {first.path}. "
                        "All that enters one row must be in one table."
                    )
    return set(owners)


def _group_terms(model: Model, group: Group, places: list[int]) -> list[Term]:
    """Terms of rows that must be at most 0, one for each finite side."""
    quantities: dict[int, int] = {}
    replaced: dict[int, dict[int | None, int]] = {row: {} for row in group.rows}
    for coordinate, column in enumerate(group.columns):
        entry = group.table.entries[column]
        if entry.is_quantity and entry.variable is not None:
            quantities[entry.variable] = coordinate
        for row in () if entry.is_quantity else entry.rows:
            replaced[row][entry.variable] = coordinate
    rows, terms, count = model.program.rows, list[Term](), 0
    for row in group.rows:
        body = _row_terms(model, row, replaced[row], quantities, places)
        for sign, side in ((1.0, rows.upper[row]), (-1.0, rows.lower[row])):
            if abs(side) < np.inf:
                terms += [(count, coordinate, variable, sign * value) for coordinate, variable, value in body]
                right = replaced[row].get(None)
                terms.append((count, ONE, ONE, -sign * side) if right is None else (count, right, ONE, -sign))
                count += 1
    return terms


def _row_terms(
    model: Model, row: int, replaced: dict[int | None, int], quantities: dict[int, int], places: list[int]
) -> list[tuple[int, int, float]]:
    """(coordinate, decision, coefficient) of the row's left-hand side."""
    rows, names = model.program.rows, model.program.names

    def refusal(cause: str) -> InputError:
        return InputError(f"{model.place(row)}: row {model.row_label(row)!r} {cause}")

    part = slice(rows.indptr[row], rows.indptr[row + 1])
    terms = [
        (quantities.get(variable, ONE), places[variable], value)
        for variable, value in zip(rows.indices[part].tolist(), rows.values[part].tolist())
        if variable not in replaced
    ]
    for variable, coordinate in replaced.items():
        if variable is not None and places[variable] == ONE:
            raise refusal(f"has samples both of {names[variable]!r} and of its coefficient")
        if variable is not None:
            terms.append((coordinate, places[variable], 1.0))
    for one, other, value in model.products.get(row, ()):
        random, decision = (one, other) if one in quantities else (other, one)
        if decision in quantities:
            raise refusal(f"multiplies the random quantities {names[one]!r} and {names[other]!r}")
        if random not in quantities:
            raise refusal(
                f"is uncertain, so it cannot hold a product of the decisions {names[one]!r} and {names[other]!r}"
            )
        terms.append((quantities[random], places[decision], value))
    return terms


def _renumbered(products: list[Product], places: list[int]) -> list[Product]:
    return [(places[one], places[other], value) for one, other, value in products]


def _cone(model: Model, row: int, slopes: Sparse, bounds: tuple[Array, Array], places: list[int]) -> Cone:
    sides = model.program.rows.lower[row], model.program.rows.upper[row]
    try:
        return row_as_cone(_renumbered(model.products[row], places), slopes, sides, bounds)
    except InputError as error:
        raise InputError(f"{model.place(row)}: row {model.row_label(row)!r} {error}") from None
