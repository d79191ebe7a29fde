"""What a column's header means in a model: a coefficient, a right-hand side, or a quantity written as a variable."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drccp_ir.arrays import Array, owners
from drccp_ir.errors import InputError, argument, suggestion
from drccp_ir.inputs.common.names import LONGEST_NAME, Meaning, Names, loose, variable_names
from drccp_ir.inputs.common.text import quoted
from drccp_ir.inputs.models.draft import OBJECTIVE, Model
from drccp_ir.model.states import ADVICE

_PYOMO_ROW = re.compile(r"([cr])_[lue]_(.+)_")
_GENERATED = {
    r"[cr]_[lue]_x\d+_": "In Pyomo, write the file with io_options={'symbolic_solver_labels': True}.",
    r"_C\d+|C\d{7}": "In PuLP, name each constraint, and write the file without rename.",
    r"c\d+": "Name the constraints; in linopy, write the file with explicit_coordinate_names=True.",
    r"R\d+|constr\(\d+\)|": "Give the constraints names, with no spaces, before writing the file.",
}
_NEARLY = 0.8  # difflib's likeness from which a header counts as a misspelt name
_MOST_COLONS = 8  # with more a cell is no header, and trying its readings would be slow
_ADVICE_ON_OBJECTIVE = (
    "Optimise a new variable, and bound it by the objective in a row of its own; as a loss's "
    "term, it costs its worst mean."
)


@dataclass(frozen=True)
class Entry:
    """What one column gives: a coefficient of ``variable``, a right-hand side if that is None, or a quantity."""

    rows: tuple[int, ...]  # two for a range that Pyomo wrote as two rows; for a quantity, all that hold it
    variable: int | None
    name: str  # of the row, or of the quantity
    is_quantity: bool = False
    nominal: float = 0.0  # the model's own value, or 0 if it has none


class Headers:
    def __init__(self, model: Model, states: Array | None = None) -> None:
        """An equality that holds one of the ``states`` may be uncertain."""
        linear = model.program.rows
        self._with_states = set(
            owners(linear.indptr)[np.isin(linear.indices, [] if states is None else states)].tolist()
        )
        self.model, self._variables = model, variable_names(model.program.names)
        own = [(model.row_label(index), (index,)) for index in range(len(model.row_names))]
        aliases: dict[str, Meaning] = {}
        for name, index in own:
            # Pyomo writes the constraint cap as c_u_cap_, and a range as the pair r_l_cap_ and r_u_cap_.
            if found := _PYOMO_ROW.fullmatch(name):
                aliases[found[2]] = aliases.get(found[2], ()) + index
        taken = set(model.row_names)
        aliases = {name: rows for name, rows in aliases.items() if name not in taken}
        self.own_names = [name for name, _ in own]  # each row's name as its author knows it
        for name, rows in aliases.items():
            for row in rows:
                self.own_names[row] = name
        # Stored tables may call a row with no name as HiGHS does.
        aliases |= {f"HiGHS_R{row}": (row,) for row, name in enumerate(model.row_names) if not name}
        self.rows = Names("row", [*own, *aliases.items()], generated_names_hint(model))
        self._objective = loose(model.objective_name or "objective")

    def names_a_row(self, header: str) -> bool:
        return any(row in self.rows or self._is_objective(row) for row, _ in _readings(header))

    def _is_objective(self, name: str) -> bool:
        return len(name) <= LONGEST_NAME and loose(name) == self._objective

    def names_a_variable(self, header: str) -> bool:
        return header in self._variables

    def surely_names_a_row(self, header: str) -> bool:
        """By more than its letters and numbers alone, which take "No. 1" for the row no_1."""
        return (
            (":" in header and self.names_a_row(header)) or self.rows.has_loosely(header) or self._is_objective(header)
        )

    def names_something(self, header: str) -> bool:
        return self.names_a_variable(header) or self.names_an_entry(header)

    def could_be_a_quantity(self, header: str) -> bool:
        if not self.names_a_variable(header):
            return False
        try:
            return bool(self._quantity(*self._variables.find(header)))
        except InputError:
            return False

    def names_an_entry(self, header: str) -> bool:
        return bool(self._whole_readings(header))

    def nearest_row(self, header: str) -> str:
        """A 'did you mean' clause if the header is nearly a row's name."""
        hints = (suggestion(row.strip(), self.rows.exact, cutoff=_NEARLY) for row, _ in _readings(header))
        return next(filter(None, hints), "")

    def resolve(self, header: str, *, prefers_variable: bool = False) -> Entry:
        """Raises InputError, without a place, if the header names nothing that can be uncertain."""
        if header.startswith("'") and self.names_an_entry(header[1:]) and header not in self.rows.exact:
            header = header[1:]  # as a template protects it from a spreadsheet
        readings, whole = _readings(header), self._whole_readings(header)
        if prefers_variable and self._variables.has_loosely(header):
            return self._quantity(*self._variables.find(header))
        is_exactly_a_variable = header in self._variables.exact and header not in self.rows.exact
        if (not whole and header in self._variables) or (is_exactly_a_variable and not self.rows.has_loosely(header)):
            return self._quantity(*self._variables.find(header))
        known = [(row, part) for row, part in readings if row in self.rows]
        if not known and any(self._is_objective(row) for row, _ in readings):
            raise InputError(
                f"{quoted(header)} names the objective, which cannot be uncertain here. {_ADVICE_ON_OBJECTIVE}"
            )
        if not known and not self.nearest_row(header) and (hint := suggestion(header, self._variables.exact, _NEARLY)):
            raise InputError(f"the model has no row or variable {quoted(header)}.{hint}")
        row, part = (whole or known or readings[1:] or readings)[0]
        name, rows = self.rows.find(row)
        if part is not None and loose(part) == "rhs" and self._variables.has_loosely(part):
            raise InputError(
                f"{quoted(header)} is ambiguous, as the model has a variable named rhs. "
                f"Head the right-hand side {name!r}, or rename that variable."
            )
        variable = None if part is None or loose(part) == "rhs" else self._variables.find(part)[1][0]
        self._require_inequality(name, list(rows), variable)
        return Entry(rows, variable, name, nominal=self._value(rows[0], variable))

    def _whole_readings(self, header: str) -> list[tuple[str, str | None]]:
        return [
            (row, part)
            for row, part in _readings(header)
            if row in self.rows and (part is None or loose(part) == "rhs" or part in self._variables)
        ]

    @cached_property
    def _rows_by_variable(self) -> list[list[int]]:
        program = self.model.program
        holders: list[list[int]] = [[] for _ in program.names]
        for row, variable in zip(owners(program.rows.indptr).tolist(), program.rows.indices.tolist()):
            holders[variable].append(row)
        for row, products in self.model.products.items():
            for one, other, _ in products:
                holders[one].append(row)
                holders[other].append(row)
        return holders

    def _quantity(self, name: str, meaning: Meaning) -> Entry:
        program, (variable,) = self.model.program, meaning
        lower, upper, holders = program.rows.lower, program.rows.upper, sorted(set(self._rows_by_variable[variable]))
        if program.cost[variable] or OBJECTIVE in holders:
            raise InputError(f"the random quantity {name!r} is in the objective. {_ADVICE_ON_OBJECTIVE}")
        for row in holders:
            if lower[row] == upper[row] and row not in self._with_states:
                raise InputError(
                    f"the random quantity {name!r} is in the equality {self.own_names[row]!r}, which uncertain data "
                    f"cannot meet. {ADVICE.format(argument('states'))}"
                )
        rows = tuple(row for row in holders if lower[row] > -np.inf or upper[row] < np.inf)
        if not rows:
            raise InputError(f"the variable {name!r} is in no row, so its samples would change nothing")
        fixed = program.lower[variable] == program.upper[variable]
        return Entry(rows, variable, name, True, float(program.lower[variable]) if fixed else 0.0)

    def _value(self, row: int, variable: int | None) -> float:
        rows = self.model.program.rows
        if variable is None:
            return float(rows.upper[row] if rows.upper[row] < np.inf else rows.lower[row])
        start, stop = rows.indptr[row : row + 2]
        at = start + np.searchsorted(rows.indices[start:stop], variable)
        return float(rows.values[at]) if at < stop and rows.indices[at] == variable else 0.0

    def _require_inequality(self, name: str, rows: list[int], variable: int | None) -> None:
        lower, upper = self.model.program.rows.lower[rows], self.model.program.rows.upper[rows]
        sides = np.isfinite([lower, upper]).sum()
        if (lower == upper).all() and self._with_states.issuperset(rows):
            return
        if (lower == upper).any():
            raise InputError(
                f"row {name!r} is an equality, which uncertain data cannot meet. {ADVICE.format(argument('states'))}"
            )
        if sides == 0:
            raise InputError(f"row {name!r} has no finite side, so it constrains nothing")
        if sides > 1 and variable is None:
            raise InputError(
                f"row {name!r} is a range, so 'right-hand side' could mean either end. Write it as two rows, "
                "or write the random quantity as a variable, and head its column with that name."
            )


def generated_names_hint(model: Model) -> str:
    names = [name for name in model.row_names if "ONE_VAR_CONSTANT" not in name]
    for pattern, advice in _GENERATED.items():
        if names and all(map(re.compile(pattern).fullmatch, names)):
            return f" The rows' names look generated, as in {quoted(model.row_label(0))}. {advice}"
    return ""


def _readings(header: str) -> list[tuple[str, str | None]]:
    """(row, variable) for the header as a whole and for each colon, since names may hold colons too."""
    colons = [place for place, character in enumerate(header[:LONGEST_NAME]) if character == ":"]
    return [(header, None), *((header[:place], header[place + 1 :]) for place in colons[:_MOST_COLONS])]
