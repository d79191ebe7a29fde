"""Growing a Program block by block."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.program import Block, Cones, Program
from drccp_ir.ir.rows import Rows, stack


class Growing(Protocol):
    """What a pass adds its blocks to: a Builder, or an LP that is already open."""

    def add_columns(
        self, name: str, count: int, lower: Any = 0.0, upper: Any = np.inf, integer: bool = False
    ) -> Array: ...

    def add_rows(self, name: str, rows: Rows) -> None: ...

    def add_cones(self, heads: Array, members: Array) -> None: ...


class Builder:
    """Appends columns, rows and cones to a program, which itself stays as it is."""

    def __init__(self, base: Program) -> None:
        self.prefix = ""  # of the names of the blocks added from now on
        self._base = base
        self._lower, self._upper, self._integer = [base.lower], [base.upper], [base.integer]
        self._rows, self._cones = [base.rows], list(base.cones)
        self._column_blocks, self._row_blocks = list(base.column_blocks), list(base.row_blocks)
        self._column_count, self._row_count = base.column_count, len(base.rows)

    def add_columns(self, name: str, count: int, lower: Any = 0.0, upper: Any = np.inf, integer: bool = False) -> Array:
        """Add columns of zero cost, and return their indices."""
        start, self._column_count = self._column_count, self._column_count + count
        self._lower.append(np.full(count, lower, dtype=float))
        self._upper.append(np.full(count, upper, dtype=float))
        self._integer.append(np.full(count, integer))
        if count:
            self._column_blocks.append(Block(self.prefix + name, start, self._column_count))
        return np.arange(start, self._column_count)

    def add_rows(self, name: str, rows: Rows) -> None:
        start, self._row_count = self._row_count, self._row_count + len(rows)
        if len(rows):
            self._rows.append(rows)
            self._row_blocks.append(Block(self.prefix + name, start, self._row_count))

    def add_cones(self, heads: Array, members: Array) -> None:
        self._cones.append(Cones(heads, members))

    def build(self, **changes: Any) -> Program:
        added = self._column_count - self._base.column_count
        program = replace(
            self._base,
            cost=np.concatenate([self._base.cost, np.zeros(added)]),
            lower=np.concatenate(self._lower),
            upper=np.concatenate(self._upper),
            integer=np.concatenate(self._integer),
            rows=stack(self._rows),
            cones=tuple(self._cones),
            column_blocks=tuple(self._column_blocks),
            row_blocks=tuple(self._row_blocks),
        )
        return replace(program, **changes)


def with_rows(program: Program, name: str, rows: Rows) -> Program:
    builder = Builder(program)
    builder.add_rows(name, rows)
    return builder.build()
