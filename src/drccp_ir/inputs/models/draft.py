"""What a reader gathers from a model file, and the Model that this becomes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, listed, suggestion
from drccp_ir.inputs.common.text import quoted
from drccp_ir.ir import Program
from drccp_ir.ir.rows import rows_from_matrix
from drccp_ir.tolerances import INFINITE

OBJECTIVE = -1  # in place of a row's index
Product = tuple[int, int, float]  # two variables, and the coefficient of their product


@dataclass(frozen=True, eq=False)
class Model:
    path: Path
    program: Program  # the linear part
    products: dict[int, list[Product]]  # by row, or OBJECTIVE
    row_names: tuple[str, ...]  # empty for a row with none
    objective_name: str | None
    place: Callable[[int], str]  # the file and line of a row, or of OBJECTIVE
    notes: tuple[str, ...]

    def row_label(self, row: int) -> str:
        return self.row_names[row] or f"unnamed_{row + 1}"


@dataclass(eq=False)
class Draft:
    """A *spot* is whatever number lets ``locate`` name a place in the file, since that is seldom needed."""

    path: Path
    locate: Callable[[int], str]
    columns: dict[str, int] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    bound_spots: dict[int, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    row_names: list[str] = field(default_factory=list)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    row_spots: list[int] = field(default_factory=list)
    products: dict[int, list[Product]] = field(default_factory=dict)
    objective_name: str | None = None
    objective_spot: int = 0
    maximize: bool = False
    offset: float = 0.0
    strays: dict[str, int] = field(default_factory=dict)  # names first met among the bounds, and their spots
    notes: list[str] = field(default_factory=list)

    def error(self, spot: int, cause: str) -> InputError:
        return InputError(f"{self.locate(spot)}: {cause}")

    def note(self, spot: int, text: str) -> None:
        self.notes.append(f"{self.locate(spot)}: {text}")

    def add_row(self, name: str, lower: float, upper: float, spot: int) -> None:
        self.row_names.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        self.row_spots.append(spot)

    def declared(self, name: str, spot: int) -> int:
        """The column of a name that is given a bound or a type."""
        if name not in self.columns:
            self.strays[name] = spot
        return self.columns.setdefault(name, len(self.columns))

    def row_spot(self, row: int) -> int:
        return self.objective_spot if row == OBJECTIVE else self.row_spots[row]


def finish(draft: Draft, rows: Array, columns: Array, values: Array) -> Model:
    """The model with these linear terms, of which those in one place are added up."""
    names = tuple(draft.columns)
    if not names:
        raise InputError(f"{draft.path}: it holds no variables")
    _require_finite(draft, rows, values)
    costs = rows == OBJECTIVE
    matrix = sparse.csr_array((values[~costs], (rows[~costs], columns[~costs])), (len(draft.row_names), len(names)))
    lower, upper = _spread(draft.lower, len(names), 0.0), _spread(draft.upper, len(names), np.inf)
    if (column := _first_empty(lower, upper)) is not None:
        advice = "" if column in draft.lower else ". The lower bound is 0 unless one is given."
        cause = f"no value lies between the bounds {lower[column]:g} and {upper[column]:g} at {quoted(names[column])}"
        raise draft.error(draft.bound_spots[column], cause + advice)
    row_lower = _with_infinities(np.array(draft.row_lower))
    row_upper = _with_infinities(np.array(draft.row_upper))
    if (row := _first_empty(row_lower, row_upper)) is not None:
        raise draft.error(
            draft.row_spots[row], f"no value lies between this row's sides, {row_lower[row]:g} and {row_upper[row]:g}"
        )
    program = Program(
        np.bincount(columns[costs], values[costs], len(names)).astype(float),
        lower,
        upper,
        np.isin(np.arange(len(names)), list(draft.integers)),
        rows_from_matrix(matrix, row_lower, row_upper),
        maximize=draft.maximize,
        offset=draft.offset,
        names=names,
    )
    _note_strays(draft)
    return Model(
        draft.path,
        program,
        draft.products,
        tuple(draft.row_names),
        draft.objective_name,
        lambda row: draft.locate(draft.row_spot(row)),
        tuple(draft.notes),
    )


def _require_finite(draft: Draft, rows: Array, values: Array) -> None:
    faulty = rows[~(np.abs(values) < INFINITE)][:1].tolist()
    faulty += [row for row, terms in draft.products.items() if not all(abs(term[2]) < INFINITE for term in terms)]
    faulty += [] if abs(draft.offset) < INFINITE else [OBJECTIVE]
    if faulty:
        raise draft.error(draft.row_spot(faulty[0]), f"a coefficient here is not a number below {INFINITE:g} in size")


def _with_infinities(values: Array) -> Array:
    return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def _spread(given: dict[int, float], count: int, default: float) -> Array:
    values = np.full(count, default)
    values[list(given)] = list(given.values())
    return _with_infinities(values)


def _first_empty(lower: Array, upper: Array) -> int | None:
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    return int(empty.argmax()) if empty.any() else None


def _note_strays(draft: Draft) -> None:
    curved = {column for terms in draft.products.values() for term in terms for column in term[:2]}
    strays = [name for name in draft.strays if draft.columns[name] not in curved]
    if strays:
        hint = suggestion(strays[0], (name for name in draft.columns if name not in draft.strays))
        names = listed([quoted(name) for name in strays], 5)
        draft.note(
            draft.strays[strays[0]], f"a bound or a type is given for {names}, in no row and no objective.{hint}"
        )
