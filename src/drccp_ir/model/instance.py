"""Instance: a problem together with the sets that one method asks for, always as a minimisation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, reduce_segments
from drccp_ir.errors import InputError, require_choice
from drccp_ir.ir import Block, Program, Relation, Rows
from drccp_ir.ir.rows import make_rows, rows_from_matrix, stack
from drccp_ir.model.chance import statement_of
from drccp_ir.model.checks import as_number
from drccp_ir.model.problem import Problem, chance_labels, require_problem
from drccp_ir.risk.sets import ROUNDING, SET_OF_METHOD, Requirement, make_requirement

_ROW_TOLERANCE = 1e-7
_RELATIONS = {"exact": Relation.EXACT, "var": Relation.OUTER}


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
    names: tuple[str, ...]  # of the variables

    @property
    def is_convex(self) -> bool:
        """Whether the chance constraints are convex; x may still be integer."""
        return all(requirement.is_convex for requirement in self.requirements)

    @property
    def has_program(self) -> bool:
        return all(requirement.has_program for requirement in self.requirements)

    @property
    def is_binary(self) -> bool:
        """Whether no variable has more than two values."""
        width = self.upper - self.lower
        return bool((np.where(self.integer, width <= 1, width == 0)).all())

    def value(self, x: Array) -> float:
        return float(self.cost @ x + self.offset)

    def is_feasible(self, x: Array) -> bool:
        """The check that every point passes before it is reported."""
        if not np.isfinite(x).all() or (x < self.lower).any() or (x > self.upper).any():
            return False
        if (x[self.integer] != np.round(x[self.integer])).any():
            return False
        rows = self.rows
        sizes = reduce_segments(np.add, np.abs(rows.values * x[rows.indices]), rows.indptr)
        if (rows.violation(x) > _ROW_TOLERANCE * sizes + ROUNDING * rows.largest_coefficients()).any():
            return False
        return all(requirement.contains(x, ROUNDING) for requirement in self.requirements)

    def deterministic_part(self) -> Program:
        return Program(
            self.cost,
            self.lower,
            self.upper,
            self.integer,
            self.rows,
            offset=self.offset,
            names=self.names,
            column_blocks=(Block("x", 0, len(self.cost)),),
            row_blocks=(Block("linear", 0, len(self.rows)),) if len(self.rows) else (),
        )

    def with_integers_fixed(self, x: Array) -> "Instance":
        lower, upper = (np.where(self.integer, np.round(x), side) for side in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def objective_row(self, level: float) -> Rows:
        """The row that keeps the objective at or below ``level``."""
        return make_rows(1, (np.arange(len(self.cost))[None], self.cost[None]), upper=level - self.offset)


def relation_of(method: str) -> Relation:
    return _RELATIONS.get(SET_OF_METHOD[method], Relation.INNER)


def checked_alphas(problem: Problem, method: str, alpha: Any) -> tuple[float | None, ...]:
    """One α per chance constraint; None stands for the best of all."""
    count = len(problem.chance)
    if alpha is not None and method != "iccp":
        raise InputError(f"alpha applies to method='iccp' only, got method={method!r}")
    values = list(alpha) if isinstance(alpha, list | tuple) or np.ndim(alpha) else [alpha] * count
    if len(values) != count:
        raise InputError(f"alpha must be one value, or one per chance constraint ({count}); got {len(values)}")
    return tuple(
        None
        if value is None
        else as_number(
            "alpha", value, f"at least 0 and below epsilon={chance.epsilon:g}", 0, np.nextafter(chance.epsilon, 0)
        )
        for value, chance in zip(values, problem.chance)
    )


def make_instance(problem: Problem, method: str, alpha: Any = None) -> Instance:
    require_problem(problem)
    require_choice("method", method, SET_OF_METHOD)
    rows, requirements, labels = [problem.rows], [], []
    for chance, label, its_alpha in zip(problem.chance, chance_labels(problem), checked_alphas(problem, method, alpha)):
        form = statement_of(chance).form
        # A row with no random part is a linear row, except under Z_CVaR's common norm.
        certain = (np.diff(form.pointer) == 0) & (method != "cvar" or form.constant_gradients)
        if certain.any():
            rows.append(rows_from_matrix(form.B[np.flatnonzero(certain)], lower=-form.b[certain]))
            form = form.take_rows(np.flatnonzero(~certain))
        if form.row_count:
            requirements.append(make_requirement(form.balanced(), method, chance.epsilon, chance.radius, its_alpha))
            labels.append(label)

    integer = problem.integrality
    lower = np.where(integer, np.ceil(problem.lower - ROUNDING), problem.lower) + 0.0
    upper = np.where(integer, np.floor(problem.upper + ROUNDING), problem.upper)
    # Bounds with no integer between them make a row fail, since readers reject crossed bounds.
    empty = np.flatnonzero(lower > upper)
    rows.append(make_rows(len(empty), (empty, 1.0), upper=upper[empty]))
    sign = -1.0 if problem.maximize else 1.0
    box = lower, np.maximum(lower, upper)
    return Instance(
        sign * problem.c,
        sign * problem.offset,
        *box,
        integer,
        stack(rows),
        tuple(requirements),
        tuple(labels),
        problem.names,
    )
