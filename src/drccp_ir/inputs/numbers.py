"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

from drccp_ir.errors import InputError
from drccp_ir.inputs.text import quoted

MARKS = (".", ",")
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


def find_mark(cells: Iterable[tuple[str, str]], delimiter: str) -> tuple[str, str | None]:
    """The decimal mark of (place, text) cells, and a note if it had to be assumed.

    A cell that only one mark can read decides. Without one, "1,234" and "1.234" go by the
    delimiter's custom, and where that is no guide they are refused.
    """
    doubtful: dict[str, tuple[str, str]] = {}
    plain_hundreds = False
    for place, cell in cells:
        by_point, by_comma = (parse(cell, mark) for mark in MARKS)
        if (by_point is None) != (by_comma is None):
            return ("," if by_point is None else "."), None
        if by_point != by_comma:
            doubtful.setdefault("," if "," in cell else ".", (place, cell))
        else:
            plain_hundreds |= by_point is not None and abs(by_point) >= 100
    usual = "," if delimiter == ";" else "."
    other = "." if usual == "," else ","
    if other in doubtful and delimiter == ",":
        return (
            usual,
            f"{doubtful[other][0]}: the comma in {quoted(doubtful[other][1])} is read as a thousands separator",
        )
    # Among values such as 987, 1,234 is more likely a thousand than one and a bit.
    suspect = doubtful.get(other) or (doubtful.get(",") if plain_hundreds else None)
    if suspect:
        raise InputError(
            f"{suspect[0]}: {quoted(suspect[1])} could hold a decimal mark or a thousands separator, and no other "
            "cell tells. Say which is the decimal mark: --decimal . or --decimal , (decimal= in Python)."
        )
    return usual, None
