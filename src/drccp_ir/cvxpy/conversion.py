"""convert: a CVXPY problem as a Problem."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse
from drccp_ir.cvxpy.certain import Certain, certain_part
from drccp_ir.cvxpy.chance import Chance, OurConstraint, States
from drccp_ir.cvxpy.copies import Columns, Randomness
from drccp_ir.cvxpy.evaluation import CvxpyModel
from drccp_ir.cvxpy.leaves import declared, described, mirrors
from drccp_ir.cvxpy.losses import losses_in
from drccp_ir.cvxpy.maxima import Bound, Expander
from drccp_ir.cvxpy.terms import NotAffine, Reader
from drccp_ir.errors import InputError, InputWarning
from drccp_ir.model import states as core
from drccp_ir.model.loss_columns import require_convex_losses
from drccp_ir.model.problem import Problem
from drccp_ir.model.symbolic import Sampled, constraint_from, label_of, loss_from, stacked_terms


def convert(problem: Any) -> Problem:
    """The same model as a Problem, at the certain parameters' current values.

    Args:
        problem: a cp.Problem, with any number of Chance constraints, States and losses.

    Returns:
        The problem. Its variables are the entries of ``problem.variables()``, in order and row by row, under their
        own names. After those come one for each loss, and any that atoms such as ``abs`` need.

    Raises:
        DrccpError: a part of the model cannot be held. The message names it.
    """
    return converted(problem).problem


def converted(problem: Any, *, keeps_rows: bool = False) -> CvxpyModel:
    """With ``keeps_rows``, no row becomes a bound, so each can have a price."""
    columns, losses, bounds = columns_of(problem), losses_in(problem), list[Bound]()
    chances = [each for each in problem.constraints if isinstance(each, Chance)]
    all_states = [each for each in problem.constraints if isinstance(each, States)]
    all_data = [each.data for each in chances] + [each.data for each in losses]
    random = Randomness(all_data, [state for each in all_states for state in each.states])
    own_count = columns.count
    for_losses = {id(each): cp.Variable(name=each.settings.name or f"losses[{at}]") for at, each in enumerate(losses)}
    loss_columns = [int(columns.append(each)) for each in for_losses.values()]
    rows_of_chances = [_chance_rows(each, columns, random, bounds) for each in chances]
    pieces = [each.stated(columns, random) for each in losses]
    constraints = [each for each in problem.constraints if not isinstance(each, OurConstraint)]
    parts = [problem.objective, *constraints, *(each.constraint for each in bounds)]
    certain = certain_part(problem, parts, columns, random, for_losses)
    count = len(certain.cost)
    names, sampled = columns.names(count - columns.count), [each for each, _ in (*rows_of_chances, *pieces)]
    lower, upper, integer = _declared(columns, count, random)
    rows = [
        certain.rows if keeps_rows else _without_bound_rows(*certain.rows, lower, upper),
        _symmetry_rows(columns, count),
    ]
    states = _solved_states(all_states, columns, random, sampled, names, certain) if all_states else None
    if states is not None:
        sampled = [states.substituted(each, names) for each in sampled]
        rows.append(states.rows)
    stated_chances = [constraint_from(part, count, each.settings) for part, each in zip(sampled, chances)]
    stated_losses = [
        loss_from(part, count, replace(settings, column=column))
        for part, (_, settings), column in zip(sampled[len(chances) :], pieces, loss_columns)
    ]
    for note in (note for _, notes in (*stated_chances, *stated_losses) for note in notes):
        warnings.warn(note, InputWarning, stacklevel=3)
    for loss, (part, _) in zip(losses, pieces):
        loss.has_states = states is not None and bool(np.isin(part.terms.variable, states.columns).any())
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    ours = Problem(
        sign * certain.cost + 0.0,
        chance=[each for each, _ in stated_chances],
        losses=[each for each, _ in stated_losses],
        bounds=(lower, upper),
        constraints=[each for each in rows if len(each[1])],
        integrality=integer,
        maximize=sign < 0,
        offset=sign * certain.offset + 0.0,
        names=names,
        quadratic=None if certain.quadratic is None else sign * certain.quadratic,
        cones=certain.cones,
    )
    require_convex_losses(ours)
    return CvxpyModel(
        problem=ours,
        own_count=own_count,
        columns=columns,
        random=random,
        goal=problem.objective,
        certain=constraints,
        affine=certain.affine if keeps_rows else [],
        chances=[(chance, owners) for chance, (_, owners) in zip(chances, rows_of_chances)],
        losses=list(zip(losses, loss_columns)),
        bounds=bounds,
        states=states,
    )


def _chance_rows(chance: Chance, columns: Columns, random: Randomness, bounds: list[Bound]) -> tuple[Sampled, Array]:
    """Also, for each row, the entry of the user's inequalities that it comes from."""
    found, owners, start = [], [], 0
    for row, expression in zip(chance.rows, chance.args):
        random.require_own(chance.data, row, "chance constraint")
        terms, own = Expander(columns, random, row, bounds).rows(expression)
        found.append(terms)
        owners.append(start + own)
        start += expression.size
    label = label_of("chance constraint", chance.settings["name"])
    return random.sampled(label, stacked_terms(found), chance.data), np.concatenate(owners)


def _solved_states(
    stated: Sequence[States],
    columns: Columns,
    random: Randomness,
    parts: Sequence[Sampled],
    names: list[str],
    certain: Certain,
) -> core.States:
    places = np.unique(np.concatenate([columns.places_of(each).ravel() for own in stated for each in own.states]))
    core.require_no_state(sparse.csr_array(certain.cost[None]), places, names, "the objective")
    for matrix in (certain.rows[0], *(part for cone in certain.cones for part in (cone.A, cone.B)), certain.quadratic):
        if matrix is not None:
            core.require_no_state(sparse.csr_array(matrix), places, names, "the objective or a certain constraint")
    found = []
    for row in (row for own in stated for row in own.equalities):
        try:
            found.append(Reader(columns, random, row).terms(row.expr))
        except NotAffine:
            raise InputError(
                f"{described(row)} defines a state, so it must be affine in the variables and in the random parameters"
            ) from None
        if not np.isfinite(found[-1].value).all():
            raise InputError(f"{described(row)} holds a number that is not finite")
    return core.solve_states(stacked_terms(found), places, parts, names)


def columns_of(problem: Any) -> Columns:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem must be a cvxpy.Problem, got {type(problem).__name__}")
    if not (variables := problem.variables()):
        raise InputError("problem has no variables")
    return Columns(variables)


def _declared(columns: Columns, count: int, random: Randomness) -> tuple[Array, Array, Array]:
    """The bounds and the integrality that the variables' attributes state."""
    lower, upper, integer = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count, bool)
    for variable in columns.variables:
        sides = [side for side in variable.attributes.get("bounds") or () if isinstance(side, cp.Expression)]
        if any(random.is_random(each) or each.value is None for side in sides for each in side.parameters()):
            raise InputError(f"a bound of {variable.name()} holds a parameter that is random or has no value")
        places = columns.places_of(variable).ravel()
        lower[places], upper[places], integer[places] = declared(variable)
    return lower, upper, integer


def _symmetry_rows(columns: Columns, count: int) -> tuple[Sparse, Array, Array]:
    places = [columns.places_of(each).ravel() for each in columns.variables]
    pairs = np.vstack([np.c_[own, own[mirrors(each)]] for own, each in zip(places, columns.variables)])
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    matrix = sparse.csr_array(
        (np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)), (len(pairs), count)
    )
    return matrix, np.zeros(len(pairs)), np.zeros(len(pairs))


def _without_bound_rows(A: Sparse, low: Array, high: Array, lower: Array, upper: Array) -> tuple[Sparse, Array, Array]:
    """Rows on one variable go into ``lower`` and ``upper``, unless they cross, which a solve must report."""
    A.eliminate_zeros()
    A, low, high = A[high < np.inf], low[high < np.inf], high[high < np.inf]
    single = np.flatnonzero(np.diff(A.indptr) == 1)
    column, factor = A.indices[A.indptr[single]], A.data[A.indptr[single]]
    least, most = np.sort([low[single] / factor, high[single] / factor], axis=0)
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, column, least)
    np.minimum.at(new_upper, column, most)
    fine = (new_lower <= new_upper) & (new_lower < np.inf) & (new_upper > -np.inf)
    lower[fine], upper[fine] = new_lower[fine] + 0.0, new_upper[fine] + 0.0
    kept = np.delete(np.arange(len(low)), single[fine[column]])
    return A[kept], low[kept], high[kept]
