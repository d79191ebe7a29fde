"""What ``drccp inspect`` says of a model and its tables, and the table template that it writes."""

from collections.abc import Sequence

import numpy as np

from drccp_ir.cli.console import aligned
from drccp_ir.cli.reports import SHOWN_LINES, Report
from drccp_ir.errors import InputError
from drccp_ir.inputs.marks import matches
from drccp_ir.inputs.reading import Files
from drccp_ir.inputs.solutions.spreadsheet import as_text, csv_bytes
from drccp_ir.inputs.tables.headers import Entry, Headers
from drccp_ir.inputs.tables.table import Table


def chosen_rows(headers: Headers, patterns: Sequence[str]) -> list[int]:
    """The rows that the patterns name, in which * stands for any text. With no pattern, all of them."""
    if not patterns:
        return list(range(len(headers.own_names)))
    chosen: list[int] = []
    for pattern in patterns:
        found = matches(pattern, headers.own_names)
        try:
            chosen += found or headers.rows.find(pattern)[1]
        except InputError as error:
            raise InputError(f"--row: {error}") from None
    return list(dict.fromkeys(chosen))


def inspection_report(files: Files, rows: Sequence[int], every_variable: bool) -> Report:
    headers, tables, row_kinds = files.headers, files.tables, files.kinds.by_row()
    model, program = headers.model, headers.model.program
    kinds = {entry.variable: "random" for table in tables for entry in table.entries if entry.is_quantity}
    kinds |= dict.fromkeys(files.marks.states.tolist(), "state") | dict.fromkeys(files.marks.terms.tolist(), "term")
    variables = (
        range(program.column_count)
        if every_variable
        else sorted({at for row in rows for at in _variables(headers, row)})
    )
    return {
        "sense": "maximize" if program.maximize else "minimize",
        "rows": [
            {
                "name": headers.own_names[row],
                "lower": float(program.rows.lower[row]),
                "upper": float(program.rows.upper[row]),
                "variables": len(_variables(headers, row)),
                "kind": row_kinds.get(row, "quadratic" if row in model.products else "linear"),
            }
            for row in rows
        ],
        "variables": [
            {
                "name": program.names[at],
                "lower": float(program.lower[at]),
                "upper": float(program.upper[at]),
                "cost": float(program.cost[at]),
                "kind": kinds.get(at, "integer" if program.integer[at] else "continuous"),
            }
            for at in variables
        ],
        "losses": _loss_reports(files),
        "tables": [_table_report(table, program.names) for table in tables],
    }


def _loss_reports(files: Files) -> list[Report]:
    model, pieces, terms = files.headers.model, files.kinds.pieces, files.marks.terms
    holders = [(model.objective_name or "objective", terms[model.program.cost[terms] != 0])]
    holders += [
        (model.row_label(row), np.intersect1d(_variables(files.headers, row), terms)) for row in files.kinds.limits
    ]
    return [
        {
            "name": name,
            "terms": len(own),
            "pieces": sum(len(pieces[at]) + int(model.program.lower[at] > -np.inf) for at in own),
        }
        for name, own in holders
        if len(own)
    ]


def _variables(headers: Headers, row: int) -> list[int]:
    rows, products = headers.model.program.rows, headers.model.products.get(row, ())
    linear = rows.indices[rows.indptr[row] : rows.indptr[row + 1]].tolist()
    return sorted({*linear, *(at for product in products for at in product[:2])})


def _table_report(table: Table, names: Sequence[str]) -> Report:
    columns = [
        {
            "header": header,
            "role": _role(entry, names),
            "model": None if entry.is_quantity and not entry.nominal else entry.nominal,
            "least": float(samples.min()),
            "mean": float(np.average(samples, weights=table.weights)),
            "greatest": float(samples.max()),
        }
        for header, entry, samples in zip(table.headers, table.entries, table.samples.T)
    ]
    return {
        "file": str(table.path),
        "samples": len(table.samples),
        "columns": columns,
        "skipped": [role.header for role in table.left_out],
        "left_out": [{"header": role.header, "reason": role.reason} for role in table.left_out],
    }


def _role(entry: Entry, names: Sequence[str]) -> str:
    if entry.is_quantity:
        return f"the quantity {entry.name}, in {len(entry.rows)} row(s)"
    if entry.variable is None:
        return f"right-hand side of {entry.name}"
    return f"coefficient of {names[entry.variable]} in {entry.name}"


def inspection_text(report: Report) -> str:
    parts = [
        f"{report['sense']}, with {len(report['rows']):,} row(s) and {len(report['variables']):,} variable(s)",
        _listing("row", report["rows"]),
        _listing("variable", report["variables"]),
        _listing("loss", report["losses"]),
    ]
    for table in report["tables"]:
        listings = _listing("column", table["columns"]), _listing("left out", table["left_out"])
        parts.append("\n".join(filter(None, [f"{table['file']}: {table['samples']:,} samples", *listings])))
    return "\n\n".join(filter(None, parts))


def _listing(title: str, items: list[Report]) -> str:
    if not items:
        return ""
    lines = [
        [
            f"{value:.6g}" if isinstance(value, float) else "-" if value is None else str(value)
            for value in item.values()
        ]
        for item in items[:SHOWN_LINES]
    ]
    more = len(items) - len(lines)
    return aligned([[title, *list(items[0])[1:]], *lines]) + (f"\nand {more:,} more; --json lists all" if more else "")


def template(headers: Headers, rows: Sequence[int]) -> bytes:
    """A header with a column for each coefficient and right-hand side that can be uncertain."""
    program, cells = headers.model.program, []
    sides: dict[str, int] = {}
    usable = [
        row for row in rows if program.rows.lower[row] < program.rows.upper[row] and row not in headers.model.products
    ]
    for row in usable:
        finite = np.isfinite([program.rows.lower[row], program.rows.upper[row]])
        sides[headers.own_names[row]] = sides.get(headers.own_names[row], 0) + int(finite.sum())
    for row in usable:
        name = headers.own_names[row]
        cells += [f"{name}:{program.names[at]}" for at in _variables(headers, row) if sides[name]]
        cells += [name] if sides[name] == 1 else []
    if not cells:
        raise InputError("--template: none of these rows is a linear inequality, so none can be uncertain")
    return csv_bytes([[as_text(cell) for cell in dict.fromkeys(cells)]])
