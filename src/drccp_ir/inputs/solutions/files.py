"""Solution files: our CSV and JSON, and what solvers write for a compiled model."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.registry import FILE_FORMATS
from drccp_ir.errors import InputError
from drccp_ir.inputs.common.names import variable_names
from drccp_ir.inputs.common.numbers import Cell, find_mark, is_number, parse
from drccp_ir.inputs.common.text import quoted, read_text
from drccp_ir.inputs.solutions.spreadsheet import as_text, csv_bytes
from drccp_ir.inputs.tables.layout import is_blank, split
from drccp_ir.solving.write import writer_for

_HEADER = re.compile(r"^(?=.*\b(variable|name)\b)(?=.*\bvalue\b)", re.IGNORECASE)
_CBC_STATUS = re.compile(r"(.*) - objective value")
_CBC_LINE = re.compile(r"\s*(?:\*\*)?\s*(\d+)\s+(\S+)\s+(\S+)")
_GUROBI_OPENING = re.compile(r"# (Solution for model|Objective value)")
_SCIP_COLUMNS = ("quadobjvar", "qmatrixvar")  # which it adds for a quadratic objective
Item = tuple[str, str, str]  # place, name, value


def solution_csv(names: Sequence[str], x: Array) -> bytes:
    return csv_bytes([("variable", "value"), *zip(map(as_text, names), map(repr, x.tolist()))])


def read_solution(path: Path, names: Sequence[str], max_bytes: int) -> Array:
    text = read_text(path, max_bytes)
    lines = text.split("\n")
    first = next((line for line in lines if line.strip()), "")
    zeros_left_out, compiled, mark = False, True, "."
    if first.lstrip().startswith("{"):
        items, compiled = _from_json(path, text)
        zeros_left_out = compiled
    elif first.startswith(("solution status:", "objective value:", "no solution available")):
        items, zeros_left_out = list(_from_scip(path, lines)), True
    elif _GUROBI_OPENING.match(first):
        items = list(_from_table(path, lines, " ", None))
    elif first.startswith(("Model status", "Columns")):
        items, zeros_left_out = list(_from_highs(path, lines)), "\n# Columns -" in text
    elif status := _CBC_STATUS.match(first):
        if re.search("infeasible|unbounded|no integer solution", status[1], re.IGNORECASE):
            raise InputError(f"{path}: it holds no solution; CBC wrote {quoted(status[1])}")
        items, zeros_left_out = list(_from_cbc(path, lines)), True
    else:
        header = next((at for at, line in enumerate(lines[:40]) if _HEADER.search(line)), None)
        delimiter = next((each for each in "\t;," if each in (first if header is None else lines[header])), " ")
        items, compiled = list(_from_table(path, lines, delimiter, header)), False
        mark = find_mark((Cell(place, value, at) for at, (place, _, value) in enumerate(items)), delimiter, {})[0]
    x = _assign(items, names, mark, compiled)
    if zeros_left_out:
        return np.nan_to_num(x)
    if np.isnan(x).any():
        missing = np.flatnonzero(np.isnan(x))
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"{path}: it has no value for the variable {names[missing[0]]!r}{more}")
    return x


def _assign(items: list[Item], names: Sequence[str], mark: str, compiled: bool) -> Array:
    """Values by variable, NaN where there is none. A compiled model has changed names, and columns of its own."""
    known, written = variable_names(names), dict[str, int]()
    for suffix in FILE_FORMATS if compiled else ():
        written.update((name, at) for at, name in enumerate(writer_for(Path(f"x.{suffix}")).variable_names(names)))
    x = np.full(len(names), np.nan)
    for place, name, text in items:
        if name.startswith("'") and name[1:] in known:
            name = name[1:]
        if compiled and (name.startswith("_") or name in _SCIP_COLUMNS) and name not in written:
            continue
        try:
            index = written[name] if name in written else known.find(name)[1][0]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if (value := parse(text, mark)) is None:
            raise InputError(f"{place}: the value of {quoted(name)}, {quoted(text)}, is not a finite number")
        if not np.isnan(x[index]):
            raise InputError(f"{place}: {quoted(name)} already has a value")
        x[index] = value
    return x


def _from_json(path: Path, text: str) -> tuple[list[Item], bool]:
    """The values, and whether they are Gurobi's."""
    try:
        content = json.loads(text, parse_float=str, parse_int=str)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: not JSON ({error.msg})") from None
    if "SolutionInfo" in content:
        found = content.get("Vars")
        if not isinstance(found, list) or not all(isinstance(each, dict) and "VarName" in each for each in found):
            raise InputError(f"{path}: it holds no solution with names; have Gurobi write a .sol file")
        return [(str(path), str(each["VarName"]), str(each.get("X"))) for each in found], True
    if not isinstance(variables := content.get("variables"), dict):
        raise InputError(f"{path}: expected an object 'variables' of names and values, as drccp solve --json prints")
    return [(str(path), name, str(value)) for name, value in variables.items()], False


def _from_scip(path: Path, lines: list[str]) -> Iterator[Item]:
    if not any(line.startswith("objective value:") for line in lines) or "solution status: unbounded" in lines:
        raise InputError(f"{path}: it holds no solution; SCIP wrote {quoted(lines[0])}")
    for at, line in enumerate(lines):
        if (words := line.split()) and not line.startswith(("solution status:", "objective value:")):
            yield f"{path}, line {at + 1}", words[0], words[1] if len(words) > 1 else ""


def _from_cbc(path: Path, lines: list[str]) -> Iterator[Item]:
    found = [(at, match) for at, line in enumerate(lines) if (match := _CBC_LINE.match(line))]
    for at, line in enumerate(lines):
        if line.strip() and not _CBC_LINE.match(line) and not _CBC_STATUS.match(line):
            raise InputError(f"{path}, line {at + 1}: expected CBC's index, name and value, got {quoted(line)}")
    # With "printingOptions all" the rows come first, and the index starts again at the columns.
    first = max((at for at in range(1, len(found)) if int(found[at][1][1]) <= int(found[at - 1][1][1])), default=0)
    return ((f"{path}, line {at + 1}", match[2], match[3]) for at, match in found[first:])


def _from_highs(path: Path, lines: list[str]) -> Iterator[Item]:
    pretty = lines[0].startswith("Columns")
    start = 1 if pretty else next((at for at, line in enumerate(lines) if line.startswith("# Columns")), None)
    if start is None or "Infeasible" in lines[:start] or "Model status: Infeasible" in lines:
        raise InputError(f"{path}: it holds no feasible solution")
    for at in range(start + 1, len(lines)):
        words = lines[at].split()
        if not words or lines[at].startswith(("#", "Rows")):
            return
        if pretty:  # index, [status], lower, upper, primal, [dual], [type], name
            numbers = [word for word in words[1:-1] if is_number(word) or word.endswith("inf")]
            words = [words[-1], *numbers[2:3]]
        yield f"{path}, line {at + 1}", words[0], words[1] if len(words) > 1 else ""


def _from_table(path: Path, lines: list[str], delimiter: str, header: int | None) -> Iterator[Item]:
    """Under a header the columns go by their titles. Without one, each line is a name and a value."""
    titles = [] if header is None else [cell.strip().lower() for cell in split(lines[header], delimiter)]
    name = next((at for at, title in enumerate(titles) if title in ("variable", "name")), 0)
    value = titles.index("value") if "value" in titles else 1
    for at in range(0 if header is None else header + 1, len(lines)):
        cells, place = split(lines[at], delimiter), f"{path}, line {at + 1}"
        if is_blank(lines[at]) or (header is None and lines[at].startswith("#")):
            continue
        if len(cells) <= max(name, value) or any(cell.strip() for cell in cells[max(len(titles), 2) :]):
            raise InputError(f"{place}: expected a variable's name and its value, got {quoted(lines[at])}")
        if at or is_number(cells[value]):  # a first line with no number is a header in other words
            yield place, cells[name], cells[value]
