"""What a column's header means in a model: a coefficient or a right-hand side of one of its rows."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from drccp_ir.errors import InputError, suggestion
from drccp_ir.inputs.models import Model
from drccp_ir.inputs.text import quoted

_PYOMO_ROW = re.compile(r"([cr])_[lue]_(.+)_")
_AS_WRITTEN = str.maketrans("[],-", "()__")


@dataclass(frozen=True)
class Entry:
    """``rows`` has two members for a range that Pyomo wrote as two rows. No ``variable`` means the right-hand side."""

    rows: tuple[int, ...]
    variable: int | None
    row_name: str


def loose(name: str) -> str:
    """A name without its spaces and letter case, and with its indices as modelling tools write them."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s\u200b\ufeff]+", "", text).translate(_AS_WRITTEN)


class Names:
    """Finds a name as it is, or else loosely."""

    def __init__(self, kind: str, names: Iterable[tuple[str, tuple[int, ...]]]) -> None:
        self._kind = kind
        self.exact: dict[str, list[tuple[int, ...]]] = {}
        self._loose: dict[str, list[str]] = {}
        for name, meaning in names:
            if name not in self.exact:
                self._loose.setdefault(loose(name), []).append(name)
            self.exact.setdefault(name, []).append(meaning)

    def __contains__(self, text: str) -> bool:
        return loose(text) in self._loose

    def find(self, text: str) -> tuple[str, tuple[int, ...]]:
        text = text.strip()
        names = [text] if text in self.exact else self._loose.get(loose(text), [])
        if not names:
            raise InputError(f"the model has no {self._kind} {quoted(text)}.{suggestion(text, self.exact)}")
        if len(names) > 1:
            raise InputError(f"{quoted(text)} could be the {self._kind} {names[0]!r} or {names[1]!r}; spell it exactly")
        if len(self.exact[names[0]]) > 1:
            raise InputError(f"the model has several {self._kind}s named {names[0]!r}")
        return names[0], self.exact[names[0]][0]


def variable_names(names: Iterable[str]) -> Names:
    return Names("variable", ((name, (index,)) for index, name in enumerate(names)))


class Headers:
    def __init__(self, model: Model) -> None:
        self._model, self._variables = model, variable_names(model.program.names)
        own = [(name, (index,)) for index, name in enumerate(model.row_names)]
        # Pyomo writes the constraint cap as c_u_cap_, and a range as the pair r_l_cap_ and r_u_cap_.
        inner: dict[str, tuple[int, ...]] = {}
        for name, index in own:
            if found := _PYOMO_ROW.fullmatch(name):
                inner[found[2]] = inner.get(found[2], ()) + index
        taken = set(model.row_names)
        self._rows = Names("row", [*own, *(item for item in inner.items() if item[0] not in taken)])
        self._objective = loose(model.objective_name or "objective")

    def names_a_row(self, header: str) -> bool:
        return any(row in self._rows or loose(row) == self._objective for row, _ in _readings(header))

    def resembles_a_row(self, header: str) -> bool:
        return any(suggestion(row.strip(), self._rows.exact, cutoff=0.8) for row, _ in _readings(header))

    def resolve(self, header: str) -> Entry:
        """Raises InputError, without a place, if the header names nothing that can be uncertain."""
        readings = _readings(header)
        known = [(row, part) for row, part in readings if row in self._rows]
        whole = [(row, part) for row, part in known if part is None or part in self._variables or loose(part) == "rhs"]
        if not known and any(loose(row) == self._objective for row, _ in readings):
            raise InputError(
                f"{quoted(header)} names the objective, which cannot be uncertain here. "
                "Optimise a new variable, and bound it by the objective in a row of its own."
            )
        row, part = (whole or known or readings[1:] or readings)[0]
        name, rows = self._rows.find(row)
        if part is not None and loose(part) == "rhs" and part in self._variables:
            raise InputError(
                f"{quoted(header)} is ambiguous, as the model has a variable named rhs. "
                f"Head the right-hand side {name!r}, or rename that variable."
            )
        variable = None if part is None or loose(part) == "rhs" else self._variables.find(part)[1][0]
        self._require_inequality(name, list(rows), variable)
        return Entry(rows, variable, name)

    def _require_inequality(self, name: str, rows: list[int], variable: int | None) -> None:
        lower, upper = self._model.program.rows.lower[rows], self._model.program.rows.upper[rows]
        sides = np.isfinite([lower, upper]).sum()
        if (lower == upper).any():
            raise InputError(f"row {name!r} is an equality, which uncertain data cannot meet. Make it <= or >=.")
        if sides == 0:
            raise InputError(f"row {name!r} has no finite side, so it constrains nothing")
        if sides > 1 and variable is None:
            raise InputError(
                f"row {name!r} is a range, so 'right-hand side' could mean either end. Write it as two rows, "
                "or give the samples as the coefficient of a variable that is fixed at 1."
            )


def _readings(header: str) -> list[tuple[str, str | None]]:
    """(row, variable) for the header as a whole and for each colon, since names may hold colons too."""
    colons = [place for place, character in enumerate(header[:1000]) if character == ":"]
    return [(header, None), *((header[:place], header[place + 1 :]) for place in colons[:8])]
