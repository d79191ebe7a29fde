"""convert: a Pyomo model as a Problem."""

import warnings
from dataclasses import replace
from math import inf, isnan
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, pointers
from drccp_ir.errors import InputError, InputWarning
from drccp_ir.model import states as core
from drccp_ir.model.curves import Cone
from drccp_ir.model.loss_columns import require_convex_losses
from drccp_ir.model.parameters import distinct_names
from drccp_ir.model.problem import Problem
from drccp_ir.model.quadratic_rows import row_as_cone
from drccp_ir.model.quadratics import hessian
from drccp_ir.model.symbolic import ONE, Sampled, Term, Terms, constraint_from, label_of, loss_from, terms_from_list
from drccp_ir.pyomo.chance import Data, MarkedChance, MarkedLoss, MarkedStates, marked_blocks, members, require_model
from drccp_ir.pyomo.evaluation import PyomoModel, Side, ends_of
from drccp_ir.pyomo.polynomials import Expander, Polynomial, TooCurved, added, times
from drccp_ir.tolerances import INFINITE, MIP_FEASIBILITY, ROUNDED_ZERO

# The kinds of component that we hold, or that state no condition.
_KNOWN = (
    "Block Constraint Objective Var Param Set SetOf RangeSet Expression Suffix BuildAction BuildCheck "
    "ExternalFunction Port BooleanVar ContinuousSet"
)
_ADVICE = core.ADVICE.format("drccp_ir.pyomo.add_states")
_QUADRATIC = "is neither linear nor quadratic"
_BILINEAR = (
    "must be affine in the variables, and affine in the random parameters. "
    "It may multiply a random parameter by a variable, but not by another random parameter."
)


def convert(model: Any) -> Problem:
    """The active part of the model as a Problem, at the current values of certain parameters and fixed variables.

    Args:
        model: a ConcreteModel, with any number of chance constraints from ``add_chance``, losses and states.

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
    chances, losses, defining = (marked_blocks(model, kind) for kind in (MarkedChance, MarkedLoss, MarkedStates))
    expander = Expander(parameter for block in (*chances, *losses) for parameter in block.drccp.data.random)
    active = {id(row): row for row in model.component_data_objects(pyo.Constraint, active=True)}
    held = {
        id(block): [row for row in members(block.drccp.rows) if id(row) in active or row.ctype is pyo.Var]
        for block in (*chances, *defining)
    }
    for block in (*chances, *defining):
        _require_rows(model, block, held[id(block)])
    guards = [row for block in (*chances, *losses, *defining) for row in block.component_data_objects(pyo.Constraint)]
    taken = {id(row) for rows in (guards, *held.values()) for row in rows}
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the model has the active objectives {objectives[0].name} and {objectives[1].name}; keep one")

    cost = _certain(expander, objectives[0], objectives[0].expr, 2) if objectives else {}
    certain = [
        (row, parts)
        for row in active.values()
        if id(row) not in taken and not _is_idle(*(parts := _certain_row(expander, row)))
    ]
    stated = [(block, *_chance_terms(expander, block.drccp.data, held[id(block)])) for block in chances]
    stated = [(block, terms, sides) for block, terms, sides in stated if terms]
    pieces = [_loss_terms(expander, block) for block in losses]
    equalities = _equality_terms(expander, members(row for block in defining for row in held[id(block)]))
    states = [each for each in members(each for block in defining for each in block.drccp.states) if not each.fixed]
    special = [
        symbol for each in (*(block.worst_case for block in losses), *states) for (symbol,) in expander.expand(each)
    ]
    if not expander.variables:
        raise InputError("the model's active part has no variable that is not fixed")

    declared = {id(each): at for at, each in enumerate(model.component_data_objects(pyo.Var))}
    order = np.argsort([declared.get(id(each), len(declared)) for each in expander.variables], kind="stable")
    variables, places = [expander.variables[at] for at in order], np.argsort(order)
    names = distinct_names([each.name for each in variables])
    bounds = np.array([_bounds(expander, each) for each in variables], float).T
    loss_columns, state_columns = np.split(places[np.array(special, int)], [len(losses)])
    c, quadratic = _objective(cost, places)
    linear = [(row, parts) for row, parts in certain if all(len(term) == 1 for term in parts[0])]
    curved = [(row, parts) for row, parts in certain if any(len(term) == 2 for term in parts[0])]
    rows = [_matrix([parts for _, parts in linear], places)] if linear else []
    cones = [_cone(row, parts, places, bounds) for row, parts in curved]
    sampled = [_sampled(expander, "chance constraint", block, terms, places) for block, terms, _ in stated]
    sampled += [_sampled(expander, "loss", block, terms, places) for block, terms in zip(losses, pieces)]
    solved = None
    if states:
        _require_plain_states(states, {id(row) for block in chances for row in held[id(block)]})
        core.require_no_state(
            sparse.csr_array(c[None] + (0 if quadratic is None else quadratic.diagonal())),
            state_columns,
            names,
            "the objective",
        )
        for row, parts in certain:
            core.require_no_state(_variables_of(parts[0], places), state_columns, names, f"the certain row {row.name}")
        solved = core.solve_states(
            _renumbered(equalities or [(0, ONE, ONE, 0.0)], places), state_columns, sampled, names
        )
        sampled, bounds[:, state_columns] = [solved.substituted(each, names) for each in sampled], [[-inf], [inf]]
        rows.append(solved.rows)
    elif equalities:
        raise InputError(f"every state of {defining[0].name} is fixed; deactivate that block")
    all_chances = [
        constraint_from(part, len(names), block.drccp.settings) for part, (block, _, _) in zip(sampled, stated)
    ]
    all_losses = [
        loss_from(part, len(names), replace(block.drccp.settings, column=int(column), terms=_term_of_pieces(block)))
        for part, block, column in zip(sampled[len(stated) :], losses, loss_columns)
    ]
    for note in (note for _, notes in (*all_chances, *all_losses) for note in notes):
        warnings.warn(note, InputWarning, stacklevel=3)
    try:
        problem = Problem(
            c,
            chance=[each for each, _ in all_chances],
            losses=[each for each, _ in all_losses],
            bounds=bounds,
            constraints=rows,
            integrality=[each.is_integer() for each in variables],
            maximize=bool(objectives) and objectives[0].sense == pyo.maximize,
            offset=cost.get((), 0.0),
            names=names,
            quadratic=quadratic,
            cones=cones,
        )
    except InputError as error:
        raise InputError(f"{objectives[0].name}: {error}" if str(error).startswith("quadratic") else error) from None
    require_convex_losses(problem)
    return PyomoModel(
        problem=problem,
        variables=variables,
        goal=objectives[0] if objectives else None,
        certain=[row for row, _ in (*linear, *curved)],
        linear=[row for row, _ in linear],
        chances=[(block.drccp.data, part.coordinates, sides) for part, (block, _, sides) in zip(sampled, stated)],
        losses=[(block.drccp, part.coordinates) for part, block in zip(sampled[len(stated) :], losses)],
        states=solved,
    )


def _require_plain_states(states: list[Any], in_chance: set[int]) -> None:
    for state in states:
        if not state.is_continuous():
            raise InputError(f"the state {state.name} must be continuous, as its value is random")
        if (state.has_lb() or state.has_ub()) and id(state) not in in_chance:
            raise InputError(
                f"the state {state.name} has a bound, but its value is random. List the variable among the rows of a "
                "chance constraint, or take the bound away."
            )


def _variables_of(polynomial: Polynomial, places: Array) -> Sparse:
    used = places[[factor for term, value in polynomial.items() if value for factor in term]]
    return csr(np.ones(len(used)), used, np.array([0, len(used)]), len(places))


def _require_rows(model: Any, block: Any, active: list[Any]) -> None:
    kind = "the chance constraint" if isinstance(block.drccp, MarkedChance) else "the states"
    for row in block.drccp.rows:
        if row.parent_component() is None or row.model() is not model.model():
            raise InputError(
                f"a row of {kind} {block.name} was deleted or replaced after it was added. "
                f"Delete {block.name} too, and add it again with the new rows."
            )
    if not active and isinstance(block.drccp, MarkedChance):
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
        advice = "Add that to the constraint's rows, or for a cost to a loss; or use a second, certain parameter there."
        raise InputError(
            f"the random parameter {expander.random[-1 - factor].name} is in {owner.name}, outside its chance "
            f"constraint. {_ADVICE if getattr(owner, 'equality', False) else advice}"
        )


def _certain(expander: Expander, owner: Any, expression: Any, degree: int) -> Polynomial:
    polynomial = _expanded(expander, owner, expression, _QUADRATIC)
    _refuse_random(expander, owner, min((term[0] for term in polynomial if term), default=0))
    if any(len(term) > degree and value for term, value in polynomial.items()):
        raise InputError(f"{owner.name} has a side that holds a variable")
    return polynomial


def _certain_row(expander: Expander, row: Any) -> tuple[Polynomial, float, float]:
    lower, body, upper = row.to_bounded_expression()
    polynomial = _certain(expander, row, body, 2)
    low, high = (
        missing if side is None else _certain(expander, row, side, 0).get((), 0.0) - polynomial.get((), 0.0)
        for side, missing in ((lower, -inf), (upper, inf))
    )
    if low == inf or high == -inf:
        raise InputError(f"{row.name} has a side that is not finite, and that no value can meet")
    if not low <= high + ROUNDED_ZERO * max(abs(high), 1.0):
        raise InputError(f"{row.name} has a lower side above its upper one")
    return {term: value for term, value in polynomial.items() if len(term) == 1 or (term and value)}, low, high


def _is_idle(terms: Polynomial, lower: float, upper: float) -> bool:
    """A row whose variables are all fixed holds up to rounding, as it would have when they were found."""
    return (lower == -inf and upper == inf and any(len(term) == 2 for term in terms)) or (
        not terms and lower <= MIP_FEASIBILITY and upper >= -MIP_FEASIBILITY
    )


def _chance_terms(expander: Expander, data: Data, rows: list[Any]) -> tuple[list[Term], list[Side]]:
    coordinates = set(expander.coordinates(data.random).tolist())
    terms, sides = list[Term](), list[Side]()
    for row in rows:
        if getattr(row, "equality", False):
            raise InputError(f"{row.name} is an equality, which uncertain data cannot meet. {_ADVICE}")
        lower, body, upper = ends_of(row)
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


def _loss_terms(expander: Expander, block: Any) -> list[Term]:
    if getattr(block, "worst_case", None) is None or block.worst_case.fixed:
        raise InputError(
            f"the variable worst_case of the loss {block.name} was fixed, renamed or deleted, as by a "
            "transformation; add the loss after that"
        )
    coordinates = set(expander.coordinates(block.drccp.data.random).tolist())
    pieces = [piece for term in block.drccp.terms for piece in term]
    return [term for at, piece in enumerate(pieces) for term in _terms_of(expander, block, piece, at, coordinates)]


def _term_of_pieces(block: Any) -> Array:
    return np.repeat(np.arange(len(block.drccp.terms)), list(map(len, block.drccp.terms)))


def _equality_terms(expander: Expander, rows: list[Any]) -> list[Term]:
    terms, every = list[Term](), set(range(len(expander.random)))
    for at, row in enumerate(rows):
        if not row.equality:
            raise InputError(f"{row.name} is to define a state, so it must be an equality")
        _, body, side = row.to_bounded_expression()
        terms += _terms_of(expander, row, body - side, at, every)
    return terms


def _terms_of(expander: Expander, owner: Any, expression: Any, row: int, coordinates: set[int]) -> list[Term]:
    polynomial = added([{(): 0.0}, _expanded(expander, owner, expression, _BILINEAR)])
    if not abs(polynomial[()]) < inf:
        raise InputError(f"{owner.name} holds a number that is not finite")
    return [
        (row, *_factors(expander, owner, term, coordinates), value)
        for term, value in polynomial.items()
        if value or not term
    ]


def _factors(expander: Expander, row: Any, term: tuple[int, ...], coordinates: set[int]) -> tuple[int, int]:
    """The term's coordinate and variable."""
    if len(term) == 2 and not term[0] < 0 <= term[1]:
        raise InputError(f"{row.name} {_BILINEAR}")
    if term and -1 - term[0] not in coordinates:
        _refuse_random(expander, row, term[0])
    return (max(-1 - term[0], ONE), max(term[-1], ONE)) if term else (ONE, ONE)


def _renumbered(listed: list[Term], places: Array) -> Terms:
    terms = terms_from_list(listed)
    return replace(terms, variable=np.where(terms.variable == ONE, ONE, places[terms.variable]))


def _sampled(expander: Expander, kind: str, block: Any, terms: list[Term], places: Array) -> Sampled:
    data, settings = block.drccp.data, block.drccp.settings
    label = label_of(kind, settings["name"] if isinstance(settings, dict) else settings.name)
    coordinates = expander.coordinates(data.random)
    return Sampled(label, _renumbered(terms, places), coordinates, data.samples, data.labels, data.scale, data.weights)


def _cone(row: Any, parts: tuple[Polynomial, float, float], places: Array, bounds: Array) -> Cone:
    polynomial, *sides = parts
    products = [(places[term[0]], places[term[1]], value) for term, value in polynomial.items() if len(term) == 2]
    slopes = _matrix([({term: value for term, value in polynomial.items() if len(term) == 1 and value}, 0, 0)], places)[
        0
    ]
    try:
        return row_as_cone(products, slopes, (sides[0], sides[1]), (bounds[0], bounds[1]))
    except InputError as error:
        raise InputError(f"{row.name} {error}") from None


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
