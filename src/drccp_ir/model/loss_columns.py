"""Every loss gets a variable that stands for its worst case, so that the objective and the limits stay linear."""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, owners, widened
from drccp_ir.errors import InputError
from drccp_ir.ir.rows import make_rows, rows_from_matrix, stack, with_terms
from drccp_ir.model.chance import statement_of
from drccp_ir.model.curves import Cone, quadratic_cone
from drccp_ir.model.losses import Loss, parts_of
from drccp_ir.model.parameters import distinct_names
from drccp_ir.model.problem import Problem, edited, loss_labels


def column_of(loss: Loss) -> int | None:
    return parts_of(loss)[1].column


def with_loss_columns(problem: Problem) -> Problem:
    """New columns follow the problem's own, and the rows of their limits follow its rows, in the losses' order."""
    count, losses = len(problem.c), list(problem.losses)
    new = [at for at, loss in enumerate(losses) if column_of(loss) is None]
    if not new:
        return problem
    width, rows = count + len(new), [problem.rows]
    for column, at in enumerate(new, count):
        losses[at] = loss = copy.copy(losses[at])
        loss._settings = settings = replace(parts_of(loss)[1], column=column)
        if settings.limit is not None:
            beside = sparse.csr_array((1, count)) if settings.beside is None else settings.beside
            rows.append(with_terms(rows_from_matrix(beside, upper=settings.limit), (column, 1.0)))
    charges = [0.0 if losses[at].limit is not None else -1.0 if problem.maximize else 1.0 for at in new]
    quadratic = problem.quadratic
    return edited(
        problem,
        c=np.r_[problem.c, charges],
        lower=np.pad(problem.lower, (0, len(new)), constant_values=-np.inf),
        upper=np.pad(problem.upper, (0, len(new)), constant_values=np.inf),
        integrality=np.pad(problem.integrality, (0, len(new))),
        names=tuple(distinct_names([*problem.names, *(loss_labels(problem)[at] for at in new)])),
        rows=stack(rows),
        losses=tuple(losses),
        cones=tuple(
            Cone(A=widened(each.A, width), a=each.a, B=widened(each.B, width), b=each.b) for each in problem.cones
        ),
        quadratic=None if quadratic is None else _padded(quadratic, len(new)),
        _root=None if problem._root is None else widened(problem._root, width),
    )


def _padded(square: Sparse, extra: int) -> Sparse:
    return sparse.csr_array(sparse.block_diag([square, sparse.csr_array((extra, extra))]))


def with_worst_cases(problem: Problem, x: Array) -> Array:
    """A point of ``with_loss_columns(problem)``, from the problem's own variables."""
    point = np.pad(x, (0, sum(column_of(each) is None for each in problem.losses)))
    for loss in with_loss_columns(problem).losses:
        expectation = parts_of(loss)[2]
        point[column_of(loss)] = expectation.worst_case(x[: expectation.form.variable_count]).value
    return point


def require_convex_losses(problem: Problem) -> None:
    """A variable that stands for a worst case may only be where more of it is worse."""
    rows, sign = problem.rows, -1.0 if problem.maximize else 1.0
    forms = [statement_of(each).form for each in problem.chance] + [parts_of(each)[0].form for each in problem.losses]
    for label, loss in zip(loss_labels(problem), problem.losses):
        if (column := column_of(loss)) is None:
            continue
        entries = np.flatnonzero(rows.indices == column)
        row = owners(rows.indptr)[entries]
        is_gain = np.isfinite(np.where(rows.values[entries] > 0, rows.lower[row], rows.upper[row])).any()
        curves = [*(part for each in problem.cones for part in (each.A, each.B)), problem.quadratic]
        if sign * problem.c[column] < 0 or is_gain or problem.lower[column] > -np.inf:
            raise InputError(f"the loss {label} stands where more of it is better, so the problem is not convex")
        if any(column in each.variables for each in forms) or any(
            each is not None and column in each.indices for each in curves
        ):
            raise InputError(
                f"the loss {label} may stand only in the objective and in certain linear inequalities, "
                "where the problem stays convex"
            )


def with_objective_limit(problem: Problem, limit: float) -> Problem:
    """Only the points whose objective is at least this good. Charged losses get their columns."""
    problem = with_loss_columns(problem)
    sign, count = -1.0 if problem.maximize else 1.0, len(problem.c)
    cost, allowed = sign * problem.c, sign * (limit - problem.offset)
    if problem._root is None:
        row = make_rows(1, (np.arange(count)[None], cost[None]), upper=allowed)
        return edited(problem, rows=stack([problem.rows, row]))
    cone = quadratic_cone(problem._root, sparse.csr_array(cost[None]), allowed)
    return edited(problem, cones=(*problem.cones, cone))
