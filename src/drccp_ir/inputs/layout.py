"""Where a table's header is, and what separates its cells."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from drccp_ir.errors import InputError
from drccp_ir.inputs.numbers import is_number

DELIMITERS = ("\t", ";", ",", "|", " ")
_LINES_SEARCHED = 40
_CELLS_JUDGED = 200  # of a line; enough to tell a header


@dataclass(frozen=True)
class Layout:
    header: int  # index of its line
    delimiter: str
    known: int  # how many of its cells name a row of the model


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # an enormous cell, which will be reported as no number
        return [line]


def header_cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split(line.removeprefix("#"), delimiter)]  # numpy.savetxt adds the #


def is_blank(line: str) -> bool:
    return not line.strip(" \t;,|\u00a0")


def looks_like_data(line: str, delimiter: str) -> bool:
    cells = [cell for cell in split(line, delimiter) if cell.strip()][:50]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def find_layout(
    source: str,
    lines: list[str],
    names_a_row: Callable[[str], bool],
    names_a_variable: Callable[[str], bool],
    delimiters: tuple[str, ...],
) -> Layout:
    """The header is the line that names the most rows. Of equals, it is the one just above the numbers."""
    head = list(islice((index for index, line in enumerate(lines) if not is_blank(line)), _LINES_SEARCHED))
    if not head:
        raise InputError(f"{source}: it is empty; expected a header, and then one sample per line")
    # Spaces separate cells only where nothing else could, as headers may hold spaces too.
    spaces = " " in delimiters and not any(mark in lines[head[-1]] for mark in "\t;|,")
    spaces |= " " in delimiters and '" "' in lines[head[0]] and lines[head[-1]].startswith('"')  # as R writes
    candidates = []
    for position, index in enumerate(head):
        below = lines[head[position + 1]] if position + 1 < len(head) else ""
        for rank, delimiter in enumerate(delimiters):
            cells = header_cells(lines[index], delimiter)
            if delimiter == " " and not (spaces and len(split(below, " ")) - len(cells) in (0, 1)):
                continue
            is_data = looks_like_data(lines[index], delimiter)
            known = sum(map(names_a_row, cells[:_CELLS_JUDGED]))
            if known and any(is_number(cell) and not names_a_row(cell) for cell in cells[1:_CELLS_JUDGED]):
                known = 0  # a line of a table in long form
            variables = 0 if is_data else sum(map(names_a_variable, cells[:_CELLS_JUDGED]))
            fits = looks_like_data(below, delimiter) and not is_data
            aligned = len(cells) == len(split(below, delimiter))
            candidates.append(
                ((known, fits, variables, aligned, len(cells), -index, -rank), Layout(index, delimiter, known))
            )
    score, layout = max(candidates, key=lambda candidate: candidate[0])
    if not layout.known and not score[1] and any(looks_like_data(lines[head[0]], each) for each in delimiters):
        if any(names_a_row(cell) for each in delimiters for cell in split(lines[head[-1]], each)[:_CELLS_JUDGED]):
            raise InputError(
                f"{source}, line {head[-1] + 1}: the rows' names run down a column, so the table is in long form or on "
                "its side. Pivot or transpose it, to have one column per name and one sample per line."
            )
        raise InputError(
            f"{source}, line {head[0] + 1}: the table has no header. Head each column with a variable's name, "
            "row:variable or row:rhs."
        )
    return layout
