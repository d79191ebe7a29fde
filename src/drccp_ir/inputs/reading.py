"""read: a model file and tables of samples as a Problem."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, InputWarning, require_choice
from drccp_ir.inputs.constraints import table_constraints
from drccp_ir.inputs.headers import Headers
from drccp_ir.inputs.models import Model, read_model
from drccp_ir.inputs.numbers import MARKS
from drccp_ir.inputs.tables import Table, read_table
from drccp_ir.inputs.text import MAX_BYTES, as_path
from drccp_ir.model.chance import ChanceConstraint, checked_settings, epsilon_notes
from drccp_ir.model.checks import as_count, as_flag
from drccp_ir.model.problem import Problem

Location = str | os.PathLike[str]


def read(
    model: Location,
    samples: Location | Iterable[Location],
    *,
    epsilon: float,
    radius: float,
    norm: float = 2,
    individual: bool = False,
    decimal: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Problem:
    """An LP or MPS model whose uncertain entries come from tables. What is skipped gives an InputWarning.

    Args:
        samples: a CSV, TSV or xlsx table, or several. A column headed ``row:variable`` gives that coefficient,
            and ``row:rhs`` or ``row`` that right-hand side. The rows of one table form one joint constraint.
        individual: make one chance constraint for each row instead.
        decimal: the decimal mark, "." or ",", for a table that does not show it.
        max_bytes: refuse a file that is larger than this when uncompressed.
    """
    settings = checked_settings(epsilon, radius, norm, "<=", None)
    individual, max_bytes = as_flag("individual", individual), as_count("max_bytes", max_bytes)
    if decimal is not None:
        require_choice("decimal", decimal, MARKS)
    given: Any = samples
    several = isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "shape")
    paths = [as_path("samples", each) for each in (given if several else [given])]
    if not paths:
        raise InputError("samples must name at least one table")

    certain = read_model(as_path("model", model), max_bytes)
    headers, notes = Headers(certain), list[str]()
    tables = [read_table(path, headers, decimal, max_bytes, notes.append) for path in paths]
    uncertain = _uncertain_rows(tables)
    for note in [*notes, *epsilon_notes(settings["epsilon"])]:
        warnings.warn(note, InputWarning, stacklevel=2)
    chances = [chance for table in tables for chance in table_constraints(certain.program, table, individual, settings)]
    return _problem(certain, uncertain, chances)


def _uncertain_rows(tables: Sequence[Table]) -> Array:
    owners: dict[int, Table] = {}
    for table in tables:
        for entry, place in zip(table.entries, table.places):
            for row in entry.rows:
                if (first := owners.setdefault(row, table)) is not table:
                    raise InputError(f"{place}: row {entry.row_name!r} already has samples in {first.path}")
    return np.array(sorted(owners))


def _problem(model: Model, uncertain: Array, chances: list[ChanceConstraint]) -> Problem:
    program = model.program
    rows = program.rows.take(np.delete(np.arange(len(program.rows)), uncertain))
    try:
        return Problem(
            program.cost,
            chance=chances,
            bounds=(program.lower, program.upper),
            constraints=(rows.matrix(program.column_count), rows.lower, rows.upper) if len(rows) else (),
            integrality=program.integer,
            maximize=program.maximize,
            offset=program.offset,
            names=program.names,
        )
    except InputError as error:
        raise InputError(f"{model.path}: {error}") from None
