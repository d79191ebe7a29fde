"""read: a model file and tables of samples as a Problem."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from drccp_ir.errors import InputError, InputWarning, argument, listed, require_choice, setting, suggestion
from drccp_ir.inputs.assembly import Group, assemble, chance_groups
from drccp_ir.inputs.common.text import MAX_BYTES, Note, as_path, is_standard_input
from drccp_ir.inputs.models import read_model
from drccp_ir.inputs.tables.headers import Headers
from drccp_ir.inputs.tables.options import TableOptions, table_options
from drccp_ir.inputs.tables.plausibility import copies, disagreements, placeholders
from drccp_ir.inputs.tables.table import Table, read_table
from drccp_ir.model.chance import checked_settings, epsilon_notes
from drccp_ir.model.checks import as_flag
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
    ignore: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    long: str | Sequence[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    all_lines: bool = False,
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
        ignore: a pattern for the headers of columns to leave out, or several. Only * and ? are wild.
        columns: from a column's header to what it means, spelt as a header would be. It overrules ``ignore`` and every
            guess. A bare name that is both a variable's and a row's means the variable.
        long: the headers (sample, name, value) of a table with one value on each line. A name that is only an index
            means value[name]. ``ignore`` and ``columns`` then apply to the names.
        missing: a text or a number that marks a missing value, or several. A sample that has one is left out.
        all_lines: take every line as a sample, even one that looks like a summary or lies in a second table.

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
        options = table_options(decimal, sheet, max_bytes, ignore, columns, long, missing, all_lines)
        headers, tables, groups = read_files(as_path("model", model), paths, options, individual, notes.append)
        problem, remarks = assemble(headers.model, tables, groups, settings, scale)
        notes += remarks
        return problem
    finally:  # a note may well explain an error
        for note in dict.fromkeys(notes):
            warnings.warn(note, InputWarning, stacklevel=2)


def read_files(
    model: Path, samples: Sequence[Path], options: TableOptions, individual: bool, note: Note
) -> tuple[Headers, list[Table], list[Group]]:
    if sum(map(is_standard_input, [model, *samples])) > 1:
        raise InputError("only one file can be '-', which is standard input")
    headers = Headers(read_model(model, options.max_bytes))
    for remark in headers.model.notes:
        note(remark)
    tables, groups = [read_table(path, headers, options, note) for path in samples], []
    _require_use(options, tables, note)
    for table in tables:
        groups += (own := chance_groups(table, headers.own_names, individual))
        for remark in [*placeholders(table), *disagreements(table), *copies(table, [group.columns for group in own])]:
            note(remark)
    return headers, tables, groups


def _require_use(options: TableOptions, tables: Sequence[Table], note: Note) -> None:
    """An option that finds nothing to act on is likely a slip."""
    if options.sheet is not None and not any(table.is_sheet for table in tables):
        raise InputError(f"{argument('sheet')} is given, but no table is a workbook")
    if options.long and not any(table.is_long for table in tables):
        raise InputError(f"{argument('long')}: no table has the three columns {listed(list(map(repr, options.long)))}")
    seen = {header for table in tables for header in [*table.headers, *(role.header for role in table.left_out)]}
    for header in options.columns:
        if header not in seen:
            raise InputError(f"{argument('columns')}: no table has a column {header!r}.{suggestion(header, seen)}")
    for text, pattern in options.ignore.items():
        if not any(map(pattern.fullmatch, seen)) and not options.long:
            note(f"{setting('ignore', text)} matches no column")
