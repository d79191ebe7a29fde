"""An xlsx workbook's sheets as lines of tab-separated text, one line for each row."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from drccp_ir.errors import InputError
from drccp_ir.inputs.text import require_size

_FLAT = str.maketrans('\t\r\n"', "   '")


def read_sheets(path: Path, content: bytes, max_bytes: int) -> dict[str, list[str]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_size(path, sum(member.file_size for member in archive.infolist()), max_bytes)
        sheets = _cells(content, computed=False)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            # A formula that was never computed stays as its text, so that it is reported rather than skipped.
            for name, rows in _cells(content, computed=True).items():
                sheets[name] = [
                    tuple(given if value is None else value for given, value in zip(*pair))
                    for pair in zip(sheets[name], rows)
                ]
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail in zipfile, in the XML parser or in openpyxl
        raise InputError(f"{path}: it is not a readable xlsx workbook ({error})") from None
    return {name: _lines(rows) for name, rows in sheets.items()}


def _cells(content: bytes, computed: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not touch the values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too small a range, which would lose samples
        return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _lines(rows: list[tuple[Any, ...]]) -> list[str]:
    return ["\t".join(map(_text, row)) for row in rows]


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell).translate(_FLAT)
    # With no decimal mark, a true number says nothing about the cells that were typed as text.
    digits, _, exponent = repr(cell).partition("e")
    whole, _, fraction = digits.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
