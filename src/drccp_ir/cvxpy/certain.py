"""The objective and the certain constraints. What is affine is read directly, and CVXPY reduces the rest to cones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse
from drccp_ir.cvxpy.chance import STATES_ADVICE
from drccp_ir.cvxpy.copies import Columns, Randomness, copied, current_value, holds_number, parameters_in
from drccp_ir.cvxpy.kept import kept_form
from drccp_ir.cvxpy.leaves import described
from drccp_ir.cvxpy.matrices import ConicForm, OtherCones, Tagged
from drccp_ir.cvxpy.terms import NotAffine, Reader, columns_as_terms
from drccp_ir.errors import InputError
from drccp_ir.model.curves import Cone
from drccp_ir.model.symbolic import ONE, Terms, certain_rows, stacked_terms

_EQUALITIES, _AFFINE = (cp.constraints.Equality, cp.Zero), (cp.constraints.Inequality, cp.NonPos, cp.NonNeg)
_NOT_FINITE = "holds a number that is not finite, where only the far side of an inequality may be"
_NO_COST = cp.Minimize(0)
LinearRows = tuple[Sparse, Array, Array]


@dataclass(frozen=True, eq=False)
class Certain:
    """Minimise cost·z + ½·zᵀ·quadratic·z + offset. CVXPY's own columns come last."""

    cost: Array
    offset: float
    quadratic: Sparse | None
    rows: LinearRows  # the entries of the affine constraints, in order, and then the rows of the others
    affine: list[Any]
    cones: list[Cone]


def certain_part(
    problem: Any, parts: Sequence[Any], columns: Columns, random: Randomness, losses: Mapping[int, Any]
) -> Certain:
    """``parts`` are the objective and the constraints, and ``losses`` has the variable that stands for each loss."""
    read = [_affine(part, columns, random, losses) for part in parts]
    curved = [part for part, terms in zip(parts[1:], read[1:]) if terms is None]
    form = None
    if curved or read[0] is None:
        curved.insert(0, parts[0] if read[0] is None else _NO_COST)
        copies = _copies(curved, columns, random, losses)  # which also refuses what cannot be held
        form = kept_form(problem, curved, columns, losses) or _reduced(curved, copies, columns)
    count = columns.count if form is None else form.A.shape[1]
    affine = [(part, terms) for part, terms in zip(parts[1:], read[1:]) if terms is not None]
    rows, cones = [(sparse.csr_array((0, count)), np.zeros(0), np.zeros(0))], list[Cone]()
    if affine:
        matrix, constants = certain_rows(stacked_terms([terms for _, terms in affine]), count)
        is_equality = np.repeat(
            [isinstance(part, _EQUALITIES) for part, _ in affine], [each.row_count for _, each in affine]
        )
        rows.append((matrix, np.where(is_equality, -constants, -np.inf), -constants + 0.0))
    if form is not None:
        linear, cones = _rows_and_cones(form)
        rows.append(linear)
    matrices, lower, upper = zip(*rows)
    joined = sparse.csr_array(sparse.vstack(matrices)), np.concatenate(lower), np.concatenate(upper)
    if read[0] is None:
        assert form is not None
        return Certain(form.c, form.offset, form.P, joined, [part for part, _ in affine], cones)
    cost, offset = certain_rows(read[0], count)
    return Certain(cost.toarray()[0], float(offset[0]), None, joined, [part for part, _ in affine], cones)


def _affine(part: Any, columns: Columns, random: Randomness, losses: Mapping[int, Any]) -> Terms | None:
    """What is to be least, or at most 0, or 0. None if that is not affine."""

    def on_curve(node: Any) -> Terms:
        if id(node) not in losses:
            raise NotAffine(node)
        return columns_as_terms(columns.places_of(losses[id(node)]))

    for parameter in parameters_in(part):
        if random.is_random(parameter) and not isinstance(parameter, cp.CallbackParam):
            advice = (
                STATES_ADVICE
                if isinstance(part, _EQUALITIES)
                else "Move that into a Chance, or for a cost into a Loss; or use a second, certain parameter there."
            )
            raise InputError(
                f"the random parameter {parameter.name()} is in {described(part)}, outside its chance constraint. "
                f"{advice}"
            )
    if not isinstance(part, (cp.Minimize, cp.Maximize, *_EQUALITIES, *_AFFINE)):
        return None
    try:
        terms = Reader(columns, random, part, on_curve).terms(part.expr)
    except NotAffine:
        return None
    values = -terms.value if isinstance(part, cp.Maximize | cp.NonNeg) else terms.value
    is_idle = (values == -np.inf) & (terms.variable == ONE) & isinstance(part, _AFFINE)
    if not np.isfinite(values[~is_idle]).all():
        raise InputError(f"{described(part)} {_NOT_FINITE}")
    return replace(terms, value=values)


def _copies(parts: Sequence[Any], columns: Columns, random: Randomness, losses: Mapping[int, Any]) -> list[Any]:
    def replacement(node: Any) -> Any:
        random.require_plain(node, part)
        if isinstance(node, cp.Parameter):
            return current_value(node)
        node = losses.get(id(node), node)
        return columns.stand_in(node) if isinstance(node, cp.Variable) else None

    copies, done = [], dict[int, Any]()
    for part in parts:
        if isinstance(part, cp.FiniteSet):
            raise InputError(f"{described(part)} is not supported; state it with boolean variables")
        copies.append(copied(part, part, replacement, done))
    return copies


def _reduced(parts: Sequence[Any], copies: Sequence[Any], columns: Columns) -> ConicForm:
    def reduce(objective: Any, constraints: Sequence[Any]) -> ConicForm:
        form = Tagged(objective, constraints, columns.places_of, columns.count).conic_form()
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
                reduce(_NO_COST, [copy]) if at else reduce(copy, [])
            except Exception as error:
                raise InputError(f"{described(part)} {_why_refused(copy, error)}") from None
        raise


def _why_refused(copy: Any, error: Exception) -> str:
    if isinstance(error, FloatingPointError) or holds_number(copy, np.isinf):
        return _NOT_FINITE
    if isinstance(error, cp.DCPError):
        return "is not convex by CVXPY's rules (DCP)"
    if isinstance(error, OtherCones | cp.SolverError):
        return (
            "needs more than linear rows and second-order cones, such as an exponential, "
            "a power or a semidefinite cone, which is not supported"
        )
    return f"is not supported, as CVXPY cannot reduce it to rows and cones ({type(error).__name__}: {error})"


def _rows_and_cones(form: ConicForm) -> tuple[LinearRows, list[Cone]]:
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
