"""What the user says about the tables, which overrules every guess."""

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from drccp_ir.errors import InputError, argument, require_choice
from drccp_ir.inputs.common.numbers import MARKS, parse
from drccp_ir.inputs.common.text import MAX_BYTES
from drccp_ir.model.checks import as_count, as_flag


@dataclass(frozen=True, eq=False)
class TableOptions:
    decimal: str | None
    sheet: str | None
    max_bytes: int
    ignore: Mapping[str, re.Pattern[str]]
    columns: Mapping[str, str]  # from a header to what it means
    long: tuple[str, ...]  # the headers of the sample, the name and the value; or none
    missing_texts: frozenset[str]  # without their letter case
    missing_numbers: tuple[float, ...]
    all_lines: bool
    weights: str | None  # the header of the column that holds them

    def target(self, header: str) -> str | None:
        return self.columns.get(header)

    def ignores(self, header: str) -> bool:
        return (
            header not in self.columns
            and header != self.weights
            and any(pattern.fullmatch(header) for pattern in self.ignore.values())
        )

    def mentions(self, header: str) -> bool:
        """Whether an option names this column, which shows where the header is."""
        return header in self.columns or header in self.long or header == self.weights

    def is_missing(self, cell: str) -> bool:
        return cell.strip().casefold() in self.missing_texts


def table_options(
    decimal: Any = None,
    sheet: Any = None,
    max_bytes: Any = MAX_BYTES,
    ignore: Any = None,
    columns: Any = None,
    long: Any = None,
    missing: Any = None,
    all_lines: Any = False,
    weights: Any = None,
) -> TableOptions:
    if decimal is not None:
        require_choice("decimal", decimal, MARKS)
    if sheet is not None and not isinstance(sheet, str):
        raise InputError(f"sheet must be a sheet's name, got {sheet!r}")
    if weights is not None and not isinstance(weights, str):
        raise InputError(f"{argument('weights')} must be the header of a column, got {weights!r:.80}")
    markers = [str(each).strip() for each in several("missing", missing, (str, numbers.Real), "text or a number")]
    values = [parse(each, decimal or ".") if parse(each, ".") is None else parse(each, ".") for each in markers]
    return TableOptions(
        decimal,
        sheet,
        as_count("max_bytes", max_bytes),
        {each: wildcard(each) for each in several("ignore", ignore, (str,), "a pattern")},
        _targets(columns),
        _long(long),
        frozenset(each.casefold() for each, value in zip(markers, values) if value is None),
        tuple(value for value in values if value is not None),
        as_flag("all_lines", all_lines),
        weights,
    )


def wildcard(pattern: str) -> re.Pattern[str]:
    """* and ? are wild, and brackets are literal."""
    parts = (re.escape(part).replace(r"\?", ".") for part in pattern.strip().split("*"))
    first, *rest = parts
    # Each piece takes its first fit, as in fnmatch, so that many stars cannot make a match slow.
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.DOTALL)


def several(name: str, value: Any, kinds: tuple[type, ...], expected: str) -> list[Any]:
    items = (
        [] if value is None else list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    )
    for item in items:
        if not isinstance(item, kinds):
            raise InputError(f"{argument(name)} must be {expected}, or several; got {item!r}")
    return items


def _targets(columns: Any) -> dict[str, str]:
    if isinstance(columns, Mapping):
        pairs = list(columns.items())
    else:
        pairs = [each.rpartition("=")[::2] for each in several("columns", columns, (str,), "a dict, or HEADER=TARGET")]
    targets: dict[str, str] = {}
    for header, target in pairs:
        if not (isinstance(header, str | int) and isinstance(target, str) and str(header).strip() and target.strip()):
            raise InputError(
                f"{argument('columns')} must give a header and what it means, as in GHI=load; got {header!r} "
                f"and {target!r}"
            )
        if targets.setdefault(str(header).strip(), target.strip()) != target.strip():
            raise InputError(f"{argument('columns')} gives the header {header!r} two meanings")
    return targets


def _long(long: Any) -> tuple[str, ...]:
    given = long.split(",") if isinstance(long, str) else several("long", long, (str,), "a header")
    names = tuple(each.strip() for each in given)
    if long is not None and (len(names) != 3 or len(set(names)) != 3):
        raise InputError(f"{argument('long')} must name three different columns, as SAMPLE,NAME,VALUE; got {long!r}")
    return names
