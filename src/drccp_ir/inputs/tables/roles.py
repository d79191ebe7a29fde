"""What each column of a table means. This is the one place that guesses it, and the user's word comes first."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drccp_ir.errors import InputError, argument, setting
from drccp_ir.inputs.common.numbers import is_number, parse
from drccp_ir.inputs.common.text import Note, quoted
from drccp_ir.inputs.tables.cells import Body, cell_reader
from drccp_ir.inputs.tables.headers import Entry, Headers
from drccp_ir.inputs.tables.options import TableOptions

_LABEL = re.compile(
    r"unnamed:? ?\d+|#|n|(no|nr)\.?( ?\d+)?|t|id|idx|index"
    r"|(row|sample|scenario|obs|observation)([ _]?(id|no\.?|number))?"
    r"|date|datum|fecha|time|date[ _]?time|timestamp|period|year|quarter|month|week|day|hour|minute|doy|mo|dy|hr",
    re.IGNORECASE,
)
_PROBABILITY = re.compile(
    r"(\w+[ _.])?(p|pr|prob|probabilit(y|ies)|w|wt|weights?|likelihood|freq(uency)?)", re.IGNORECASE
)
WEIGHTS = Entry((), None, "weights")  # stands for the column that holds them
_LONG_COUNT = 10  # a column that counts this far is an id, wherever it stands
_LEAST_STEPS = 3  # distinct values; with fewer, honest counts are too often in step
_EVEN = 0.02  # the share by which steps of time may differ after rounding

IGNORED, LABEL, EMPTY = "ignored", "a date, an index or a label", "empty"


@dataclass(frozen=True)
class Role:
    """A column gives samples of ``entry``, or else is left out for ``reason``."""

    header: str
    entry: Entry | None
    reason: str = ""


def column_roles(body: Body, places: Sequence[str], headers: Headers, options: TableOptions, note: Note) -> list[Role]:
    """``places`` are those of the headers."""
    reasons, leading = [], True
    for column, name in enumerate(body.header):
        cells = [cell for cell in body.first_cells(column) if not options.is_missing(cell)]
        if options.target(name) is not None or name == options.weights:
            reasons.append("")
        elif options.ignores(name):
            reasons.append(IGNORED)
        elif _is_label(name, cells, leading and column < len(body.header) - 1, headers):
            reasons.append(LABEL)
        else:
            reasons.append("" if name else EMPTY)
        leading &= bool(reasons[-1])
    if all(reasons) or not any(map(headers.names_something, (options.target(name) or name for name in body.header))):
        _refuse_other_shapes(body, headers)
    if all(reasons):  # nothing would be left, so the guesses give way, and a header that names nothing is reported
        reasons = ["" if name and reason == LABEL else reason for name, reason in zip(body.header, reasons)]
    roles = []
    for column, (name, reason) in enumerate(zip(body.header, reasons)):
        roles.append(Role(name, None, reason) if reason else named_role(name, places[column], headers, options, note))
        if reason == LABEL and any(body.first_cells(column)):
            note(_why_skipped(body, column, headers))
    return roles


def named_role(name: str, place: str, headers: Headers, options: TableOptions, note: Note) -> Role:
    """What a header means by its name alone."""
    if name == options.weights:
        return Role(name, WEIGHTS)
    if (target := options.target(name)) is not None:
        try:
            return Role(name, headers.resolve(target, prefers_variable=True))
        except InputError as error:
            raise InputError(f"{place}: {_given(name, target)}: {error}") from None
    try:
        entry = headers.resolve(name)
    except InputError as error:
        advice = (
            f"Leave the column out with {setting('ignore', name)}, or say what it means with {_given(name, 'NAME')}."
        )
        if _PROBABILITY.fullmatch(name):
            advice = f"If it holds the samples' probabilities, pass {setting('weights', name)}. {advice}"
        raise InputError(
            f"{place}: {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'} {advice}"
        ) from None
    if not entry.is_quantity and entry.variable is None and headers.could_be_a_quantity(name):
        note(
            f"{place}: {quoted(name)} names both a row and a variable, and is read as the row's right-hand side. "
            f"For the variable as a random quantity, pass {_given(name, name)}; to confirm the row, "
            f"{_given(name, name + ':rhs')}."
        )
    elif entry.is_quantity and _LABEL.fullmatch(name):
        note(
            f"{place}: read as samples of the variable {entry.name!r}, which is then no decision. "
            f"If it is a time or an index, pass {setting('ignore', name)}; to confirm it, {_given(name, name)}."
        )
    return Role(name, entry)


def _given(header: str, target: str) -> str:
    return (
        f"columns={{{header!r}: {target!r}}}" if argument("columns") == "columns" else f"--column '{header}={target}'"
    )


def _is_label(name: str, cells: list[str], leading: bool, headers: Headers) -> bool:
    has_label_name = bool(_LABEL.fullmatch(name))
    if (not name and not leading) or (
        name and (headers.surely_names_a_row(name) or (":" in name and not has_label_name))
    ):
        return False
    is_named = bool(name) and headers.names_something(name)
    if is_named and not (leading or has_label_name) and (not cells or is_number(cells[0])):
        return False  # the common case, and the quick one
    is_text = not any(map(is_number, cells))
    while not name and not is_text and not is_number(cells[-1]):  # an index may end with the labels of totals
        cells = cells[:-1]
    values = np.array(
        [parse(cell, ".") if parse(cell, ".") is not None else parse(cell, ",") for cell in cells], dtype=float
    )
    is_whole = bool((values == np.round(values)).all())
    counts_up = is_whole and len(values) > 1 and bool((np.diff(values) == 1).all())
    if is_named:
        could_be_samples = headers.names_a_row(name) or headers.could_be_a_quantity(name)
        if is_text:
            return not could_be_samples or (any(cells) and cell_reader(cells) is None)
        # A few honest counts may rise by one by chance.
        is_index = leading and counts_up and (has_label_name or not could_be_samples or len(values) >= _LONG_COUNT)
        return is_index or (has_label_name and (_is_in_steps(values) or not could_be_samples))
    if name and headers.nearest_row(name):  # it may be a misspelt entry
        return has_label_name and (is_text or leading or _is_in_steps(values))
    if leading:
        return has_label_name or is_text or counts_up or (is_whole and not name)
    return (
        is_text or (has_label_name and (is_whole or _is_in_steps(values))) or (counts_up and len(values) >= _LONG_COUNT)
    )


def _is_in_steps(values: np.ndarray) -> bool:
    """Time runs one way, or round and round, or is a shuffled even grid. A random quantity does none of these."""
    distinct, steps = np.unique(values), np.diff(values)
    if len(distinct) < _LEAST_STEPS or np.isnan(values).any():
        return False
    ranks = np.diff(np.searchsorted(distinct, values))
    goes_round = ((ranks == 0) | (ranks == 1) | (ranks == 1 - len(distinct))).all()
    is_grid = len(distinct) == len(values) and np.ptp(np.diff(distinct)) <= _EVEN * np.diff(distinct).max()
    return bool((steps >= 0).all() or (steps <= 0).all() or goes_round or is_grid)


def _why_skipped(body: Body, column: int, headers: Headers) -> str:
    name, cells = body.header[column], body.first_cells(column)
    remark = f"{body.source}: skipped column {column + 1}{f' ({quoted(name)})' if name else ''} as {LABEL}"
    if not any(map(is_number, cells)):
        is_long = all(map(headers.names_something, set(cells)))
        return remark + (f". If the table is in long form, with a name on each line, pass {_long_option()}." * is_long)
    if _PROBABILITY.fullmatch(name):
        return f"{remark}. If it holds the samples' weights, pass {setting('weights', name)}."
    if not name:
        return f"{remark}. If it holds samples, give it a header."
    is_named = headers.names_something(name)
    return (
        f"{remark}. If it holds samples, pass "
        f"{_given(name, name if is_named else 'NAME')}.{'' if is_named else headers.nearest_row(name)}"
    )


def _long_option() -> str:
    return "long=(SAMPLE, NAME, VALUE)" if argument("long") == "long" else "--long SAMPLE,NAME,VALUE"


def _refuse_other_shapes(body: Body, headers: Headers) -> None:
    """A table in long form, or on its side, has the model's names down a column."""
    for column in range(len(body.header)):
        if not (cells := body.first_cells(column)):
            continue
        are_names = not any(map(is_number, cells)) and all(map(headers.names_something, set(cells)))
        if not are_names and not any(
            headers.names_something(f"{other}[{cells[0]}]") for other in body.header[:_LONG_COUNT] if other
        ):
            continue
        place = f"{body.place(body.used[0], column)}: this column holds the model's names"
        if are_names and max(Counter(body.some_cells(line, [column])[0] for line in body.used).values()) == 1:
            raise InputError(f"{place}, so the table is on its side. Transpose it, to have one sample per line.")
        raise InputError(f"{place}, so the table is in long form. Name its three columns with {_long_option()}.")
