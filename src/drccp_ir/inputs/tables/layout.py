"""Where a table's header is, and what separates its cells."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from drccp_ir.errors import InputError, argument
from drccp_ir.inputs.common.numbers import is_number

DELIMITERS = ("\t", ";", ",", "|", " ")
_LINES_SEARCHED = 5000  # a download may describe each of its columns above the header
_LINES_OF_DATA = 40  # in a row; no header is sought below so many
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
    is_mentioned: Callable[[str], bool],
    delimiters: tuple[str, ...],
) -> Layout:
    """The header is the line with the most names, of options or the model. Of equals, it is just above the numbers."""
    head, sample = _head(lines, delimiters)
    if not head:
        raise InputError(f"{source}: it is empty; expected a header, and then one sample per line")
    # Spaces separate cells only where nothing else could, as headers may hold spaces too.
    spaces = " " in delimiters and not any(mark in sample for mark in "\t;|,")
    spaces |= " " in delimiters and '" "' in lines[head[0]] and sample.startswith('"')  # as R writes
    candidates = []
    for position, index in enumerate(head):
        below = lines[head[position + 1]] if position + 1 < len(head) else ""
        for rank, delimiter in enumerate(delimiters):
            cells = header_cells(lines[index], delimiter)
            if delimiter == " " and not (spaces and _fits_under(cells, split(below, " "))):
                continue
            is_data, judged = looks_like_data(lines[index], delimiter), cells[:_CELLS_JUDGED]
            mentioned = sum(map(is_mentioned, cells))
            # A name beside a number is a line of a table in long form.
            is_long = any(is_number(cell) and not names_a_row(cell) for cell in judged[1:])
            known = 0 if is_long else sum(map(names_a_row, judged))
            named = 0 if is_long or is_data else sum(names_a_row(cell) or names_a_variable(cell) for cell in judged)
            fits = _holds_a_number(below, delimiter) and not _holds_a_number(lines[index], delimiter)
            aligned = len(cells) == len(split(below, delimiter))
            score = mentioned, max(known, named), fits, known, aligned, len(cells), -index, -rank
            candidates.append((score, Layout(index, delimiter, known + mentioned)))
    score, layout = max(candidates, key=lambda candidate: candidate[0])
    if not any(score[:3]) and any(looks_like_data(lines[head[0]], each) for each in delimiters):
        if any(names_a_row(cell) for each in delimiters for cell in split(lines[head[-1]], each)[:_CELLS_JUDGED]):
            raise InputError(
                f"{source}, line {head[-1] + 1}: the rows' names run down a column, so the table is in long form or on "
                f"its side. Give it a header and pass {argument('long')}, or transpose it."
            )
        raise InputError(
            f"{source}, line {head[0] + 1}: the table has no header. Head each column with a variable's name, "
            "row:variable or row:rhs."
        )
    return layout


def _fits_under(header: list[str], cells: list[str]) -> bool:
    """R writes no header over its row names. A unit after the only number is no further cell."""
    return len(cells) == len(header) or (len(cells) == len(header) + 1 and is_number(cells[-1]))


def _holds_a_number(line: str, delimiter: str) -> bool:
    return any(map(is_number, split(line, delimiter)[:_CELLS_JUDGED]))


def _head(lines: list[str], delimiters: tuple[str, ...]) -> tuple[list[int], str]:
    """The lines among which the header is sought, and the last of them that looks like a sample."""
    head, sample, run = [], "", 0
    for index in islice((index for index, line in enumerate(lines) if not is_blank(line)), _LINES_SEARCHED):
        line = lines[index]
        is_data = any(
            looks_like_data(line, each) if each == " " else _holds_a_number(line, each) for each in delimiters
        )
        head.append(index)
        run, sample = (run + 1, line) if is_data else (0, sample)
        if run == _LINES_OF_DATA:
            break
    return head, sample or (lines[head[-1]] if head else "")
