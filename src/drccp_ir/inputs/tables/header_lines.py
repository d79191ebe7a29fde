"""A table's header as one cell per column, also where it takes two lines or lacks a cell."""

from itertools import islice

from drccp_ir.inputs.common.numbers import is_number
from drccp_ir.inputs.tables.headers import Headers
from drccp_ir.inputs.tables.layout import header_cells, is_blank, split
from drccp_ir.inputs.tables.options import TableOptions
from drccp_ir.inputs.tables.sources import Source

_JOINS = ("{0}:{1}", "{1}:{0}", "{0}[{1}]")  # row over variable, variable over row, and a name over its index


def read_header(source: Source, headers: Headers, options: TableOptions) -> tuple[list[str], range]:
    """The cells, and the lines that they stand on."""
    lines, at, delimiter = source.lines, source.layout.header, source.layout.delimiter
    # Where neither line names anything by itself, pandas' line for the index's name may have been taken for the header.
    for first in (at, at - 1) if source.layout.known else (at, at - 1, at - 2):
        if 0 <= first < len(lines) - 1 and not (
            options.long and set(options.long) <= set(header_cells(lines[at], delimiter))
        ):
            upper, lower = (header_cells(line, delimiter) for line in lines[first : first + 2])
            if merged := _merged(upper, lower, headers, options):
                return _with_index_names(merged, source, range(first, first + 2))
    cells = header_cells(lines[at], delimiter)
    return ["", *cells] if _has_row_names(source, len(cells)) else cells, range(at, at + 1)


def _merged(upper: list[str], lower: list[str], headers: Headers, options: TableOptions) -> list[str] | None:
    """Two lines as one, if that gives names, and leaves no more of the columns after the leading labels without."""

    def is_named(cell: str) -> bool:
        return headers.names_something(cell) or options.mentions(cell)

    if not any(upper) or not any(lower):
        return None
    width = max(len(upper), len(lower))
    upper, lower = (cells + [""] * (width - len(cells)) for cells in (upper, lower))
    # A sample of whole numbers must not be taken for indices, unless the cell of its own label is empty.
    if any(map(is_number, lower)) and (lower[0] or all(map(is_named, filter(None, upper)))):
        return None
    spanning = upper[:1]
    for cell in upper[1:]:
        spanning.append(cell or spanning[-1])  # merged cells hold their text once
    for join in _JOINS:
        merged = [
            join.format(above, below) if above and below else below or own
            for own, above, below in zip(upper, spanning, lower)
        ]
        first = next((at for at, cell in enumerate(merged) if is_named(cell)), width)
        joined = any(above and below and is_named(cell) for above, below, cell in zip(spanning, lower, merged))
        is_only_way = joined and not any(map(is_named, [*upper, *lower]))
        if is_only_way and first > 0 and not all(map(is_named, filter(None, merged[first:]))):
            return ["", *merged[1:]]  # columns to leave out, or to be reported
        if joined and all(is_named(cell) or options.ignores(cell) for cell in merged[first:] if cell):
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
