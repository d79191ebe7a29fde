"""read: a model file and tables of samples as a Problem."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from drccp_ir.errors import InputError, InputWarning, argument, listed, require_choice, setting, suggestion
from drccp_ir.inputs.assembly import Group, Risk, assemble, chance_groups
from drccp_ir.inputs.common.text import MAX_BYTES, Note, as_path, is_standard_input
from drccp_ir.inputs.marks import Marks, marked
from drccp_ir.inputs.models import read_model
from drccp_ir.inputs.row_kinds import RowKinds, row_kinds
from drccp_ir.inputs.tables.headers import Headers
from drccp_ir.inputs.tables.options import TableOptions, table_options
from drccp_ir.inputs.tables.plausibility import copies, disagreements, placeholders
from drccp_ir.inputs.tables.table import Table, read_table
from drccp_ir.model.chance import checked_settings
from drccp_ir.model.checks import as_flag
from drccp_ir.model.problem import Problem

Location = str | os.PathLike[str]


def read(
    model: Location,
    samples: Location | Iterable[Location],
    *,
    epsilon: float | None = None,
    radius: float | None = None,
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
    weights: str | None = None,
    states: str | Iterable[str] | None = None,
    loss: str | Iterable[str] | None = None,
    tail: float = 1.0,
    support: bool = False,
) -> Problem:
    """An LP or MPS model whose uncertain entries come from tables. What is skipped or odd gives an InputWarning.

    Args:
        model: an .lp or .mps file, optionally .gz.
        samples: a CSV, TSV, xlsx or Parquet table, or several; "-" is standard input. A column headed with a
            variable's name makes that variable a random quantity. One headed ``row:variable`` gives that
            coefficient, and ``row:rhs`` or ``row`` that right-hand side. One table is one joint constraint.
        epsilon: the allowed probability of violation. It is needed unless every uncertain row belongs to a loss.
        radius: in the samples' units; 0 gives the plain sample chance constraint. Only certify needs none.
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
        weights: the header of the column of each table that holds the samples' weights.
        states: a pattern for the variables that are states, or several. The equalities that hold a state define it.
            Its bounds, and the other rows that hold it, join the table's chance constraint.
        loss: a pattern for the variables that are terms of losses, or several. A term's pieces are its lower bound and
            the rows that bound it from below. The objective, and each row that bounds a sum of terms from above, gets
            one loss.
        tail: for every loss, the share of the worst outcomes to take the mean of.
        support: for every loss, take the random quantities' bounds as a box that they stay in.

    Returns:
        The problem. Its variables are the model's, in order, without the random quantities and the terms.

    Raises:
        DrccpError: an argument is not valid, or a file has a fault. The message then names its line and column.
    """
    options = table_options(decimal, sheet, max_bytes, ignore, columns, long, missing, all_lines, weights)
    return read_problem(
        model, samples, options, Risk(epsilon, radius, norm, scale, individual, tail, support), states, loss
    )[0]


def read_problem(
    model: Any, samples: Any, options: TableOptions, risk: Risk, states: Any, loss: Any
) -> tuple[Problem, list[str]]:
    """The problem, and the names of its first rows, which are the model's certain linear ones."""
    checked_settings(0.5 if risk.epsilon is None else risk.epsilon, risk.radius, risk.norm, "<=", None)
    risk = replace(risk, individual=as_flag("individual", risk.individual), support=as_flag("support", risk.support))
    if risk.scale is not None:
        require_choice("scale", risk.scale, ["std"])
    if not loss and (risk.support or risk.tail != 1):
        raise InputError(
            f"{argument('tail')} and {argument('support')} apply to losses, and {argument('loss')} names none"
        )
    several = isinstance(samples, Iterable) and not isinstance(samples, str) and not hasattr(samples, "shape")
    paths = [as_path("samples", each) for each in (samples if several else [samples])]
    if not paths:
        raise InputError("samples must name at least one table")
    notes: list[str] = []
    try:
        files = read_files(as_path("model", model), paths, options, risk.individual, notes.append, states, loss)
        problem, row_names, remarks = assemble(
            files.headers.model, files.tables, files.groups, files.kinds, files.marks, risk
        )
        notes += remarks
        return problem, row_names
    finally:  # a note may well explain an error
        for note in dict.fromkeys(notes):
            warnings.warn(note, InputWarning, stacklevel=3)


class Files(NamedTuple):
    headers: Headers
    tables: list[Table]
    groups: list[Group]
    kinds: RowKinds
    marks: Marks


def read_files(
    model: Path,
    samples: Sequence[Path],
    options: TableOptions,
    individual: bool,
    note: Note,
    states: Any = None,
    loss: Any = None,
) -> Files:
    if sum(map(is_standard_input, [model, *samples])) > 1:
        raise InputError("only one file can be '-', which is standard input")
    read = read_model(model, options.max_bytes)
    for remark in read.notes:
        note(remark)
    marks = marked(read, states, loss)
    headers = Headers(read, marks.states)
    tables, groups = [read_table(path, headers, options, note) for path in samples], []
    _require_use(options, tables, note)
    kinds = row_kinds(read, tables, marks)
    for table in tables:
        groups += (own := chance_groups(table, headers.own_names, individual, kinds))
        for remark in [*placeholders(table), *disagreements(table), *copies(table, [group.columns for group in own])]:
            note(remark)
    return Files(headers, tables, groups, kinds, marks)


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
