"""A table's file as lines of delimited text, whether it is text, a workbook or Parquet."""

import re
from dataclasses import dataclass
from pathlib import Path

from drccp_ir.errors import InputError, argument, listed, setting
from drccp_ir.inputs.common.numbers import is_number
from drccp_ir.inputs.common.text import Note, decode, read_bytes
from drccp_ir.inputs.tables.headers import Headers
from drccp_ir.inputs.tables.layout import DELIMITERS, Layout, find_layout, is_blank, split
from drccp_ir.inputs.tables.options import TableOptions
from drccp_ir.inputs.tables.parquet import read_parquet
from drccp_ir.inputs.tables.workbook import read_sheets

_QUOTED_CELL = re.compile(r'(?<![^,;\t|\n])"(?:[^"]++|"")*+"(?![^,;\t|\n])')
_JOINED = "\0"  # marks a line break inside quotes; decoded text holds no such character


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # for messages
    lines: list[str]
    layout: Layout
    mark: str | None = None  # the decimal mark, if the format fixes it
    is_sheet: bool = False
    hidden: frozenset[int] = frozenset()  # the indices of the lines that a spreadsheet does not show


def read_source(path: Path, headers: Headers, options: TableOptions, note: Note) -> Source:
    content = read_bytes(path, options.max_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: it is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    if content.startswith(b"PK\x03\x04"):
        sheets, hidden = read_sheets(path, content, options.max_bytes)
        if options.sheet is None:
            sheet = _sheet_with_samples(path, sheets, headers, options, note)
        else:
            sheet = _named_sheet(path, sheets, options.sheet)
        name = f"{path}, sheet {sheet!r}"
        layout = _layout(name, sheets[sheet], headers, options, ("\t",))
        return Source(name, sheets[sheet], layout, is_sheet=True, hidden=hidden[sheet])
    if content.startswith(b"PAR1") and b"\0" in content:
        return Source(str(path), read_parquet(path, content, options.max_bytes), Layout(0, "\t", 0), mark=".")
    lines = _records(decode(path, content))
    return Source(str(path), lines, _layout(str(path), lines, headers, options, DELIMITERS))


def _layout(
    name: str, lines: list[str], headers: Headers, options: TableOptions, delimiters: tuple[str, ...]
) -> Layout:
    return find_layout(name, lines, headers.names_a_row, headers.names_a_variable, options.mentions, delimiters)


def _records(text: str) -> list[str]:
    """One record per line. One that spans several leaves blank lines after it, so that line numbers hold."""
    lines = text.split("\n")
    if '"' not in text or not any(line.count('"') % 2 for line in lines):
        return lines
    joined = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", _JOINED), text).split("\n")
    return [part for line in joined for part in (line.replace(_JOINED, " "), *[""] * line.count(_JOINED))]


def _named_sheet(path: Path, sheets: dict[str, list[str]], wanted: str) -> str:
    for name in sheets:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise InputError(f"{argument('sheet')}: {path} has no sheet {wanted!r}, only {listed(list(map(repr, sheets)))}")


def _sheet_with_samples(
    path: Path, sheets: dict[str, list[str]], headers: Headers, options: TableOptions, note: Note
) -> str:
    filled = [name for name, lines in sheets.items() if not all(map(is_blank, lines))]
    if not filled:
        raise InputError(f"{path}: it is empty; expected a header, and then one sample per line")
    layouts = {name: layout for name in filled if (layout := _header_over_numbers(sheets[name], headers, options))}
    # A sheet that names only variables may well hold a solution, so one that names rows goes first.
    named = [name for name, layout in layouts.items() if layout.known] or list(layouts) or filled[:1]
    if len(named) > 1:
        raise InputError(
            f"{path}: sheets {named[0]!r} and {named[1]!r} both hold samples. Choose one, as in "
            f"{setting('sheet', named[0])}."
        )
    if len(filled) > 1:
        note(f"{path}: read sheet {named[0]!r}, as no other names a row of the model")
    return named[0]


def _header_over_numbers(lines: list[str], headers: Headers, options: TableOptions) -> Layout | None:
    try:
        layout = _layout("", lines, headers, options, ("\t",))
    except InputError:
        return None
    below = [line for line in lines[layout.header + 1 :] if not is_blank(line)][:3]  # a header has up to three lines
    named = layout.known or any(map(headers.names_a_variable, split(lines[layout.header], "\t")))
    return layout if named and any(is_number(cell) for line in below for cell in split(line, "\t")) else None
