"""The columns of a table that hold dates, an index or remarks rather than samples."""

import re
from collections import Counter

import numpy as np

from drccp_ir.errors import InputError
from drccp_ir.inputs.cells import Body
from drccp_ir.inputs.headers import Headers
from drccp_ir.inputs.numbers import is_number, parse
from drccp_ir.inputs.text import Note, quoted

_LABEL = re.compile(
    r"unnamed:? ?\d+|#|n|no\.?|nr\.?|t|id|idx|index|(row|sample|scenario|obs|observation)([ _]?(id|no\.?|number))?"
    r"|date|datum|fecha|time|date[ _]?time|timestamp|period|year|quarter|month|week|day|hour",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|min|max|std(ev)?", re.IGNORECASE)
_LONG_COUNT = 10  # a column that counts this far is an id, wherever it stands
_LINES_JUDGED = 200  # enough to tell a column's kind; a fault further down is reported when it is read


def label_columns(body: Body, headers: Headers) -> tuple[int, ...]:
    labels: list[int] = []
    for column, name in enumerate(body.header):
        leading = len(labels) == column < len(body.header) - 1
        if (name or leading) and not headers.names_a_row(name) and _is_label(body, headers, column, leading):
            labels.append(column)
    return tuple(labels) if any(name for at, name in enumerate(body.header) if at not in labels) else ()


def _first_cells(body: Body, column: int) -> list[str]:
    return [body.some_cells(line, [column])[0] for line in body.used[:_LINES_JUDGED]]


def _is_label(body: Body, headers: Headers, column: int, leading: bool) -> bool:
    name = body.header[column]
    has_label_name = bool(_LABEL.fullmatch(name))
    if ":" in name and not has_label_name:
        return False
    cells = _first_cells(body, column)
    is_text = not any(map(is_number, cells))
    while not name and not is_text and not is_number(cells[-1]):  # an index may end with the labels of totals
        cells.pop()
    values = np.array([parse(cell, ".") for cell in cells], dtype=float)
    whole = bool((values == np.round(values)).all())
    counts_up = whole and len(values) > 1 and bool((np.diff(values) == 1).all())
    if headers.names_a_variable(name):
        # Steps of time go up, or start again from the first, which a random quantity does not.
        in_steps = whole and bool(((np.diff(values) >= 0) | (values[1:] == values.min())).all())
        return is_text or (leading and (counts_up or (has_label_name and in_steps)))
    if name and headers.nearest_row(name):  # it may be a misspelt entry
        return has_label_name and (is_text or (leading and counts_up))
    if leading:
        return has_label_name or is_text or counts_up or (whole and not name)
    return is_text or (has_label_name and whole) or (counts_up and len(values) >= _LONG_COUNT)


def check_labels(body: Body, headers: Headers, note: Note) -> None:
    filled = set()
    for line in body.used if body.labels else ():
        for column, cell in zip(body.labels, body.some_cells(line, body.labels)):
            if _SUMMARY.fullmatch(cell.strip(" :")):
                raise InputError(f"{body.place(line, column)}: {quoted(cell)} marks a summary, not a sample")
            if cell.strip():
                filled.add(column)
    for column in sorted(filled):
        name = body.header[column]
        remark = f"{body.source}: skipped column {column + 1}{f' ({quoted(name)})' if name else ''}"
        remark += " as a date, an index or a label"
        if headers.names_a_variable(name):
            remark += ". If it holds samples of the variable of that name, move it to the right of the others."
        elif name and (hint := headers.nearest_row(name)):
            remark += f".{hint}"
        note(remark)


def refuse_other_shapes(body: Body, headers: Headers) -> None:
    """A table in long form, or on its side, has the names of rows down a column."""
    named = [name for name in body.header if name and (headers.names_a_row(name) or headers.names_a_variable(name))]
    for column, name in enumerate(body.header if len(named) <= 1 else ()):
        cells = _first_cells(body, column)
        if name in named or not cells or any(map(is_number, cells)):
            continue
        indexed = (f"{other}[{cells[0]}]" for other in body.header if other and not named)
        are_names = all(headers.names_an_entry(cell) or headers.names_a_variable(cell) for cell in set(cells))
        if not are_names and not any(map(headers.names_an_entry, indexed)):
            continue
        counts = Counter(body.some_cells(line, [column])[0] for line in body.used)
        if named and (len(counts) < 2 or len(set(counts.values())) > 1):
            continue
        place = f"{body.place(body.used[0], column)}: this column holds the model's names"
        if max(counts.values()) == 1:
            raise InputError(f"{place}, so the table is on its side. Transpose it, to have one sample per line.")
        raise InputError(
            f"{place}, so the table is in long form. Pivot it, to have one column per name and one sample per line; "
            f"in pandas: table.pivot(index=..., columns={name!r}, values=...)."
        )
