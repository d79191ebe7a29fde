"""Chance constraints from a model's rows and a table of samples. Time and memory follow the non-zeros."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drccp_ir.arrays import csr, pointers
from drccp_ir.inputs.tables import Table
from drccp_ir.ir import Program
from drccp_ir.model.chance import ChanceConstraint, assembled
from drccp_ir.model.statements import Tensor, affine_statement


def table_constraints(
    program: Program, table: Table, individual: bool, settings: dict[str, Any]
) -> Iterator[ChanceConstraint]:
    groups: dict[str, list[int]] = {}
    for column, entry in enumerate(table.entries):
        groups.setdefault(entry.row_name, []).append(column)
    if not individual and len(groups) > 1:
        groups = {table.path.name.split(".")[0] or table.path.name: list(range(len(table.entries)))}
    for name, columns in groups.items():
        by_row: dict[int, dict[int | None, int]] = {}
        for coordinate, column in enumerate(columns):
            for row in table.entries[column].rows:
                by_row.setdefault(row, {})[table.entries[column].variable] = coordinate
        samples = table.samples if len(groups) == 1 else table.samples[:, columns]
        A, a, B, b = _affine_rows(program, by_row, len(columns))
        statement = affine_statement(samples, A, a, B, b, 1.0, settings["norm"])
        yield assembled(statement, {**settings, "name": name})


def _affine_rows(program: Program, by_row: dict[int, dict[int | None, int]], dimension: int) -> tuple[Any, ...]:
    """(A, a, B, b), with one row for each finite side. ``by_row`` gives the coordinate of each variable, or of None."""
    rows, width = program.rows, program.column_count
    tensor, shifts, certain, b = [], [], [], list[float]()
    for row, coordinates in by_row.items():
        part = slice(rows.indptr[row], rows.indptr[row + 1])
        rest = [
            term for term in zip(rows.indices[part].tolist(), rows.values[part].tolist()) if term[0] not in coordinates
        ]
        for sign, side in ((1.0, rows.upper[row]), (-1.0, rows.lower[row])):
            if abs(side) < np.inf:
                tensor += [(len(b), at, variable, sign) for variable, at in coordinates.items() if variable is not None]
                shifts.append([(coordinates[None], -sign)] if None in coordinates else [])
                certain.append([(variable, -sign * value) for variable, value in rest])
                b.append(0.0 if None in coordinates else sign * side)
    A = Tensor((len(b), dimension, width), *map(np.array, zip(*tensor))) if tensor else None
    return A, _matrix(shifts, dimension), _matrix(certain, width), np.array(b)


def _matrix(lines: list[list[tuple[int, float]]], width: int) -> Any:
    entries = [entry for line in lines for entry in sorted(line)]
    indices, values = (
        np.array([entry[0] for entry in entries], np.int32),
        np.array([entry[1] for entry in entries], float),
    )
    return csr(values, indices, pointers(np.array(list(map(len, lines)))).astype(np.int32), width)
