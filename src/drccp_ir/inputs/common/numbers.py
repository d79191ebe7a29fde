"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from drccp_ir.errors import InputError
from drccp_ir.inputs.common.text import quoted

MARKS = (".", ",")
_NEAR = 10.0  # a reading within this factor of the model's value agrees with it
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_AFFIXES = re.compile(
    r"(\(?)([+-]?)[$€£]? ?([+-]?)([\d.,' ]*\d[.,]?)(?:[eE]([+-]?\d{1,4}))? ?(%|[$€£]?)(\)?)", re.ASCII
)
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\2\d{{3}})*)(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}


def parse(cell: str, mark: str) -> float | None:
    """The cell's value if ``mark`` is the decimal mark, or None if it is then no finite number."""
    affixes = _AFFIXES.fullmatch(cell.translate(_PLAIN_SIGNS).strip())
    if not affixes:
        return None
    opening, first_sign, second_sign, body, exponent, unit, closing = affixes.groups()
    digits, sign = _DIGITS[mark].fullmatch(body), first_sign + second_sign + opening
    if not digits or len(sign) > 1 or len(opening) != len(closing):
        return None
    whole = digits[1].replace(digits[2], "") if digits[2] else digits[1]
    # Shifting the exponent makes 5.1% the same number as 0.051, which dividing by 100 would not.
    value = float(f"{whole or 0}.{digits[3] or 0}e{int(exponent or 0) - 2 * (unit == '%')}")
    return (-value if sign in ("-", "(") else value) if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(parse(cell, mark) is not None for mark in MARKS)


class Cell(NamedTuple):
    place: str
    text: str
    column: int = 0


def find_mark(cells: Iterable[Cell], delimiter: str, nominal: Mapping[int, float]) -> tuple[str, str | None]:
    """The decimal mark, and a note if it had to be assumed. ``nominal`` has the model's values by column.

    A cell that only one mark can read decides. Without one, "1,234" and "1.234" go by the delimiter's custom,
    unless that is no guide, or the model or the other cells speak against it.
    """
    usual, other = ",." if delimiter == ";" else ".,"
    doubtful: list[Cell] = []
    plain_hundreds: dict[int, float] = {}  # by column, one such value
    for cell in cells:
        by_point, by_comma = (parse(cell.text, mark) for mark in MARKS)
        if (by_point is None) != (by_comma is None):
            return ("," if by_point is None else "."), None
        if by_point != by_comma:
            doubtful.append(cell)
        elif by_point is not None and abs(by_point) >= 100:
            plain_hundreds[cell.column] = by_point
    for cell in doubtful:
        if _nearer_to(nominal.get(cell.column, 0.0), cell.text, other, usual):
            reason = f"the model has {nominal[cell.column]:g} there"
        elif other in cell.text and delimiter != ",":
            reason = "no other cell tells"
        elif usual in cell.text and any(
            _nearer_to(known.get(cell.column, 0.0), cell.text, usual, other)
            for known in (plain_hundreds, {} if cell.column in plain_hundreds else nominal)
        ):
            continue
        elif usual in cell.text and (cell.column in plain_hundreds or (usual == "," and plain_hundreds)):
            reason = "other cells are in the hundreds"  # among values such as 987, 1.234 is more likely a thousand
        else:
            continue
        raise InputError(
            f"{cell.place}: {quoted(cell.text)} could hold a decimal mark or a thousands separator, and {reason}. "
            "Say which is the decimal mark: --decimal . or --decimal , (decimal= in Python)."
        )
    grouped = next((cell for cell in doubtful if other in cell.text), None)
    return usual, grouped and f"{grouped.place}: the comma in {quoted(grouped.text)} is read as a thousands separator"


def _nearer_to(nominal: float, text: str, mark: str, rival: str) -> bool:
    """Whether this mark's reading is nearer to the model's value than its rival's, on a scale of ratios."""
    readings = parse(text, mark), parse(text, rival)
    distances = [abs(math.log(abs(value)) - math.log(abs(nominal))) for value in readings if value and nominal]
    return len(distances) == 2 and distances[0] < min(distances[1], math.log(_NEAR))
