"""A table with one value on each line, paired into samples."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, argument
from drccp_ir.inputs.common.text import Note, quoted
from drccp_ir.inputs.tables.cells import Body, read_numbers
from drccp_ir.inputs.tables.headers import Headers
from drccp_ir.inputs.tables.lines import refuse_summaries, with_missing_text
from drccp_ir.inputs.tables.options import TableOptions
from drccp_ir.inputs.tables.roles import IGNORED, Role, named_role


@dataclass(frozen=True, eq=False)
class Grid:
    """The values of the roles that have an entry. NaN stands for a text that marks a missing value."""

    roles: list[Role]
    places: list[str]  # of each role's header
    values: Array
    lines: list[int]  # where each sample begins


def read_long(body: Body, headers: Headers, options: TableOptions, mark: str | None, note: Note) -> Grid:
    for header in options.long:
        if body.header.count(header) > 1:
            raise InputError(f"{body.source}: {argument('long')} names {header!r}, but two columns have that header")
    sample_column, name_column, value_column = map(body.header.index, options.long)
    if not options.all_lines:
        refuse_summaries(body, [sample_column])
    first_lines: dict[str, int] = {}
    pairs: dict[tuple[str, str], int] = {}
    for line in body.used:
        cells = body.cells(line)
        sample, name = cells[sample_column].strip(), cells[name_column].strip()
        if not sample or not name:
            raise InputError(f"{body.place(line, name_column if sample else sample_column)}: the cell is empty")
        if (earlier := pairs.setdefault((sample, name), line)) != line and not _is_left_out(name, options):
            raise InputError(
                f"{body.source}, line {line + 1}: {quoted(sample)} has a value of {quoted(name)} already, on "
                f"line {earlier + 1}"
            )
        first_lines.setdefault(name, line)
    places = [body.place(line, name_column) for line in first_lines.values()]
    roles = [_role(name, place, headers, options, note) for name, place in zip(first_lines, places)]
    names = [name for name, role in zip(first_lines, roles) if role.entry]
    wanted, samples = set(names), dict[str, int]()
    for (sample, name), line in pairs.items():
        if name in wanted:
            samples.setdefault(sample, line)
    for sample, line in samples.items():
        for name in names:
            if (sample, name) not in pairs:
                raise InputError(
                    f"{body.source}, line {line + 1}: the sample {quoted(sample)} has no line for {quoted(name)}"
                )
    lines = np.array([[pairs[sample, name] for name in names] for sample in samples], dtype=int).reshape(
        len(samples), len(names)
    )
    skipped = frozenset(range(len(body.header))) - {value_column}
    body = replace(body, used=np.sort(lines, axis=None).tolist(), skipped=skipped)
    body = replace(
        body, used=np.setdiff1d(body.used, with_missing_text(body, [value_column], options)).astype(int).tolist()
    )
    values = np.full(len(body.lines), np.nan)
    values[body.used] = read_numbers(body, {value_column: 0.0}, mark, note)[:, 0]
    return Grid(roles, places, values[lines], list(samples.values()))


def _spellings(name: str, options: TableOptions) -> tuple[str, str]:
    return name, f"{options.long[2]}[{name}]"


def _is_left_out(name: str, options: TableOptions) -> bool:
    spellings = _spellings(name, options)
    return not any(map(options.target, spellings)) and any(map(options.ignores, spellings))


def _role(name: str, place: str, headers: Headers, options: TableOptions, note: Note) -> Role:
    """A name that is only an index stands for VALUE[NAME]."""
    plain, indexed = _spellings(name, options)
    if _is_left_out(name, options):
        return Role(name, None, IGNORED)
    is_index = (
        options.target(indexed)
        or headers.names_something(indexed)
        or (plain.isdigit() and not headers.names_something(plain))
    )
    return named_role(indexed if is_index and not options.target(plain) else plain, place, headers, options, note)
