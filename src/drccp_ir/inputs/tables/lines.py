"""Which lines of a table are samples. Text around them is skipped with a note, and a sample never in silence."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drccp_ir.errors import InputError, setting
from drccp_ir.inputs.common.numbers import is_number
from drccp_ir.inputs.common.text import Note, quoted
from drccp_ir.inputs.tables.cells import Body, cell_reader
from drccp_ir.inputs.tables.layout import is_blank
from drccp_ir.inputs.tables.options import TableOptions

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|min|max|std(ev)?", re.IGNORECASE)
_GAP = re.compile(r"#.*[!?]|#?n/?a|n/e|nan|null|none|missing|[+-]?inf(inity)?|true|false|=.*", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{3}")
_DATE = re.compile(r"\d\d?[-/.:]\d\d")
_MOST_UNIT_LINES = 3


def sample_lines(body: Body, header_lines: range, options: TableOptions, note: Note) -> Body:
    """The body without a line of units, text below the samples, and any further table."""
    used = [index for index in range(header_lines.stop, len(body.lines)) if not is_blank(body.lines[index])]
    first, last = 0, len(used)
    while first < min(_MOST_UNIT_LINES, last - 1) and _is_text(body, used[first], options):
        first += 1
    if first and _is_text(body, used[first], options):
        first = 0  # a column of text alone, which will be reported
    while last - 1 > first and _is_remark(body, used[last - 1], options):
        last -= 1
    if first:
        note(f"{body.source}: skipped line {used[0] + 1}, below the header, as units or a remark")
    if last < len(used) and not _is_text(body, used[first], options):
        note(f"{body.source}: skipped the text below the samples, from line {used[last] + 1}")
        used = used[:last]
    return replace(body, used=_first_table(body, used[first:], options, note))


def check_surroundings(body: Body, header_lines: range, read: Collection[int], note: Note) -> None:
    """``read`` are the columns that give samples."""
    above = [index for index in range(header_lines.start) if not is_blank(body.lines[index])]
    named = [column for column, cell in enumerate(body.header) if cell]
    for index in above:
        cells = body.cells(index)
        # A download's own facts, such as a site's latitude, come as a line of values below a line of their names.
        is_fact = index > 0 and index - 1 in above and not any(map(is_number, body.cells(index - 1)))
        if all(is_number(cells[column]) for column in named[len(named) > 2 :]) and not (
            is_fact and len(read) < len(named) - 1
        ):
            raise InputError(
                f"{body.source}, line {index + 1}: numbers above the header, which is on line {header_lines.start + 1}"
            )
    if above:
        note(f"{body.source}: skipped the text above the header, which is on line {header_lines.start + 1}")
    gaps = np.setdiff1d(np.arange(header_lines.stop, body.used[-1]), body.used).tolist()
    # In a single column a missing value looks like a blank line, as a line of empty cells does anywhere.
    if doubtful := [at for at in gaps if is_blank(body.lines[at]) and (len(named) == 1 or body.lines[at].strip())]:
        note(f"{body.source}: skipped {len(doubtful)} line(s) with no values, the first being line {doubtful[0] + 1}")


def refuse_summaries(body: Body, labels: list[int]) -> None:
    """A line that is labelled Total or the like, in one of these columns."""
    for column in labels:
        if all(_SUMMARY.fullmatch(cell) for cell in body.first_cells(column)):
            labels = [each for each in labels if each != column]  # it says what kind of value every line holds
    for line in body.used if labels else ():
        for column, cell in zip(labels, body.some_cells(line, labels)):
            if _SUMMARY.fullmatch(cell.strip(" :")):
                raise InputError(
                    f"{body.place(line, column)}: {quoted(cell)} marks a summary, not a sample. "
                    f"Delete the line, or pass {setting('all_lines', True)} if it is a sample."
                )


def with_missing_text(body: Body, columns: list[int], options: TableOptions) -> list[int]:
    """The lines that have one of the texts for a missing value in one of these columns."""
    found = []
    for line in body.used if options.missing_texts else ():
        text = body.lines[line].casefold()
        if any(marker in text for marker in options.missing_texts) and any(
            map(options.is_missing, body.some_cells(line, columns))
        ):
            found.append(line)
    return found


def _first_table(body: Body, used: list[int], options: TableOptions, note: Note) -> list[int]:
    """A further table begins with a blank line and a title, and then has the header again."""

    def is_header(line: int) -> bool:
        return [cell.strip() for cell in body.cells(line)][1 : len(body.header)] == body.header[1:] and _is_text(
            body, line, options
        )

    for at, (before, line) in enumerate(pairwise(used), 1):
        if line > before + 1 and _is_text(body, line, options):
            start = next((place for place in range(at, len(used)) if not _is_text(body, used[place], options)), at)
            if start > at and is_header(used[start - 1]):
                if options.all_lines:
                    return used[:at] + _first_table(body, used[start:], options, note)
                note(
                    f"{body.source}: skipped a second table and all after it, from line {line + 1}. "
                    f"Pass {setting('all_lines', True)} if its lines are samples too."
                )
                return used[:at]
    return used


def _is_text(body: Body, line: int, options: TableOptions) -> bool:
    """No cell is a value, or stands where a value is missing."""
    cells = [cell.strip() for cell in body.cells(line) if cell.strip()]
    if any(is_number(cell) or _GAP.fullmatch(cell) or options.is_missing(cell) for cell in cells):
        return False
    return not (cells and _DATE.search(cells[0]) and not _WORD.search(cells[0])) and not any(
        cell_reader([cell]) for cell in cells[1:]
    )


def _is_remark(body: Body, line: int, options: TableOptions) -> bool:
    """Prose may hold a number after a comma, or between spaces, but it begins with words."""
    cells = [cell.strip() for cell in body.cells(line) if cell.strip()]
    if not _WORD.search(body.lines[line]) or not cells or cell_reader(cells[:1]):
        return False
    if _is_text(body, line, options):
        return True
    stands_apart = is_blank(body.lines[line - 1]) or body.lines[line].startswith("#")
    return (
        stands_apart
        and bool(_WORD.search(cells[0]))
        and len(cells) != len(body.header)
        and not _GAP.fullmatch(cells[0])
    )
