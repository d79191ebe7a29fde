"""Free-format MPS, in the dialect of spec/formats.md."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from drccp_backends import naming
from drccp_backends.text import SLICE, each_cone, interleave, numbers, portable, texts
from drccp_ir.arrays import Array
from drccp_ir.ir import Program

_KEYWORDS = re.compile(
    "NAME|OBJSENSE|MAX(IMIZE)?|MIN(IMIZE)?|ROWS|COLUMNS|RHS|RANGES|BOUNDS|BND|SOS|SETS|ENDATA|MARKER|INDICATORS"
    "|[QC]SECTION|QC?MATRIX|QUADOBJ|DELAYEDROWS|MODELCUTS|USERCUTS|GENCONS|PWL(OBJ|NAM|CON)",
    re.IGNORECASE,
)


def _is_safe(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z_][\w.,:()\[\]{}#@%&+/<>=-]*", name, re.ASCII)) and not _KEYWORDS.fullmatch(name)


class MpsWriter:
    quadratic_objective = True

    def variable_names(self, names: Sequence[str]) -> list[str]:
        return naming.safe_names(names, _is_safe)

    def render(self, program: Program) -> Iterator[str]:
        program, curvature = portable(program)
        columns = naming.column_names(program, self.variable_names(program.names))
        rows = texts(naming.block_names(program.row_blocks, len(program.rows), "_row"))
        yield from naming.header(program, columns, "*")
        yield "NAME drccp FREE\n"
        if program.maximize:
            yield "OBJSENSE\n    MAX\n"
        yield from _rows(program, rows)
        yield from _columns(program, texts(columns), rows)
        yield from _right_sides(program, rows)
        yield from _bounds(program, columns)
        if len(curved := np.flatnonzero(curvature)):
            labels = " " + texts(columns)[curved]
            yield "QUADOBJ\n" + interleave(labels, labels, " ", numbers(curvature[curved]), "\n")
        for name, head, members in each_cone(program):
            yield f"QCMATRIX {name}\n {columns[head]} {columns[head]} -1.0\n"
            yield "".join(f" {columns[member]} {columns[member]} 1.0\n" for member in members)
        yield "ENDATA\n"


def _by_lower(lower: Array, upper: Array) -> Array:
    """A range is stated by its smaller side and its width, since a huge width rounds the other side away."""
    return np.isfinite(lower) & (np.abs(lower) <= np.abs(upper))


def _rows(program: Program, names: Array) -> Iterator[str]:
    lower, upper = program.rows.lower, program.rows.upper
    kinds = np.select([lower == upper, _by_lower(lower, upper), np.isfinite(upper)], [0, 1, 2], 3)
    yield "ROWS\n N objective\n"
    yield interleave(texts([" E ", " G ", " L ", " N "])[kinds], names, "\n")
    yield from (f" L {name}\n" for name, _, _ in each_cone(program))


def _columns(program: Program, columns: Array, rows: Array) -> Iterator[str]:
    matrix = program.rows.matrix(program.column_count).tocsc()
    labels, row_labels = " " + columns + " ", rows + " "
    # Every column opens with its cost, even a zero, so that none is known from BOUNDS alone.
    openings = labels + "objective " + numbers(program.cost) + "\n"
    for column in np.flatnonzero(np.diff(program.integer, prepend=False)):
        marker = "INTORG" if program.integer[column] else "INTEND"
        openings[column] = f" MARKER 'MARKER' '{marker}'\n{openings[column]}"
    yield "COLUMNS\n"
    starts, count = matrix.indptr[:-1], matrix.nnz
    for first in range(0, count + 1, SLICE):
        part = slice(first, min(first + SLICE, count))
        owner = np.searchsorted(starts, np.arange(part.start, part.stop), side="right") - 1
        opened = np.flatnonzero((starts >= first) & (starts < first + SLICE))
        places, fields = starts[opened] - first, (row_labels[matrix.indices[part]], numbers(matrix.data[part], "\n"))
        heads = np.insert(labels[owner], places, openings[opened])
        yield interleave(heads, *(np.insert(field, places, "") for field in fields))
    if program.integer[-1]:
        yield " MARKER 'MARKER' 'INTEND'\n"


def _right_sides(program: Program, names: Array) -> Iterator[str]:
    lower, upper = program.rows.lower, program.rows.upper
    side = np.where(_by_lower(lower, upper), lower, upper)
    given = np.isfinite(side) & (side != 0)
    yield "RHS\n"
    yield from _pairs(" RHS ", names[given], side[given])
    ranged = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    if ranged.any():
        yield "RANGES\n"
        yield from _pairs(" RNG ", names[ranged], upper[ranged] - lower[ranged])


def _pairs(opening: str, names: Array, values: Array) -> Iterator[str]:
    for first in range(0, len(names), SLICE):
        yield interleave(opening, names[first : first + SLICE], " ", numbers(values[first : first + SLICE]), "\n")


def _bounds(program: Program, names: list[str]) -> Iterator[str]:
    """Both bounds of every column that is not plain non-negative, since readers differ on what one implies."""
    yield "BOUNDS\n"
    for name, lower, upper, integer in zip(
        names, program.lower.tolist(), program.upper.tolist(), program.integer.tolist()
    ):
        if lower == upper:
            yield f" FX BND {name} {lower!r}\n"
        elif lower == -np.inf and upper == np.inf:
            yield f" FR BND {name}\n"
        elif integer or lower != 0 or upper != np.inf:
            yield f" MI BND {name}\n" if lower == -np.inf else f" LO BND {name} {lower!r}\n"
            yield f" PL BND {name}\n" if upper == np.inf else f" UP BND {name} {upper!r}\n"
