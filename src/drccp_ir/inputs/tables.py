"""A table of samples, as the model entries that its columns name and their values (see spec/formats.md)."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.inputs.cells import Body, read_numbers
from drccp_ir.inputs.headers import Entry, Headers
from drccp_ir.inputs.heading import read_header
from drccp_ir.inputs.labels import check_labels, label_columns, refuse_other_shapes
from drccp_ir.inputs.layout import is_blank
from drccp_ir.inputs.numbers import is_number
from drccp_ir.inputs.sources import read_source
from drccp_ir.inputs.text import Note, quoted
from drccp_ir.inputs.totals import check_totals


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    entries: list[Entry]
    headers: list[str]  # of each entry's column
    places: list[str]  # of those headers
    samples: Array
    skipped: list[str]  # the headers of the other columns
    is_sheet: bool


def read_table(
    path: Path, headers: Headers, decimal: str | None, max_bytes: int, note: Note, sheet: str | None = None
) -> Table:
    source = read_source(path, headers, max_bytes, sheet, note)
    header, header_lines = read_header(source, headers)
    used = [index for index in range(header_lines.stop, len(source.lines)) if not is_blank(source.lines[index])]
    body = Body(source.name, header, source.layout.delimiter, source.lines, used)
    refuse_other_shapes(body, headers)
    _check_surroundings(body, header_lines, note)

    body = replace(body, labels=label_columns(body, headers))
    columns = [column for column, name in enumerate(header) if name and column not in body.labels]
    places = [body.place(header_lines.start, column) for column in columns]
    entries = _entries(header, columns, places, headers)
    if not columns:
        raise InputError(f"{source.name}, line {header_lines.start + 1}: no column names a row of the model")
    if not used:
        raise InputError(f"{source.name}: it has a header on line {header_lines.start + 1}, but no samples below it")
    check_labels(body, headers, note)
    nominal = {column: entry.nominal for column, entry in zip(columns, entries)}
    samples = read_numbers(body, nominal, source.mark or decimal, note)
    check_totals(samples, lambda at: f"{source.name}, line {used[at] + 1}", note)
    own, skipped = ([header[column] for column in each] for each in (columns, body.labels))
    return Table(path, entries, own, places, samples, skipped, source.is_sheet)


def _entries(header: list[str], columns: list[int], places: list[str], headers: Headers) -> list[Entry]:
    entries, first_seen = [], dict[object, int]()
    for column, place in zip(columns, places):
        try:
            entries.append(entry := headers.resolve(header[column]))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        for row in entry.rows:
            if (first := first_seen.setdefault((row, entry.variable), column)) != column:
                raise InputError(f"{place}: this repeats column {first + 1} ({quoted(header[first])})")
    return entries


def _check_surroundings(body: Body, header_lines: range, note: Note) -> None:
    """Lines above the header and between the samples are skipped, but never a sample in silence."""
    above = [index for index in range(header_lines.start) if not is_blank(body.lines[index])]
    named = [column for column, cell in enumerate(body.header) if cell]
    for index in above:
        cells = body.cells(index)
        if all(is_number(cells[column]) for column in named[len(named) > 2 :]):
            raise InputError(
                f"{body.source}, line {index + 1}: numbers above the header, which is on line {header_lines.start + 1}"
            )
    if above:
        note(f"{body.source}: skipped the text above the header, which is on line {header_lines.start + 1}")
    if body.used:
        gaps = np.setdiff1d(np.arange(header_lines.stop, body.used[-1]), body.used)
        # In a single column a missing value looks like a blank line, as a line of empty cells does anywhere.
        doubtful = [index for index in gaps.tolist() if len(named) == 1 or body.lines[index].strip()]
        if doubtful:
            note(
                f"{body.source}: skipped {len(doubtful)} line(s) with no values, the first being line {doubtful[0] + 1}"
            )
