"""convert: a CVXPY problem as a Problem."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse
from drccp_ir.cvxpy.chance import Chance, described
from drccp_ir.cvxpy.copies import Columns, Randomness, copied, current_value, holds_number
from drccp_ir.cvxpy.evaluation import CvxpyModel
from drccp_ir.cvxpy.leaves import declared, mirrors
from drccp_ir.cvxpy.matrices import ConicForm, OtherCones, Tagged
from drccp_ir.cvxpy.probing import chance_terms
from drccp_ir.errors import InputError, InputWarning
from drccp_ir.model.chance import epsilon_notes
from drccp_ir.model.curves import Cone
from drccp_ir.model.problem import Problem
from drccp_ir.model.symbolic import constraint_from_terms


def convert(problem: Any) -> Problem:
    """The same model as a Problem, at the certain parameters' current values.

    Args:
        problem: a cp.Problem, with any number of Chance constraints.

    Returns:
        The problem. Its variables are the entries of ``problem.variables()``, in order and row by row, under their
        own names. After those come any that CVXPY needs for atoms such as ``abs``.

    Raises:
        DrccpError: a part of the model cannot be held. The message names it.
    """
    return converted(problem).problem


def converted(problem: Any) -> CvxpyModel:
    columns = columns_of(problem)
    chances = [each for each in problem.constraints if isinstance(each, Chance)]
    random = Randomness(chances)
    parts = [problem.objective, *(each for each in problem.constraints if not isinstance(each, Chance))]
    form = _reduced(parts, _certain_copies(parts, columns, random), columns)
    count = form.A.shape[1]
    lower, upper, integer = _declared(columns, count, random)
    linear, cones = _rows_and_cones(form)
    rows = _without_bound_rows(*linear, lower, upper)
    constraints = []
    for chance in chances:
        terms = chance_terms(chance, columns, random)
        constraint, notes = constraint_from_terms(
            terms, chance.samples, chance.labels, count, chance.settings, chance.scale
        )
        constraints.append(constraint)
        for note in [*epsilon_notes(constraint.epsilon), *notes]:
            warnings.warn(note, InputWarning, stacklevel=3)
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    ours = Problem(
        sign * form.c + 0.0,
        chance=constraints,
        bounds=(lower, upper),
        constraints=[each for each in (rows, _symmetry_rows(columns, count)) if len(each[1])],
        integrality=integer,
        maximize=sign < 0,
        offset=sign * form.offset + 0.0,
        names=columns.names(count - columns.count),
        quadratic=None if form.P is None else sign * form.P,
        cones=cones,
    )
    return CvxpyModel(ours, columns.variables, parts[0], parts[1:], chances)


def columns_of(problem: Any) -> Columns:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem must be a cvxpy.Problem, got {type(problem).__name__}")
    if not (variables := problem.variables()):
        raise InputError("problem has no variables")
    return Columns(variables)


def _certain_copies(parts: Sequence[Any], columns: Columns, random: Randomness) -> list[Any]:
    def replacement(node: Any) -> Any:
        random.require_plain(node, part)
        if isinstance(node, cp.Parameter):
            if random.is_random(node):
                raise InputError(
                    f"the random parameter {node.name()} is in {described(part)}, outside its chance constraint. "
                    "Move that into a Chance (for an objective, as a bound on a new variable), or use a second, "
                    "certain parameter there."
                )
            return current_value(node)
        return columns.stand_ins[node.id] if isinstance(node, cp.Variable) else None

    copies, done = [], dict[int, Any]()
    for part in parts:
        if isinstance(part, cp.FiniteSet):
            raise InputError(f"{described(part)} is not supported; state it with boolean variables")
        copies.append(copied(part, part, replacement, done))
    return copies


def _reduced(parts: Sequence[Any], copies: Sequence[Any], columns: Columns) -> ConicForm:
    def reduce(objective: Any, constraints: Sequence[Any]) -> ConicForm:
        form = Tagged(objective, constraints, columns.places, columns.count).conic_form(caches=False)
        is_idle = (form.b == np.inf) & (np.arange(len(form.b)) >= form.zeros)
        is_idle[form.zeros + form.non_negatives :] = False
        if not np.isfinite(np.r_[form.A.data, form.b[~is_idle], form.c, form.offset]).all():
            raise FloatingPointError
        return form

    try:
        return reduce(copies[0], copies[1:])
    except Exception:  # an atom that we have never met may fail in any way, so the part at fault is sought
        for at, (part, copy) in enumerate(zip(parts, copies)):
            try:
                is_plain = isinstance(copy, cp.constraints.Inequality) and all(arg.is_affine() for arg in copy.args)
                if not is_plain or holds_number(copy, np.isinf) or not _has_only_cvxpys_atoms(copy):
                    reduce(cp.Minimize(0), [copy]) if at else reduce(copy, [])
            except Exception as error:
                raise InputError(f"{described(part)} {_why_refused(copy, error)}") from None
        raise


def _has_only_cvxpys_atoms(node: Any) -> bool:
    return all(atom.__module__.startswith("cvxpy.") for atom in node.atoms())


def _why_refused(copy: Any, error: Exception) -> str:
    if isinstance(error, FloatingPointError) or holds_number(copy, np.isinf):
        return "holds a number that is not finite, where only the far side of an inequality may be"
    if isinstance(error, cp.DCPError):
        return "is not convex by CVXPY's rules (DCP)"
    if isinstance(error, OtherCones | cp.SolverError):
        return (
            "needs more than linear rows and second-order cones, such as an exponential, "
            "a power or a semidefinite cone, which is not supported"
        )
    return f"is not supported, as CVXPY cannot reduce it to rows and cones ({type(error).__name__}: {error})"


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


def _rows_and_cones(form: ConicForm) -> tuple[tuple[Sparse, Array, Array], list[Cone]]:
    A, b, start = sparse.csr_array(form.A), form.b, form.zeros + form.non_negatives
    linear, cones = list(range(start)), []
    for size in form.cone_sizes:
        members = slice(start + 1, start + size)
        if size > 1:
            cones.append(Cone(A=-A[members], a=b[members], B=-A[start : start + 1], b=b[start]))
        else:
            linear.append(start)
        start += size
    rows = np.array(linear, int)
    rows = rows[b[rows] < np.inf]
    return (A[rows], np.where(rows < form.zeros, b[rows], -np.inf), b[rows]), cones


def _without_bound_rows(A: Sparse, low: Array, high: Array, lower: Array, upper: Array) -> tuple[Sparse, Array, Array]:
    """Rows on one variable go into ``lower`` and ``upper``, unless they cross, which a solve must report."""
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
