"""A Parquet file as lines of tab-separated text, with its column names first."""

import ast
import io
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from drccp_ir.errors import InputError
from drccp_ir.inputs.common.text import require_size

_BYTES_PER_CELL = 8


def read_parquet(path: Path, content: bytes, max_bytes: int) -> list[str]:
    try:
        import pyarrow
        from pyarrow import compute, parquet
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs drccp-ir's 'parquet' extra, or: pip install pyarrow") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        sizes = [file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)]
        cell_count = file.metadata.num_rows * file.metadata.num_columns
        require_size(path, max(sum(sizes), _BYTES_PER_CELL * cell_count), max_bytes)
        table = file.read()
        names, columns = [], []
        for at in _index_first(table):
            name, column = table.column_names[at], table.column(at)
            if pyarrow.types.is_nested(column.type):
                raise InputError(f"{path}, column {at + 1} ({name!r}): it holds lists or records, not numbers")
            texts = compute.fill_null(compute.cast(column, pyarrow.string()), "null")
            columns.append(compute.replace_substring_regex(texts, '[\t\r\n"]', " "))
            names.append(_header(name))
        header = ["\t".join(line) for line in zip_longest(*names, fillvalue="")]
        return [*header, *compute.binary_join_element_wise(*columns, "\t").to_pylist()]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: it is not a readable Parquet file ({error})") from None


def _index_first(table: Any) -> list[int]:
    """pandas stores its index after the data."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return sorted(range(table.num_columns), key=lambda at: table.column_names[at] not in index)


def _header(name: str) -> list[str]:
    """One cell for each level of the column labels."""
    levels = ["" if name.startswith("__index_level_") else name]
    if name.startswith("('"):
        with suppress(ValueError, SyntaxError, RecursionError):
            levels = list(map(str, ast.literal_eval(name))) or levels
    return [" ".join(level.split()) for level in levels]
