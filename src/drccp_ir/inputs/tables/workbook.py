"""An xlsx workbook's sheets as lines of tab-separated text, one line for each row."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from drccp_ir.errors import InputError
from drccp_ir.inputs.common.text import require_size

_FLAT = str.maketrans('\t\r\n"', "   '")
_EMPTY_CELL = re.compile(rb'<c r="[^<>]*?(?:/>|></c>)')
_EMPTY_ROW = re.compile(rb'<row r="[^<>]*?(?:/>|></row>)')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\b[^<>]*\bhidden="(?:1|true)"[^<>]*>')
_ROW_NUMBER = re.compile(rb'\br="(\d+)"')
_UNPLACED = re.compile(rb'<(?:c|row)(?:>|/| (?!r="))')
_COMPUTE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
Cells = list[tuple[Any, ...]]


def read_sheets(path: Path, content: bytes, max_bytes: int) -> tuple[dict[str, list[str]], dict[str, frozenset[int]]]:
    """By sheet: its lines, and the indices of those that are hidden, as a filter hides them too."""
    try:
        content, has_placeholders = _without_empty_cells(path, content, max_bytes)
        sheets, hidden = _cells(content, computed=False)
        if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
            for name, rows in _cells(content, computed=True)[0].items():
                sheets[name] = _with_values(sheets[name], rows, has_placeholders)
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail in zipfile, in the XML parser or in openpyxl
        raise InputError(f"{path}: it is not a readable xlsx workbook ({error})") from None
    return {name: ["\t".join(map(_text, row)) for row in rows] for name, rows in sheets.items()}, hidden


def _without_empty_cells(path: Path, content: bytes, max_bytes: int) -> tuple[bytes, bool]:
    """openpyxl pads up to any cell that has a format. Also tells whether formulas may hold 0 in place of a value."""
    trimmed, has_placeholders = io.BytesIO(), False
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(trimmed, "w") as copy:
        require_size(path, sum(member.file_size for member in archive.infolist()), max_bytes)
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            if name.endswith("workbook.xml"):
                has_placeholders = bool(_COMPUTE_ON_OPENING.search(part))
            if "worksheets/" in name and not _UNPLACED.search(part):  # a cell with no address goes by its position
                part = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", part))
            copy.writestr(name, part)
    return trimmed.getvalue(), has_placeholders


def _cells(content: bytes, computed: bool) -> tuple[dict[str, Cells], dict[str, frozenset[int]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which do not touch the values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too small a range, which would lose samples
        cells = {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:  # in this quick mode openpyxl does not tell what is hidden
        return cells, {sheet.title: _hidden(archive.read(sheet._worksheet_path)) for sheet in book.worksheets}


def _hidden(sheet: bytes) -> frozenset[int]:
    numbers = (_ROW_NUMBER.search(tag) for tag in _HIDDEN_ROW.findall(sheet))
    return frozenset(int(number[1]) - 1 for number in numbers if number)


def _with_values(given: Cells, stored: Cells, has_placeholders: bool) -> Cells:
    """A formula that was never computed stays as its text, so that it is reported rather than read as 0."""
    computed_columns = {
        column
        for pair in zip(given, stored)
        for column, (cell, value) in enumerate(zip(*pair))
        if _is_formula(cell) and (value or not has_placeholders)
    }
    return [
        tuple(
            _formula_text(cell) if _is_formula(cell) and (value is None or column not in computed_columns) else value
            for column, (cell, value) in enumerate(zip(*pair))
        )
        for pair in zip(given, stored)
    ]


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _formula_text(cell: Any) -> str:
    return cell if isinstance(cell, str) else getattr(cell, "text", None) or "="


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell).translate(_FLAT)
    # With no decimal mark, a true number says nothing about the cells that were typed as text.
    digits, _, exponent = repr(cell).partition("e")
    whole, _, fraction = digits.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
