"""From a problem and a method to the instance that the method solves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, argument, require_choice, setting
from drccp_ir.ir import Relation, Rows
from drccp_ir.ir.rows import make_rows, rows_from_matrix, stack
from drccp_ir.model.chance import ChanceConstraint, form_of, radius_of, requirement_of
from drccp_ir.model.checks import as_number
from drccp_ir.model.cone_rows import cone_rows
from drccp_ir.model.instance import Curvature, Instance
from drccp_ir.model.loss_columns import with_loss_columns
from drccp_ir.model.losses import parts_of
from drccp_ir.model.problem import Problem, chance_labels, require_problem, require_radii
from drccp_ir.model.weights import merged
from drccp_ir.risk.equalising import equalising_factors
from drccp_ir.risk.form import Form, stack_forms
from drccp_ir.risk.sets import SET_OF_METHOD, make_requirement
from drccp_ir.risk.thresholds import linear_conditions
from drccp_ir.tolerances import ROUNDING

_RELATIONS = {"exact": Relation.EXACT, "var": Relation.OUTER}
_NUMBERS_IN_A_BATCH = 4_000_000  # stacking copies the samples, which many constraints may share


def relation_of(method: str) -> Relation:
    return _RELATIONS.get(SET_OF_METHOD[method], Relation.INNER)


def checked_alphas(problem: Problem, method: str, alpha: Any) -> tuple[float | None, ...]:
    """One α per chance constraint; None stands for the best of all."""
    count = len(problem.chance)
    if alpha is not None and method != "iccp":
        raise InputError(
            f"{argument('alpha')} applies to {setting('method', 'iccp')} only, got {setting('method', method)}"
        )
    values = list(alpha) if isinstance(alpha, list | tuple) or np.ndim(alpha) else [alpha] * count
    if len(values) != count:
        raise InputError(f"alpha must be one value, or one per chance constraint ({count}); got {len(values)}")

    def checked(value: Any, epsilon: float) -> float:
        return as_number("alpha", value, f"at least 0 and below epsilon={epsilon:g}", 0, np.nextafter(epsilon, 0))

    return tuple(
        None if value is None else checked(value, chance.epsilon) for value, chance in zip(values, problem.chance)
    )


def one_row_batches(
    chances: Sequence[ChanceConstraint], width: int, keys: Sequence[object]
) -> Iterator[tuple[Array, Form]]:
    """(indices, their rows as one form) of the one-row constraints that agree in their settings and their key.

    Thousands of such constraints then cost a few array operations, not a few each.
    """
    groups: dict[object, list[int]] = {}
    for index, (chance, key) in enumerate(zip(chances, keys)):
        form = form_of(chance, width)
        if form.row_count == 1:
            settings = chance.epsilon, chance.radius, chance.norm, form.samples.shape, form.constant_gradients
            weights = None if chance.weights is None else chance.weights.tobytes()
            groups.setdefault((key, settings, weights), []).append(index)
    for indices in groups.values():
        step = max(1, _NUMBERS_IN_A_BATCH // form_of(chances[indices[0]], width).samples.size)
        for start in range(0, len(indices), step):
            some = indices[start : start + step]
            yield np.array(some), stack_forms([form_of(chances[index], width) for index in some])


def make_instance(
    problem: Problem, method: str, alpha: Any = None, *, merges: bool = False, folds: bool = True
) -> Instance:
    """With ``merges``, repeated samples become weights where that pays.

    With ``folds``, a chance constraint that is one linear row becomes that row. The losses' columns come last.
    """
    require_problem(problem)
    require_radii(problem)
    problem = with_loss_columns(problem)
    require_choice("method", method, SET_OF_METHOD)
    alphas = checked_alphas(problem, method, alpha)
    labels = chance_labels(problem)
    width = len(problem.c)
    lower, upper, crossed = _integral_box(problem)

    thresholds, remaining = [], np.ones(len(labels), dtype=bool)
    for indices, form in () if method == "bigm" or not folds else one_row_batches(problem.chance, width, alphas):
        first = problem.chance[indices[0]]
        requirement = requirement_of(first, form, method, alphas[indices[0]])
        linear, matrix, sides = linear_conditions(requirement, lower, upper)
        thresholds.append(rows_from_matrix(matrix, lower=sides))
        remaining[indices[linear]] = False

    requirements, sources = [], []
    for index in np.flatnonzero(remaining):
        chance = problem.chance[index]
        form, factors = form_of(chance, width), None
        # Z_CVaR gives every row the largest norm, so there a row can be neither scaled nor taken out.
        if method != "cvar" or form.constant_gradients:
            certain = np.diff(form.pointer) == 0
            if certain.any():
                thresholds.append(rows_from_matrix(form.B[np.flatnonzero(certain)], lower=-form.b[certain]))
                form = form.take_rows(np.flatnonzero(~certain))
            factors = equalising_factors(form)
            form = form.scale_rows(factors)
        if form.row_count:
            form, weights = merged(form, chance.weights) if merges else (form, chance.weights)
            requirement = make_requirement(form, method, chance.epsilon, radius_of(chance), alphas[index], weights)
            requirements.append(replace(requirement, row_factors=None if form.constant_gradients else factors))
            sources.append(int(index))

    sign, losses = -1.0 if problem.maximize else 1.0, []
    for _, settings, loss in map(parts_of, problem.losses):
        assert settings.column is not None
        losses.append(replace(loss.with_form(loss.form.widened(width)), column=settings.column))
    # A worst case is exact only up to rounding, so its bound becomes a row, which has a tolerance.
    capped = np.array([each.column for each in losses if upper[each.column] < np.inf], dtype=int)
    caps = make_rows(len(capped), (capped, 1.0), upper=upper[capped])
    upper[capped] = np.inf
    return Instance(
        cost=sign * problem.c,
        offset=sign * problem.offset,
        lower=lower,
        upper=upper,
        integer=problem.integrality,
        rows=stack([problem.rows, crossed, caps]),
        losses=tuple(losses),
        requirements=tuple(requirements),
        labels=tuple(labels[index] for index in sources),
        sources=tuple(sources),
        names=problem.names,
        thresholds=stack(thresholds),
        cones=cone_rows(problem.cones, width),
        curvature=None if problem.quadratic is None else Curvature(sign * problem.quadratic, problem._root),
    )


def _integral_box(problem: Problem) -> tuple[Array, Array, Rows]:
    """The bounds, whole for integers. Bounds with no integer between them become a row that fails."""
    lower = np.where(problem.integrality, np.ceil(problem.lower - ROUNDING), problem.lower) + 0.0
    upper = np.where(problem.integrality, np.floor(problem.upper + ROUNDING), problem.upper)
    empty = np.flatnonzero(lower > upper)  # readers reject crossed bounds
    return lower, np.maximum(lower, upper), make_rows(len(empty), (empty, 1.0), upper=upper[empty])
