"""A table's header as one cell per column, also where it takes two lines or lacks a cell."""

from itertools import islice

from drccp_ir.inputs.headers import Headers
from drccp_ir.inputs.layout import header_cells, is_blank, split
from drccp_ir.inputs.numbers import is_number
from drccp_ir.inputs.sources import Source

_JOINS = ("{0}:{1}", "{1}:{0}", "{0}[{1}]")  # row over variable, variable over row, and a name over its index


def read_header(source: Source, headers: Headers) -> tuple[list[str], range]:
    """The cells, and the lines that they stand on."""
    lines, at, delimiter = source.lines, source.layout.header, source.layout.delimiter
    for first in (at, at - 1):
        if 0 <= first < len(lines) - 1:
            upper, lower = (header_cells(line, delimiter) for line in lines[first : first + 2])
            if merged := _merged(upper, lower, headers):
                return _with_index_names(merged, source, range(first, first + 2))
    cells = header_cells(lines[at], delimiter)
    return ["", *cells] if _has_row_names(source, len(cells)) else cells, range(at, at + 1)


def _merged(upper: list[str], lower: list[str], headers: Headers) -> list[str] | None:
    """Two lines as one, if every column after the leading labels then names an entry."""
    if not any(upper) or not any(lower):
        return None
    width = max(len(upper), len(lower))
    upper, lower = (cells + [""] * (width - len(cells)) for cells in (upper, lower))
    # A sample of whole numbers must not be taken for indices, unless the cell of its own label is empty.
    if any(map(is_number, lower)) and (lower[0] or all(map(headers.names_an_entry, filter(None, upper)))):
        return None
    spanning = upper[:1]
    for cell in upper[1:]:
        spanning.append(cell or spanning[-1])  # merged cells hold their text once
    for join in _JOINS:
        merged = [
            join.format(above, below) if above and below else below or own
            for own, above, below in zip(upper, spanning, lower)
        ]
        first = next((at for at, cell in enumerate(merged) if headers.names_an_entry(cell)), width)
        joined = any(above and below for above, below in zip(spanning[first:], lower[first:]))
        if joined and all(map(headers.names_an_entry, filter(None, merged[first:]))):
            if any(map(headers.names_a_row, [*upper[:first], *lower[:first]])):
                return merged  # a slip in a leading entry, to be reported
            return [""] * first + merged[first:]
    return None


def _with_index_names(cells: list[str], source: Source, lines: range) -> tuple[list[str], range]:
    """pandas gives the name of the index a third line."""
    below = header_cells(source.lines[lines.stop], source.layout.delimiter) if lines.stop < len(source.lines) else []
    labels = next(at for at, cell in enumerate(cells) if cell)
    if any(below[:labels]) and not any(below[labels:]) and not any(map(str.isdigit, "".join(below))):
        return [*(below + [""] * labels)[:labels], *cells[labels:]], range(lines.start, lines.stop + 1)
    return cells, lines


def _has_row_names(source: Source, width: int) -> bool:
    """R's write.table heads no column of row names. A number that holds the delimiter must not pass for that."""
    delimiter = source.layout.delimiter
    count = 0
    for count, line in enumerate(
        filter(lambda x: not is_blank(x), islice(source.lines, source.layout.header + 1, None)), 1
    ):
        cells = split(line, delimiter)
        is_label = line.lstrip().startswith('"') or cells[0] == str(count) or not is_number(cells[0])
        if len(cells) != width + 1 or not cells[-1].strip() or not is_label:
            return False
    return count > 1
