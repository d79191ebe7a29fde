"""read: a model file and tables of samples as a Problem."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from drccp_ir.errors import InputError, InputWarning, argument, require_choice
from drccp_ir.inputs.assembly import assemble, chance_groups
from drccp_ir.inputs.headers import Headers
from drccp_ir.inputs.models import read_model
from drccp_ir.inputs.numbers import MARKS
from drccp_ir.inputs.plausibility import copies, disagreements
from drccp_ir.inputs.tables import Table, read_table
from drccp_ir.inputs.text import MAX_BYTES, Note, as_path, is_standard_input
from drccp_ir.model.chance import checked_settings, epsilon_notes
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
    scale: str | None = None,
    sheet: str | None = None,
) -> Problem:
    """An LP or MPS model whose uncertain entries come from tables. What is skipped or odd gives an InputWarning.

    Args:
        model: an .lp or .mps file, optionally .gz.
        samples: a CSV, TSV, xlsx or Parquet table, or several; "-" is standard input. A column headed with a
            variable's name makes that variable a random quantity. One headed ``row:variable`` gives that
            coefficient, and ``row:rhs`` or ``row`` that right-hand side. One table is one joint constraint.
        epsilon: the allowed probability of violation.
        radius: in the samples' units; 0 gives the plain sample chance constraint.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        individual: make one chance constraint for each row instead.
        decimal: the decimal mark, "." or ",", for a table that does not show it.
        max_bytes: refuse a file that is larger than this when uncompressed.
        scale: "std" measures each column, and so the radius, in the column's standard deviations.
        sheet: the sheet to read from each workbook. By default it is the only one with samples.

    Returns:
        The problem. Its variables are the model's, in order, without the random quantities.

    Raises:
        DrccpError: an argument is not valid, or a file has a fault. The message then names its line and column.
    """
    settings = checked_settings(epsilon, radius, norm, "<=", None)
    individual = as_flag("individual", individual)
    if scale is not None:
        require_choice("scale", scale, ["std"])
    given: Any = samples
    several = isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "shape")
    paths = [as_path("samples", each) for each in (given if several else [given])]
    if not paths:
        raise InputError("samples must name at least one table")

    notes = epsilon_notes(settings["epsilon"])
    try:
        headers, tables = read_files(as_path("model", model), paths, decimal, sheet, max_bytes, notes.append)
        groups = []
        for table in tables:
            groups += (own := chance_groups(table, headers.own_names, individual))
            notes += copies(table, [group.columns for group in own])
        problem, remarks = assemble(headers.model, tables, groups, settings, scale)
        notes += remarks
        return problem
    finally:  # a note may well explain an error
        for note in dict.fromkeys(notes):
            warnings.warn(note, InputWarning, stacklevel=2)


def read_files(
    model: Path, samples: Sequence[Path], decimal: str | None, sheet: str | None, max_bytes: int, note: Note
) -> tuple[Headers, list[Table]]:
    max_bytes = as_count("max_bytes", max_bytes)
    if decimal is not None:
        require_choice("decimal", decimal, MARKS)
    if sheet is not None and not isinstance(sheet, str):
        raise InputError(f"sheet must be a sheet's name, got {sheet!r}")
    if sum(map(is_standard_input, [model, *samples])) > 1:
        raise InputError("only one file can be '-', which is standard input")
    headers = Headers(read_model(model, max_bytes))
    for remark in headers.model.notes:
        note(remark)
    tables = [read_table(path, headers, decimal, max_bytes, note, sheet) for path in samples]
    if sheet is not None and not any(table.is_sheet for table in tables):
        raise InputError(f"{argument('sheet')} is given, but no table is a workbook")
    for remark in (remark for table in tables for remark in disagreements(table)):
        note(remark)
    return headers, tables
