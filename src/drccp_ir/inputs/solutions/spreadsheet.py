"""CSV that a spreadsheet opens without changing any name."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d].*|true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]?\d[\d ,/-]*",
    re.IGNORECASE | re.DOTALL,
)


def as_text(name: str) -> str:
    return "'" + name if _NOT_TEXT.fullmatch(name) else name


def csv_bytes(lines: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    # Excel reads a file with no byte-order mark in the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
