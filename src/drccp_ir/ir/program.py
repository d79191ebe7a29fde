"""Program: a mixed-integer second-order cone program, as data."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np

from drccp_ir.arrays import Array, Sparse, frozen
from drccp_ir.ir.rows import Rows


class Relation(StrEnum):
    """How a set stands to Z, the set of decisions that satisfy the chance constraints."""

    EXACT = "exact"
    INNER = "inner"
    OUTER = "outer"


@dataclass(frozen=True)
class Block:
    """A named range of rows or columns."""

    name: str
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Cones:
    """Cones of one size: z[heads[c]] ≥ the 2-norm of z[members[c]]."""

    heads: Array
    members: Array

    def __post_init__(self) -> None:
        frozen(self.heads)
        frozen(self.members)


@dataclass(frozen=True, eq=False)
class Squares:
    """z[heads[s]] ≥ ½·z[members[s]]²: the terms of a quadratic objective, whose costs are on the heads."""

    heads: Array
    members: Array

    def __len__(self) -> int:
        return len(self.heads)

    def filled(self, point: Array) -> Array:
        """The point with each head at its square."""
        point = point.copy()
        point[self.heads] = 0.5 * point[self.members] ** 2
        return point


NO_SQUARES = Squares(np.zeros(0, dtype=int), np.zeros(0, dtype=int))


class Separator(Protocol):
    """Rows that belong to a program but are too many to list."""

    def separate(self, point: Array) -> Rows:
        """Valid rows that the point violates: at least one, if it is integral and not feasible."""
        ...


class LazyCurve(Protocol):
    """A convex function below one column, which the search replaces by cuts. No backend is given one."""

    @property
    def column(self) -> int: ...

    @property
    def is_limited(self) -> bool: ...

    def separate(self, point: Array, near: Array, allowed: float) -> Rows: ...


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Optimise cost·z + offset over bounds, rows, cones and, if there is one, the separator's rows.

    Attributes:
        cost: one entry per column.
        lower: each column's lower bound, or −∞.
        upper: each column's upper bound, or ∞.
        integer: which columns must be whole.
        rows: the linear rows.
        cones: second-order cones, in groups of one size.
        separator: what gives the rows that are too many to list, or None.
        maximize: whether to maximise.
        offset: a constant added to the objective.
        names: of the user's variables, which are the first columns, in order.
        column_blocks: named ranges of columns.
        row_blocks: named ranges of rows.
        method: the one that it was compiled for.
        relation: how its set stands to the exact one.
        notes: remarks that a written file carries.
        squares: the terms of a quadratic objective. A compiled program also states them as cones.
        hessian: H, for a further term ½·zᵀHz of the objective. Only a solver that declares it is given one.
        lazy_curves: used within the search alone; empty in every program that a user or a backend sees.
    """

    cost: Array
    lower: Array
    upper: Array
    integer: Array
    rows: Rows
    cones: tuple[Cones, ...] = ()
    separator: Separator | None = None
    maximize: bool = False
    offset: float = 0.0
    names: tuple[str, ...] = ()
    column_blocks: tuple[Block, ...] = ()
    row_blocks: tuple[Block, ...] = ()
    method: str = ""
    relation: Relation = Relation.EXACT
    notes: tuple[str, ...] = ()
    squares: Squares = NO_SQUARES
    hessian: Sparse | None = None
    lazy_curves: tuple[LazyCurve, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.cost, self.lower, self.upper, self.integer):
            frozen(array)

    @property
    def column_count(self) -> int:
        """The number of columns."""
        return len(self.cost)

    def __repr__(self) -> str:
        cone_count = sum(len(cones.heads) for cones in self.cones)
        lines = [
            f"Program ({self.method or 'custom'}, {self.relation}): {'maximize' if self.maximize else 'minimize'}",
            f"  columns: {self.column_count:,} ({len(self.names):,} of the user, {np.sum(self.integer):,} integer)",
            f"  rows: {len(self.rows):,}, non-zeros: {len(self.rows.values):,}, cones: {cone_count:,}",
        ]
        if self.separator is not None:
            lines.append("  more rows come from a separator during the search")
        return "\n".join(lines + [f"  {note}" for note in self.notes])


def split_objective(program: Program) -> tuple[Array, Array]:
    """(cost, curvature) with the objective as cost·z + ½·curvature·z², where the squares' heads are in no row."""
    cost, curvature = program.cost.copy(), np.zeros(program.column_count)
    curvature[program.squares.members], cost[program.squares.heads] = cost[program.squares.heads], 0.0
    return cost, curvature
