"""CPLEX-style LP files, in the dialect of spec/formats.md."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from drccp_backends import naming
from drccp_backends.sides import one_sided
from drccp_backends.text import SLICE, each_cone, interleave, numbers, portable, texts
from drccp_ir.arrays import Array, gather_segments, owners
from drccp_ir.ir import Program, Rows

# Keywords, and beginnings that a reader would take for a number or an exponent.
_MISREAD = re.compile(
    r"(max|min)(imi[sz]e|imum)?|subject|such|that|to|st\.?|s\.t\.?|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?"
    r"|lazy|user|pwl(obj)?|scenario|gencons"
    r"|semis?|sos[12]?|s[12]|end|free|(inf|nan).*|e([\de].*)?",
    re.IGNORECASE,
)
_LINE_WIDTH = 120


def _is_safe(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z_][\w.,()]*", name, re.ASCII)) and not _MISREAD.fullmatch(name)


class LpWriter:
    quadratic_objective = True

    def variable_names(self, names: Sequence[str]) -> list[str]:
        return naming.safe_names(names, _is_safe)

    def render(self, program: Program) -> Iterator[str]:
        program, curvature = portable(program)
        columns = naming.column_names(program, self.variable_names(program.names))
        labels = " " + texts(columns)
        per_line = max(1, _LINE_WIDTH // (max(map(len, columns)) + 27))
        yield from naming.header(program, columns, "\\")
        yield "Maximize\n" if program.maximize else "Minimize\n"
        # Readers number the columns as they meet them, so the objective lists them all, in order.
        everything = np.array([0, program.column_count])
        yield _sums(everything, labels, program.cost, texts([" objective:"]), texts(["\n"]), per_line)
        if len(curved := np.flatnonzero(curvature)):
            yield _sums(
                np.array([0, len(curved)]),
                labels[curved] + " ^2",
                curvature[curved],
                texts([" + ["]),
                texts([" ] / 2\n"]),
                1,
            )
        yield "Subject To\n"
        yield from _rows(program, labels, per_line)
        for name, head, members in each_cone(program):
            squares = "".join(f" + {columns[member]} ^2\n" for member in members)
            yield f" {name}: [{squares} - {columns[head]} ^2 ] <= 0\n"
        yield from _bounds(program, columns)
        if program.integer.any():
            yield "General\n" + interleave(labels[program.integer], "\n")
        yield "End\n"


def _sums(indptr: Array, labels: Array, values: Array, openings: Array, closings: Array, per_line: int) -> str:
    place = np.arange(len(values)) - indptr[owners(indptr)]
    signs = texts([" + ", " - ", "\n + ", "\n - "])[(values < 0) + 2 * ((place % per_line == 0) & (place > 0))]
    labels = labels.copy()
    signs[indptr[:-1]] = openings + signs[indptr[:-1]]
    labels[indptr[1:] - 1] += closings
    return interleave(signs, numbers(np.abs(values)), labels)


def _rows(program: Program, labels: Array, per_line: int) -> Iterator[str]:
    """A range becomes two rows, since readers misread a row with two sides."""
    rows = program.rows
    names = texts(naming.block_names(program.row_blocks, len(rows), "_row"))
    source, senses, limits = one_sided(rows)
    if not len(source):  # GLPK wants at least one row
        yield f" _none: 0.0{labels[0]} >= 0.0\n"
        return
    second = np.r_[False, source[1:] == source[:-1]]
    openings = " " + names[source] + texts([":", "_upper:"])[second * 1]
    closings = texts([" >= ", " <= ", " = "])[senses] + numbers(limits) + "\n"
    for first, last in _slices(np.r_[0, np.cumsum(np.diff(rows.indptr)[source])]):
        indptr, indices, values = _entries(rows, source[first:last])
        yield _sums(indptr, labels[indices], values, openings[first:last], closings[first:last], per_line)


def _slices(indptr: Array) -> Iterator[tuple[int, int]]:
    """Ranges of whole segments with about SLICE entries each."""
    edges = np.searchsorted(indptr, np.arange(SLICE, indptr[-1], SLICE))
    edges = np.unique(np.r_[0, edges, len(indptr) - 1]).tolist()
    return pairwise(edges)


def _entries(rows: Rows, chosen: Array) -> tuple[Array, Array, Array]:
    """The chosen rows in CSR arrays, with an explicit zero in each row that is empty."""
    indptr, source = gather_segments(rows.indptr, chosen)
    empty = np.diff(indptr) == 0
    indices, values = (np.insert(part[source], indptr[:-1][empty], 0) for part in (rows.indices, rows.values))
    return indptr + np.r_[0, np.cumsum(empty)], indices, values


def _bounds(program: Program, names: list[str]) -> Iterator[str]:
    yield "Bounds\n"
    for name, lower, upper, integer in zip(
        names, program.lower.tolist(), program.upper.tolist(), program.integer.tolist()
    ):
        if lower == upper:
            yield f" {name} = {lower!r}\n"
        elif lower == -np.inf and upper == np.inf:
            yield f" {name} free\n"
        elif integer or lower != 0 or upper != np.inf:
            yield f" {lower!r} <= {name} <= {'+inf' if upper == np.inf else repr(upper)}\n"
