"""convert: a Pyomo model as a Problem."""

import warnings
from dataclasses import replace
from math import inf, isnan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from drccp_ir.arrays import Array, Sparse, csr, pointers
from drccp_ir.errors import InputError, InputWarning
from drccp_ir.model.chance import ChanceConstraint, epsilon_notes
from drccp_ir.model.parameters import distinct_names
from drccp_ir.model.problem import Problem
from drccp_ir.model.quadratics import hessian
from drccp_ir.model.symbolic import ONE, Term, constraint_from_terms, terms_from_list
from drccp_ir.pyomo.chance import Marked, marked_blocks, require_model
from drccp_ir.pyomo.evaluation import PyomoModel, Side
from drccp_ir.pyomo.polynomials import Expander, Polynomial, TooCurved, added, times
from drccp_ir.tolerances import INFINITE, MIP_FEASIBILITY, ROUNDED_ZERO

# The kinds of component that we hold, or that state no condition.
_KNOWN = (
    "Block Constraint Objective Var Param Set SetOf RangeSet Expression Suffix BuildAction BuildCheck "
    "ExternalFunction Port BooleanVar ContinuousSet"
)
_LINEAR = "is not linear"
_QUADRATIC = "is neither linear nor quadratic"
_BILINEAR = (
    "must be affine in the variables, and affine in the random parameters. "
    "It may multiply a random parameter by a variable, but not by another random parameter."
)


def convert(model: Any) -> Problem:
    """The active part of the model as a Problem, at the current values of certain parameters and fixed variables.

    Args:
        model: a ConcreteModel, with any number of chance constraints from ``add_chance``.

    Returns:
        The problem. Its variables are those that the active part uses and that are not fixed, in the order of their
        declaration and under their own names.

    Raises:
        DrccpError: a part of the model cannot be held. The message names it.
    """
    return converted(model).problem


def converted(model: Any) -> PyomoModel:
    require_model(model)
    _refuse_other_components(model)
    blocks = marked_blocks(model)
    expander = Expander(parameter for block in blocks for parameter in block.drccp.random)
    certain = {id(row): row for row in model.component_data_objects(pyo.Constraint, active=True)}
    held = [[row for row in _members(block.drccp) if id(row) in certain] for block in blocks]
    for block, own in zip(blocks, held):
        _require_rows(model, block, own)
    for row in [*(block.guard for block in blocks), *(row for rows in held for row in rows)]:
        certain.pop(id(row), None)

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the model has the active objectives {objectives[0].name} and {objectives[1].name}; keep one")
    cost = _certain(expander, objectives[0], objectives[0].expr, 2) if objectives else {}
    linear = [(row, parts) for row in certain.values() if not _is_idle(*(parts := _linear_row(expander, row)))]
    rows = [parts for _, parts in linear]
    stated = [(block.drccp, *_chance_terms(expander, block.drccp, own)) for block, own in zip(blocks, held)]
    stated = [(marked, terms, sides) for marked, terms, sides in stated if terms]
    if not expander.variables:
        raise InputError("the model's active part has no variable that is not fixed")

    declared = {id(each): at for at, each in enumerate(model.component_data_objects(pyo.Var))}
    order = np.argsort([declared.get(id(each), len(declared)) for each in expander.variables], kind="stable")
    variables, places = [expander.variables[at] for at in order], np.argsort(order)
    bounds = np.array([_bounds(expander, each) for each in variables]).T
    c, quadratic = _objective(cost, places)
    try:
        problem = Problem(
            c,
            chance=[_constraint(marked, terms, places) for marked, terms, _ in stated],
            bounds=bounds,
            constraints=_matrix(rows, places) if rows else (),
            integrality=[each.is_integer() for each in variables],
            maximize=bool(objectives) and objectives[0].sense == pyo.maximize,
            offset=cost.get((), 0.0),
            names=distinct_names([each.name for each in variables]),
            quadratic=quadratic,
        )
    except InputError as error:
        raise InputError(f"{objectives[0].name}: {error}" if str(error).startswith("quadratic") else error) from None
    chances = [(marked.random, sides) for marked, _, sides in stated]
    return PyomoModel(problem, variables, objectives[0] if objectives else None, [row for row, _ in linear], chances)


def _require_rows(model: Any, block: Any, active: list[Any]) -> None:
    for row in block.drccp.rows:
        if row.parent_component() is None or row.model() is not model.model():
            raise InputError(
                f"a row of the chance constraint {block.name} was deleted or replaced after add_chance. "
                f"Delete {block.name} too, and add it again with the new rows."
            )
    if not active:
        warnings.warn(
            f"the chance constraint {block.name} has no active row, so it is left out", InputWarning, stacklevel=4
        )


def _refuse_other_components(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        for component in () if kind.__name__ in _KNOWN.split() else model.component_data_objects(kind, active=True):
            raise InputError(f"{component.name} is a {kind.__name__}, which is not supported; reformulate it as rows")
    for suffix in model.component_data_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and len(suffix):  # how AMPL's solvers are told of special ordered sets
            raise InputError(f"{suffix.name} states special ordered sets, which are not supported; use binaries")


def _members(marked: Marked) -> list[Any]:
    rows = [member for row in marked.rows for member in (row.values() if row.is_indexed() else [row])]
    return list({id(row): row for row in rows}.values())


def _expanded(expander: Expander, owner: Any, expression: Any, otherwise: str) -> Polynomial:
    try:
        polynomial = expander.expand(expression)
    except TooCurved as fault:
        if otherwise is not _BILINEAR:
            _refuse_random(expander, owner, min(fault.factors, default=0))
        raise InputError(f"{owner.name} {otherwise}") from None
    except InputError as error:
        raise InputError(f"{owner.name} {error}") from None
    if not all(abs(value) < inf or (not term and not isnan(value)) for term, value in polynomial.items()):
        raise InputError(f"{owner.name} holds a number that is not finite")
    return polynomial


def _refuse_random(expander: Expander, owner: Any, factor: int) -> None:
    if factor < 0:
        raise InputError(
            f"the random parameter {expander.random[-1 - factor].name} is in {owner.name}, outside its chance "
            "constraint. Add that to the constraint's rows (for an objective, as a bound on a new variable), or use "
            "a second, certain parameter there."
        )


def _certain(expander: Expander, owner: Any, expression: Any, degree: int) -> Polynomial:
    polynomial = _expanded(expander, owner, expression, _LINEAR if degree == 1 else _QUADRATIC)
    _refuse_random(expander, owner, min((term[0] for term in polynomial if term), default=0))
    if any(len(term) > degree and value for term, value in polynomial.items()):
        raise InputError(f"{owner.name} {_LINEAR}")
    return polynomial


def _linear_row(expander: Expander, row: Any) -> tuple[Polynomial, float, float]:
    lower, body, upper = row.to_bounded_expression()
    polynomial = _certain(expander, row, body, 1)
    low, high = (
        missing if side is None else _certain(expander, row, side, 0).get((), 0.0) - polynomial.get((), 0.0)
        for side, missing in ((lower, -inf), (upper, inf))
    )
    if low == inf or high == -inf:
        raise InputError(f"{row.name} has a side that is not finite, and that no value can meet")
    if not low <= high + ROUNDED_ZERO * max(abs(high), 1.0):
        raise InputError(f"{row.name} has a lower side above its upper one")
    return {term: value for term, value in polynomial.items() if len(term) == 1}, low, high


def _is_idle(terms: Polynomial, lower: float, upper: float) -> bool:
    """A row whose variables are all fixed holds up to rounding, as it would have when they were found."""
    return not terms and lower <= MIP_FEASIBILITY and upper >= -MIP_FEASIBILITY


def _chance_terms(expander: Expander, marked: Marked, rows: list[Any]) -> tuple[list[Term], list[Side]]:
    coordinates = {expander.symbol(parameter): at for at, parameter in enumerate(marked.random)}
    terms, sides = list[Term](), list[Side]()
    for row in rows:
        if row.equality:
            raise InputError(f"{row.name} is an equality, which uncertain data cannot meet. Make it <= or >=.")
        lower, body, upper = row.to_bounded_expression()
        middle = _expanded(expander, row, body, _BILINEAR)
        for sign, side in ((1.0, upper), (-1.0, lower)):
            limit: Polynomial = {(): sign * inf} if side is None else _expanded(expander, row, side, _BILINEAR)
            excess = added([{(): 0.0}, times(middle, sign), times(limit, -sign)])
            if not excess[()] < inf:
                raise InputError(f"{row.name} has a side that is not finite, and that no value can meet")
            if excess[()] > -INFINITE:
                terms += [
                    (len(sides), *_factors(expander, row, term, coordinates), value)
                    for term, value in excess.items()
                    if value or not term
                ]
                sides.append((row, sign))
    return terms, sides


def _factors(expander: Expander, row: Any, term: tuple[int, ...], coordinates: dict[int, int]) -> tuple[int, int]:
    """The term's coordinate and variable."""
    if len(term) == 2 and not term[0] < 0 <= term[1]:
        raise InputError(f"{row.name} {_BILINEAR}")
    if term and term[0] not in coordinates:
        _refuse_random(expander, row, term[0])
    return (coordinates.get(term[0], ONE), max(term[-1], ONE)) if term else (ONE, ONE)


def _constraint(marked: Marked, listed: list[Term], places: Array) -> ChanceConstraint:
    terms = terms_from_list(listed)
    terms = replace(terms, variable=np.where(terms.variable == ONE, ONE, places[terms.variable]))
    chance, notes = constraint_from_terms(
        terms, marked.samples, marked.labels, len(places), marked.settings, marked.scale
    )
    for note in [*epsilon_notes(chance.epsilon), *notes]:
        warnings.warn(note, InputWarning, stacklevel=4)
    return chance


def _bounds(expander: Expander, variable: Any) -> tuple[float, float]:
    if not variable.is_continuous() and not variable.is_integer():
        raise InputError(f"the domain of {variable.name} is neither an interval nor a range of whole numbers")
    for side in (variable.lower, variable.upper):
        if hasattr(side, "is_expression_type"):
            _certain(expander, variable, side, 0)
    lower, upper = variable.bounds
    return -inf if lower is None else lower, inf if upper is None else upper


def _objective(cost: Polynomial, places: Array) -> tuple[Array, Sparse | None]:
    c, products = np.zeros(len(places)), []
    for term, value in cost.items():
        if len(term) == 1:
            c[places[term[0]]] = value
        elif term:
            products.append((places[term[0]], places[term[1]], value))
    return c, hessian(products, len(places)) if products else None


def _matrix(rows: list[tuple[Polynomial, float, float]], places: Array) -> tuple[Sparse, Array, Array]:
    bodies, lower, upper = zip(*rows)
    columns = places[np.array([term[0] for body in bodies for term in body], int)]
    values = np.array([value for body in bodies for value in body.values()], float)
    return (
        csr(values, columns, pointers(np.array(list(map(len, bodies)))), len(places)),
        np.array(lower),
        np.array(upper),
    )
