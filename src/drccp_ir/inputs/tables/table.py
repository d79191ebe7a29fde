"""A table of samples, as the model entries that its columns name and their values (see spec/formats.md)."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, argument, suggestion
from drccp_ir.inputs.common.text import Note, quoted
from drccp_ir.inputs.tables.cells import Body, read_numbers
from drccp_ir.inputs.tables.header_lines import read_header
from drccp_ir.inputs.tables.headers import Entry, Headers
from drccp_ir.inputs.tables.lines import check_surroundings, refuse_summaries, sample_lines, with_missing_text
from drccp_ir.inputs.tables.long_form import Grid, read_long
from drccp_ir.inputs.tables.options import TableOptions
from drccp_ir.inputs.tables.roles import EMPTY, WEIGHTS, Role, column_roles
from drccp_ir.inputs.tables.sources import read_source
from drccp_ir.inputs.tables.totals import check_totals


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    entries: list[Entry]
    headers: list[str]  # of each entry's column
    places: list[str]  # of those headers
    samples: Array
    left_out: list[Role]
    is_sheet: bool
    is_long: bool
    weights: Array | None


def read_table(path: Path, headers: Headers, options: TableOptions, note: Note) -> Table:
    source = read_source(path, headers, options, note)
    header, header_lines = read_header(source, headers, options)
    body = sample_lines(Body(source.name, header, source.layout.delimiter, source.lines), header_lines, options, note)
    if not body.used:
        raise InputError(f"{source.name}: it has a header on line {header_lines.start + 1}, but no samples below it")
    if hidden := sorted(source.hidden.intersection(body.used)):
        note(
            f"{source.name}: {len(hidden)} of the lines are hidden or filtered out, the first being line "
            f"{hidden[0] + 1}. "
            "They are read like the others; delete them to leave them out."
        )
    if options.weights is not None and options.weights not in header and not options.long:
        raise InputError(
            f"{source.name}: {argument('weights')} names {options.weights!r}, which heads no "
            f"column.{suggestion(options.weights, header)}"
        )
    mark, is_long = source.mark or options.decimal, bool(options.long) and set(options.long) <= set(header)
    if is_long:
        grid = read_long(body, headers, options, mark, note)
    elif options.long and not any(map(headers.names_something, header)):
        absent = next(name for name in options.long if name not in header)
        raise InputError(
            f"{source.name}, line {header_lines.start + 1}: {argument('long')} names {absent!r}, which heads no column"
        )
    else:
        grid = _read_wide(body, header_lines, headers, options, mark, note)
    read = [(role.entry, role.header, place) for role, place in zip(grid.roles, grid.places) if role.entry]
    if all(entry is WEIGHTS for entry, _, _ in read):
        raise InputError(
            f"{source.name}, line {header_lines.start + 1}: no column names a row or a variable of the model"
        )
    _refuse_repeats(grid)
    samples, lines = _without_missing(source.name, grid, options, note)
    if not options.all_lines:
        check_totals(samples, lambda at: f"{source.name}, line {lines[at] + 1}", note)
    left_out = [role for role in grid.roles if role.entry is None and role.reason != EMPTY]
    is_weight, weights = np.array([entry is WEIGHTS for entry, _, _ in read]), None
    if options.weights is not None:
        if is_weight.sum() != 1:
            raise InputError(
                f"{source.name}: {argument('weights')} names {options.weights!r}, which must head one column"
            )
        weights, samples = samples[:, is_weight][:, 0], samples[:, ~is_weight]
        if weights.min() < 0 or not weights.any():
            cause = f"the weight {weights.min():g} is negative" if weights.any() else "all the weights are 0"
            raise InputError(
                f"{source.name}, line {lines[weights.argmin()] + 1}, column {quoted(options.weights)}: {cause}"
            )
    entries, own, places = map(list, zip(*(each for each in read if each[0] is not WEIGHTS)))
    return Table(path, entries, own, places, samples, left_out, source.is_sheet, is_long, weights)


def _read_wide(
    body: Body, header_lines: range, headers: Headers, options: TableOptions, mark: str | None, note: Note
) -> Grid:
    places = [body.place(header_lines.start, column) for column in range(len(body.header))]
    roles = column_roles(body, places, headers, options, note)
    nominal = {column: role.entry.nominal for column, role in enumerate(roles) if role.entry}
    skipped = [column for column, role in enumerate(roles) if role.entry is None and role.reason != EMPTY]
    check_surroundings(body, header_lines, nominal, note)
    if not options.all_lines:
        refuse_summaries(body, skipped)
    if not nominal:
        return Grid(roles, places, np.empty((0, 0)), [])
    is_whole = ~np.isin(body.used, with_missing_text(body, list(nominal), options))
    whole = replace(body, used=np.array(body.used)[is_whole].tolist(), skipped=frozenset(skipped))
    values = read_numbers(whole, nominal, mark, note)
    if not is_whole.all():
        values, known = np.full((len(body.used), len(nominal)), np.nan), values
        values[is_whole] = known
    return Grid(roles, places, values, body.used)


def _refuse_repeats(grid: Grid) -> None:
    first_seen: dict[object, int] = {}
    for column, role in enumerate(grid.roles):
        for row in role.entry.rows if role.entry else ():
            if (first := first_seen.setdefault((row, role.entry and role.entry.variable), column)) != column:
                raise InputError(
                    f"{grid.places[column]}: this repeats column {first + 1} ({quoted(grid.roles[first].header)})"
                )


def _without_missing(source: str, grid: Grid, options: TableOptions, note: Note) -> tuple[Array, list[int]]:
    if not options.missing_texts and not options.missing_numbers:
        return grid.values, grid.lines
    is_missing = (np.isnan(grid.values) | np.isin(grid.values, options.missing_numbers)).any(axis=1)
    if is_missing.all():
        raise InputError(
            f"{source}: every sample has a value that {argument('missing')} names, so there are no samples left"
        )
    if is_missing.any():
        note(
            f"{source}: left out {is_missing.sum()} of {len(grid.lines)} samples for a missing value, "
            f"the first being on line {grid.lines[is_missing.argmax()] + 1}"
        )
    return grid.values[~is_missing], np.array(grid.lines)[~is_missing].tolist()
