"""A table of samples, as the model entries that its columns name and their values (see spec/formats.md)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.inputs.cells import Body, read_numbers
from drccp_ir.inputs.headers import Entry, Headers
from drccp_ir.inputs.layout import DELIMITERS, Layout, find_layout, header_cells, is_blank, split
from drccp_ir.inputs.numbers import is_number, parse
from drccp_ir.inputs.text import decode, quoted, read_bytes
from drccp_ir.inputs.workbook import read_sheets

_LABEL = re.compile(
    r"unnamed:? ?\d+|#|n|no\.?|nr\.?|t|id|idx|index|(row|sample|scenario|obs|observation)([ _]?(id|no\.?|number))?"
    r"|date|datum|fecha|time|date[ _]?time|timestamp|period|year|quarter|month|week|day|hour",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|min|max|std(ev)?", re.IGNORECASE)
Note = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    entries: list[Entry]
    places: list[str]  # of each entry's header
    samples: Array


def read_table(path: Path, headers: Headers, decimal: str | None, max_bytes: int, note: Note) -> Table:
    source, lines, layout = _locate(path, headers, max_bytes, note)
    header = header_cells(lines[layout.header], layout.delimiter)
    used = [index for index in range(layout.header + 1, len(lines)) if not is_blank(lines[index])]
    body = Body(source, header, layout.delimiter, lines, used)
    _check_surroundings(body, layout, note)

    labels = _label_columns(body, headers)
    columns = [column for column, name in enumerate(header) if name and column not in labels]
    places, first_seen = [body.place(layout.header, column) for column in columns], dict[object, int]()
    entries = []
    for column, place in zip(columns, places):
        try:
            entries.append(headers.resolve(header[column]))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        for row in entries[-1].rows:
            if (first := first_seen.setdefault((row, entries[-1].variable), column)) != column:
                raise InputError(f"{place}: this repeats column {first + 1} ({quoted(header[first])})")
    if not columns:
        raise InputError(f"{source}, line {layout.header + 1}: no column names a row of the model")
    if not used:
        raise InputError(f"{source}: it has a header on line {layout.header + 1}, but no samples below it")
    _check_labels(body, labels, note)
    return Table(path, entries, places, read_numbers(replace(body, labels=labels), columns, decimal, note))


def _locate(path: Path, headers: Headers, max_bytes: int, note: Note) -> tuple[str, list[str], Layout]:
    content = read_bytes(path, max_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: it is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    if not content.startswith(b"PK\x03\x04"):
        lines = decode(path, content).split("\n")
        return str(path), lines, find_layout(str(path), lines, headers.names_a_row, DELIMITERS)
    sheets = {
        name: lines for name, lines in read_sheets(path, content, max_bytes).items() if not all(map(is_blank, lines))
    }
    if not sheets:
        raise InputError(f"{path}: it is empty; expected a header, and then one sample per line")
    named = [name for name, lines in sheets.items() if _has_header(lines, headers)] or list(sheets)[:1]
    if len(named) > 1:
        raise InputError(
            f"{path}: sheets {named[0]!r} and {named[1]!r} both hold samples. Save each as a file of its own."
        )
    if len(sheets) > 1:
        note(f"{path}: read sheet {named[0]!r}, as no other names a row of the model")
    source, lines = f"{path}, sheet {named[0]!r}", sheets[named[0]]
    return source, lines, find_layout(source, lines, headers.names_a_row, ("\t",))


def _has_header(lines: list[str], headers: Headers) -> bool:
    try:
        layout = find_layout("", lines, headers.names_a_row, ("\t",))
    except InputError:
        return False
    below = [line for line in lines[layout.header + 1 :] if not is_blank(line)][:1]
    return layout.known > 0 and any(is_number(cell) for line in below for cell in split(line, "\t"))


def _check_surroundings(body: Body, layout: Layout, note: Note) -> None:
    """Lines above the header and between the samples are skipped, but never a sample in silence."""
    above = [index for index in range(layout.header) if not is_blank(body.lines[index])]
    named = [column for column, cell in enumerate(body.header) if cell]
    for index in above:
        cells = body.cells(index)
        if all(is_number(cells[column]) for column in named[len(named) > 2 :]):
            raise InputError(
                f"{body.source}, line {index + 1}: numbers above the header, which is on line {layout.header + 1}"
            )
    if above:
        note(f"{body.source}: skipped the text above the header, which is on line {layout.header + 1}")
    if body.used:
        gaps = np.setdiff1d(np.arange(layout.header + 1, body.used[-1]), body.used)
        # In a single column a missing value looks like a blank line, as a line of empty cells does anywhere.
        doubtful = [index for index in gaps.tolist() if len(named) == 1 or body.lines[index].strip()]
        if doubtful:
            note(
                f"{body.source}: skipped {len(doubtful)} line(s) with no values, the first being line {doubtful[0] + 1}"
            )


def _label_columns(body: Body, headers: Headers) -> tuple[int, ...]:
    """The leading columns that hold dates or an index, and any others that hold only text."""
    labels: list[int] = []
    for column, name in enumerate(body.header):
        leading = len(labels) == column < len(body.header) - 1
        if headers.names_a_row(name) or not (name or leading):
            continue
        # A header that may be a misspelt entry is never skipped.
        unlike_an_entry = ":" not in name and not (name and headers.resembles_a_row(name))
        if (leading and _LABEL.fullmatch(name)) or (unlike_an_entry and _holds_labels(body, column, leading)):
            labels.append(column)
    return tuple(labels) if any(name for at, name in enumerate(body.header) if at not in labels) else ()


def _holds_labels(body: Body, column: int, leading: bool) -> bool:
    cells = [body.cells(line)[column] for line in body.used[:200]]
    if not any(map(is_number, cells)):
        return True
    values = np.array([parse(cell, ".") for cell in cells], dtype=float)
    counts_up = len(values) > 1 and (np.diff(values) == 1).all()
    return bool(leading and (values == np.round(values)).all() and (counts_up or not body.header[column]))


def _check_labels(body: Body, labels: tuple[int, ...], note: Note) -> None:
    filled = set()
    for line in body.used if labels else ():
        for column, cell in zip(labels, body.some_cells(line, labels)):
            if _SUMMARY.fullmatch(cell.strip(" :")):
                raise InputError(f"{body.place(line, column)}: {quoted(cell)} marks a summary, not a sample")
            if cell.strip():
                filled.add(column)
    for column in sorted(filled):
        label = f" ({quoted(body.header[column])})" if body.header[column] else ""
        note(f"{body.source}: skipped column {column + 1}{label} as a date, an index or a label")
