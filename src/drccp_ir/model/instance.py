"""Instance: a problem together with the sets that one method asks for, always as a minimisation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drccp_ir.arrays import Array, Sparse, scaled_columns, scaled_lines, stacked_matrices
from drccp_ir.ir import Block, Cones, Program, Rows
from drccp_ir.ir.program import NO_SQUARES, Squares
from drccp_ir.ir.rows import NO_ROWS, make_rows, rows_from_matrix, stack
from drccp_ir.model.cone_rows import ConeRows
from drccp_ir.risk.expectation import Expectation
from drccp_ir.risk.sets import Requirement


@dataclass(frozen=True, eq=False)
class Curvature:
    """½·xᵀ·matrix·x, where the matrix is rootᵀ·root up to rounding."""

    matrix: Sparse
    root: Sparse

    def in_units(self, units: Array) -> "Curvature":
        return Curvature(scaled_lines(scaled_columns(self.matrix, units), units), scaled_columns(self.root, units))


@dataclass(frozen=True, eq=False)
class Lifting:
    """Columns after the user's that make the objective linear, and put each cone on columns alone.

    The first of them are matrix·x + shifts. The heads of the squares follow.
    """

    matrix: Sparse
    shifts: Array
    cones: tuple[Cones, ...]
    squares: Squares
    hessian: Sparse | None  # the squares add up to ½·(x − centre)ᵀ·hessian·(x − centre)
    centre: Array


@dataclass(frozen=True, eq=False)
class Instance:
    cost: Array
    offset: float
    lower: Array
    upper: Array
    integer: Array
    rows: Rows
    requirements: tuple[Requirement, ...]
    labels: tuple[str, ...]  # of the requirements
    names: tuple[str, ...]  # of the user's variables, which come first
    thresholds: Rows = NO_ROWS  # chance constraints that are linear; each row has a lower side only
    cones: ConeRows | None = None
    curvature: Curvature | None = None  # part of the objective, until the instance is lifted
    lifting: Lifting | None = None
    sources: tuple[int, ...] = ()  # the index of each requirement's chance constraint
    losses: tuple[Expectation, ...] = ()  # each has one of the user's variables as its column

    @property
    def is_linear(self) -> bool:
        """Whether all but the chance constraints is in the rows and the costs."""
        return self.lifting is None and self.curvature is None and not self.cones and not self.losses

    @property
    def is_convex(self) -> bool:
        """Whether the chance constraints are convex; x may still be integer."""
        return all(requirement.is_convex for requirement in self.requirements)

    @property
    def has_unequal_norms(self) -> bool:
        return any(requirement.has_unequal_norms for requirement in self.requirements)

    @property
    def is_binary(self) -> bool:
        """Whether no variable has more than two values."""
        width = self.upper - self.lower
        return bool((np.where(self.integer, width <= 1, width == 0)).all())

    @property
    def hessian(self) -> Sparse | None:
        """Of the objective over the user's variables, before lifting or after."""
        if self.lifting is not None:
            return self.lifting.hessian
        return None if self.curvature is None else self.curvature.matrix

    @property
    def linear_rows(self) -> Rows:
        return stack([self.rows, self.thresholds])

    @property
    def linear_row_count(self) -> int:
        return len(self.rows) + len(self.thresholds)

    def value(self, x: Array) -> float:
        curved = 0.0 if self.curvature is None else 0.5 * x @ (self.curvature.matrix @ x)
        return float(self.cost @ x + self.offset + curved)

    def slopes(self, x: Array) -> Array:
        """The objective's gradient in the user's variables, padded with zeros for the lifted columns."""
        own, slopes = len(self.names), self.cost.copy()
        if self.hessian is not None:
            slopes[:own] += self.hessian @ (x[:own] - (0.0 if self.lifting is None else self.lifting.centre))
        if self.lifting is not None:
            slopes[own : own + len(self.lifting.shifts) + len(self.lifting.squares)] = 0.0
        return slopes

    def value_size(self, x: Array) -> float:
        """The sum of the sizes of the objective's terms."""
        curved = 0.0 if self.curvature is None else 0.5 * np.abs(x) @ (abs(self.curvature.matrix) @ np.abs(x))
        return float(np.abs(self.cost) @ np.abs(x) + curved)

    def completed(self, x: Array) -> Array:
        """The user's variables, followed by the values that they give the lifted columns.

        A loss's column gets its true worst case. That never harms, as more of a loss is always worse.
        """
        if self.losses and np.isfinite(x).all():
            x = np.array(x[: len(self.cost)])
            for loss in self.losses:
                x[loss.column] = loss.worst_case(x[: loss.form.variable_count]).value
        if self.lifting is None:
            return x[: len(self.cost)]
        own = x[: len(self.names)]
        point = np.r_[own, self.lifting.matrix @ own + self.lifting.shifts]
        point = np.r_[point, 0.5 * point[self.lifting.squares.members] ** 2]
        return np.r_[point, x[len(point) : len(self.cost)]]

    def requirements_in_doubt(self, x: Array) -> Array:
        """The indices of the requirements, less those that one product shows to hold with every sample kept."""
        rows, owner, doubtful = self._safe_rows
        doubtful = doubtful.copy()
        doubtful[owner[rows.violation(x) > 0]] = True
        return np.flatnonzero(doubtful)

    @cached_property
    def _safe_rows(self) -> tuple[Rows, Array, Array]:
        unscreened = np.array([not each.form.constant_gradients for each in self.requirements], dtype=bool)
        if len(unscreened) < 2 or unscreened.all():
            return NO_ROWS, np.zeros(0, dtype=int), np.ones_like(unscreened)
        screened = [self.requirements[index] for index in np.flatnonzero(~unscreened)]
        sides = [
            each.clearances[0] * each.form.norms(self.lower) - each.form.constants.min(axis=1) for each in screened
        ]
        matrix = stacked_matrices([each.form.B for each in screened], len(self.cost))
        owner = np.repeat(np.flatnonzero(~unscreened), list(map(len, sides)))
        return rows_from_matrix(matrix, lower=np.concatenate(sides)), owner, unscreened

    def deterministic_part(self) -> Program:
        assert self.lifting is not None or (self.curvature is None and not self.cones), "curves must be lifted first"
        own, linear, count = len(self.names), len(self.rows), len(self.rows) + len(self.thresholds)
        column_blocks = Block("x", 0, own), Block("lifted", own, len(self.cost))
        row_blocks = Block("linear", 0, linear), Block("threshold", linear, count)
        return Program(
            self.cost,
            self.lower,
            self.upper,
            self.integer,
            self.linear_rows,
            cones=() if self.lifting is None else self.lifting.cones,
            squares=NO_SQUARES if self.lifting is None else self.lifting.squares,
            offset=self.offset,
            names=self.names,
            column_blocks=tuple(block for block in column_blocks if block.stop > block.start),
            row_blocks=tuple(block for block in row_blocks if block.stop > block.start),
        )

    def without_integrality(self) -> "Instance":
        return replace(self, integer=np.zeros_like(self.integer))

    def without_costs(self) -> "Instance":
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    def objective_row(self, level: float) -> Rows:
        """The row that keeps the objective at or below ``level``."""
        return make_rows(1, (np.arange(len(self.cost))[None], self.cost[None]), upper=level - self.offset)
