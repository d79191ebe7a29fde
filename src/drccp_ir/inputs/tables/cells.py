"""The body of a table as numbers: whole blocks through numpy where they are clean, cell by cell where not."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, argument, setting
from drccp_ir.inputs.common.numbers import Cell, find_mark, is_number, parse
from drccp_ir.inputs.common.text import Note, quoted
from drccp_ir.inputs.tables.layout import split

_CELLS_AT_A_TIME = 50_000
_CELLS_FOR_THE_MARK = 20_000
_LINES_JUDGED = 200  # enough to tell a column's kind; a fault further down is reported when it is read
_LONGEST_MARKER = 20  # characters of a cell that a message repeats
_TRUTHS = {"true": "1", "false": "0"}
# A letter straight after the digits may be a multiplier, as in 5k, or part of a label.
_MULTIPLIER = r"(?:k|M|mn|bn|mil\w*|billion|thousand)$"
_TIME = r"(?i:[ap]m$|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_WITH_UNIT = re.compile(rf"([-+−]?[\d.,]+)(?:\s|(?=[kMG]Wh?$|°))(?!{_MULTIPLIER}|{_TIME})([^\W\d_][\w/]{{0,7}}|°[CF]?)")
_PLAIN_LINES = 200  # lines with no mark in them that are still looked at, for the size of their numbers


@dataclass(frozen=True, eq=False)
class Body:
    source: str
    header: list[str]
    delimiter: str
    lines: list[str]  # the whole file's
    used: list[int] = field(default_factory=list)  # the indices of the lines that hold samples
    skipped: frozenset[int] = frozenset()  # the columns that are not read

    @cached_property
    def _first_lines(self) -> list[list[str]]:
        return [self.cells(line) for line in self.used[:_LINES_JUDGED]]

    def first_cells(self, column: int) -> list[str]:
        return [cells[column].strip(' "') for cells in self._first_lines]

    def place(self, line: int, column: int) -> str:
        label = self.header[column] if column < len(self.header) else ""
        return f"{self.source}, line {line + 1}, column {column + 1}" + (f" ({quoted(label)})" if label else "")

    def cells(self, line: int) -> list[str]:
        cells = split(self.lines[line], self.delimiter)
        return cells + [""] * (len(self.header) - len(cells))

    def some_cells(self, line: int, columns: Sequence[int]) -> list[str]:
        """Cells of ascending columns, without splitting the rest of a long line."""
        cells = self.lines[line].split(self.delimiter, columns[-1] + 1)[: columns[-1] + 1]
        if self.delimiter == " " or len(cells) <= columns[-1] or any(cell.count('"') % 2 for cell in cells):
            cells = self.cells(line)
        return [cells[column].strip(' "') for column in columns]


def cell_reader(cells: Sequence[str]) -> Callable[[str], str] | None:
    """For a column of TRUE and FALSE, or of numbers that all have one unit: what leaves the number of each cell."""
    if cells and all(cell.casefold() in _TRUTHS for cell in cells):
        return lambda cell: _TRUTHS.get(cell.casefold(), cell)
    found = [_WITH_UNIT.fullmatch(cell) for cell in cells]
    if not found or not all(each and is_number(each[1]) for each in found):
        return None
    unit = found[0][2] if found[0] else ""
    return lambda cell: match[1] if (match := _WITH_UNIT.fullmatch(cell)) and match[2] == unit else cell


def read_numbers(body: Body, nominal: dict[int, float], mark: str | None, note: Note) -> Array:
    """The values of the columns in ``nominal``, which has the model's own. A column with no header must be empty."""
    columns = list(nominal)
    body = _without_units(body, columns, note)
    if mark is None:
        mark, assumption = find_mark(islice(_marked_cells(body, columns), _CELLS_FOR_THE_MARK), body.delimiter, nominal)
        if assumption:
            note(assumption)
    values, step = np.empty((len(body.used), len(columns))), max(1, _CELLS_AT_A_TIME // len(columns))
    for first in range(0, len(body.used), step):
        lines = body.used[first : first + step]
        block = _clean_block(body, lines, columns, mark)
        values[first : first + step] = [_parse_line(body, at, mark) for at in lines] if block is None else block
    return values


def _without_units(body: Body, columns: Sequence[int], note: Note) -> Body:
    doubtful = (column for column in columns if body.used and not is_number(body._first_lines[0][column]))
    readers = {column: reader for column in doubtful if (reader := cell_reader(body.first_cells(column)))}
    if not readers:
        return body
    first = body.first_cells(column := next(iter(readers)))[0]
    others = f", and likewise in {len(readers) - 1} more column(s)" if len(readers) > 1 else ""
    note(
        f"{body.place(body.used[0], column)}: read {quoted(first)} as {readers[column](first)}, and so on down{others}"
    )
    lines = list(body.lines)
    for line in body.used:
        cells = (readers[at](cell.strip()) if at in readers else cell for at, cell in enumerate(body.cells(line)))
        lines[line] = body.delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells)
    return replace(body, lines=lines)


def _marked_cells(body: Body, columns: Sequence[int]) -> Iterator[Cell]:
    """The cells of the first lines, and of each line that may hold a decimal mark."""
    comma = '"' if body.delimiter == "," else ","
    for position, line in enumerate(body.used):
        if position < _PLAIN_LINES or "." in body.lines[line] or comma in body.lines[line]:
            cells = body.cells(line)
            yield from (Cell(body.place(line, column), cells[column], column) for column in columns)


def _clean_block(body: Body, lines: list[int], columns: Sequence[int], mark: str) -> Array | None:
    """None unless every line has the header's width, and numpy reads each cell as ``parse`` would."""
    delimiter, width, texts = body.delimiter, len(body.header), [body.lines[line] for line in lines]
    if delimiter == " ":
        texts = [" ".join(text.split()) for text in texts]
    unnamed = [column for column, name in enumerate(body.header) if not name and column not in body.skipped]
    if unnamed != list(range(width - len(unnamed), width)) or mark == delimiter:
        return None
    if any(text.count(delimiter) != width - 1 or not text.endswith(delimiter * len(unnamed)) for text in texts):
        return None
    if mark == ",":
        texts = [text.replace(".", "!").replace(",", ".") for text in texts]
    if "%" in texts[0]:
        texts = [text.replace("%", "e-2") for text in texts]
    try:
        block = np.loadtxt(texts, delimiter=delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2)
    except ValueError:
        return None
    return block if len(block) == len(texts) and np.isfinite(block).all() else None


def _parse_line(body: Body, line: int, mark: str) -> list[float]:
    cells, values = body.cells(line), []
    for column, cell in enumerate(map(str.strip, cells)):
        if column in body.skipped:
            continue
        if column >= len(body.header) or not body.header[column]:
            if cell:
                raise InputError(
                    f"{body.place(line, column)}: {quoted(cell)} has no header above it. "
                    "Is a header missing, or does a number hold the delimiter without quotes?"
                )
        elif (value := parse(cell, mark)) is not None:
            values.append(value)
        else:
            raise InputError(f"{body.place(line, column)}: {_fault(cell, mark)}")
    return values


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return (
            f"the cell is empty. Fill it in; or leave out such lines with {setting('missing', '')}, or the column "
            f"with {argument('ignore')}."
        )
    if cell.startswith("="):
        return f"the formula {quoted(cell)} has no computed value. Open the file in a spreadsheet, and save it."
    if is_number(cell):
        return f"{quoted(cell)} does not fit the rest of the table, whose decimal mark is {mark!r}"
    return (
        f"{quoted(cell)} is not a finite number. If it marks a missing value, pass "
        f"{setting('missing', cell[:_LONGEST_MARKER])}."
    )
