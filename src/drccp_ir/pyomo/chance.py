"""Marking parts of a Pyomo model as a chance constraint, a loss or states."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.model.chance import checked_settings
from drccp_ir.model.labels import entry_labels
from drccp_ir.model.losses import LossSettings, loss_settings
from drccp_ir.model.parameters import Entries, joined_samples, matched_scale, sample_pairs
from drccp_ir.model.weights import checked_weights
from drccp_ir.tolerances import CHECK_ROOM

# Any other solver or writer fails on the guard, as this parameter has no value, and shows its name.
_GUARD = "THIS MODEL HAS {}: solve it with drccp_ir.pyomo.solve(model) or SolverFactory(drccp)"


# Each mark is kept on its own block, so that a clone of the model refers to the clone's own components.


@dataclass(frozen=True, eq=False)
class Data:
    random: list[Any]  # the parameters' entries, one for each column of the samples
    samples: Array
    labels: list[str]
    scale: Any
    weights: Array | None


@dataclass(frozen=True, eq=False)
class MarkedChance:
    rows: list[Any]
    data: Data
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False)
class MarkedLoss:
    terms: list[list[Any]]
    data: Data
    settings: LossSettings


@dataclass(frozen=True, eq=False)
class MarkedStates:
    states: list[Any]
    rows: list[Any]


def add_chance(
    model: Any,
    name: str,
    rows: Any,
    *,
    samples: Any,
    epsilon: float,
    radius: float | None = None,
    norm: float = 2,
    scale: Any = None,
    weights: Any = None,
) -> Any:
    """Require that rows hold together with probability 1 − epsilon, within ``radius`` of the samples.

    Args:
        model: a ConcreteModel, or a block of one.
        name: of the new block, and the label in results and messages.
        rows: a Constraint of the model, a member of one, or a list of these. Each must be an inequality or a range
            that is affine in the variables for fixed parameters, and affine in the random parameters. A Var
            among them stands for its bounds.
        samples: a list of (parameter, samples), for mutable Params or members of them. An array has the sample
            first, then the entries in the order of the index. A DataFrame's columns are labelled with the index.
        epsilon: the allowed probability of violation.
        radius: in the samples' units; 0 gives the plain sample chance constraint. Only certify needs none.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: "std", or the unit of each random entry, in the order of ``samples``. A Series goes by its labels.
        weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.

    Returns:
        The new block. While it is active, no other solver or writer accepts the model. Deactivating or deleting it
        makes the rows ordinary ones again.

    Raises:
        DrccpError: a row is not the model's, a parameter is not mutable, or the samples do not fit it.
    """
    _require_new_name(model, name)
    settings, rows = checked_settings(epsilon, radius, norm, "<=", name), _listed(rows)
    if not rows:
        raise InputError("rows must hold at least one Constraint")
    for row in rows:
        _require_component(model, row, pyo.Var if getattr(row, "ctype", None) is pyo.Var else pyo.Constraint, "rows")
    return _marked_block(model, name, MarkedChance(rows, checked_data(model, samples, scale, weights), settings))


def add_loss(
    model: Any,
    name: str,
    terms: Any,
    *,
    samples: Any,
    radius: float,
    norm: float = 2,
    scale: Any = None,
    weights: Any = None,
    tail: float = 1.0,
    support: Any = None,
) -> Any:
    """Add a cost's mean, or that of its worst outcomes, under the worst distribution within ``radius`` of the samples.

    Args:
        model: a ConcreteModel, or a block of one.
        name: of the new block, and the label in results and messages.
        terms: a list of terms that are added up. Each is a list of pieces, of which it is the largest. A piece is
            affine in the variables for fixed parameters, and affine in the random parameters.
        samples: as for add_chance.
        radius: in the samples' units; 0 gives the plain sample value.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: as for add_chance.
        weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.
        tail: the share of the worst outcomes to take the mean of: 0.05 is a CVaR, and 1 the plain mean.
        support: (lower, upper), each None, a scalar or one value for each random entry, in the order of ``scale``.

    Returns:
        The new block. Its variable ``worst_case`` may stand in the objective and in certain inequalities, wherever more
        of it is worse, and holds the worst case after a solve.

    Raises:
        DrccpError: a term has no piece, an argument is out of range, or the samples do not fit their parameter.
    """
    _require_new_name(model, name)
    if not isinstance(terms, Iterable) or hasattr(terms, "ctype"):
        raise InputError("terms must be a list of terms, each a list of pieces")
    terms = [
        list(term) if isinstance(term, Iterable) and not hasattr(term, "is_expression_type") else [term]
        for term in terms
    ]
    if not terms or not all(terms):
        raise InputError("terms must hold at least one term, and each term at least one piece")
    data = checked_data(model, samples, scale, weights)
    if isinstance(support, tuple | list) and any(hasattr(side, "iloc") for side in support):
        entries = [_entries(model, parameter, True)[0] for parameter, _ in sample_pairs(samples)]
        support = [matched_scale(side, entries) for side in support]
    block = _marked_block(model, name, MarkedLoss(terms, data, loss_settings(radius, norm, tail, support, name)))
    block.worst_case = pyo.Var()
    return block


def add_states(model: Any, name: str, states: Any, equalities: Any) -> Any:
    """Declare variables that equalities determine from the decisions and the random data, such as a stock.

    The states may then stand in chance rows and in losses. After a solve they hold their value at the mean sample.

    Args:
        model: a ConcreteModel, or a block of one.
        name: of the new block.
        states: a continuous Var, a member of one, or a list of these. A chance constraint must take up their bounds.
        equalities: a Constraint, a member of one, or a list of these. They may be more than the states, and the
            surplus then holds for every sample.

    Returns:
        The new block.

    Raises:
        DrccpError: a state or an equality is not the model's.
    """
    _require_new_name(model, name)
    states, equalities = _listed(states), _listed(equalities)
    if not states or not equalities:
        raise InputError("add_states needs at least one state and one equality")
    for argument, kind, components in (("states", pyo.Var, states), ("equalities", pyo.Constraint, equalities)):
        for component in components:
            _require_component(model, component, kind, argument)
    return _marked_block(model, name, MarkedStates(states, equalities))


def checked_data(model: Any, samples: Any, scale: Any, weights: Any) -> Data:
    pairs = sample_pairs(samples)
    parts = [
        _entries(model, parameter, hasattr(given, "columns") or bool(entry_labels(given))) for parameter, given in pairs
    ]
    values, labels = joined_samples([(entries, given) for (entries, _), (_, given) in zip(parts, pairs)])
    random = [member for _, own in parts for member in own]
    if len(set(map(id, random))) < len(random):
        raise InputError("samples names a parameter twice")
    for member, own in zip(random, values.T):
        _require_within_domain(member, own)
    scale = matched_scale(scale, [entries for entries, _ in parts])
    return Data(random, values, labels, scale, checked_weights(weights, len(values)))


def _marked_block(model: Any, name: str, mark: MarkedChance | MarkedLoss | MarkedStates) -> Any:
    model.add_component(name, block := pyo.Block())
    block.drccp = mark
    what = {MarkedChance: "A CHANCE CONSTRAINT", MarkedLoss: "A LOSS", MarkedStates: "STATES"}[type(mark)]
    block.add_component(_GUARD.format(what), unset := pyo.Param(mutable=True))
    block.unused = pyo.Var()
    block.guard = pyo.Constraint(expr=block.unused <= unset)
    return block


def marked_blocks(model: Any, kind: type) -> list[Any]:
    return [each for each in model.block_data_objects(active=True) if isinstance(getattr(each, "drccp", None), kind)]


def members(components: Iterable[Any]) -> list[Any]:
    found = (member for each in components for member in (each.values() if each.is_indexed() else [each]))
    return list({id(member): member for member in found}.values())


def _listed(components: Any) -> list[Any]:
    return [components] if hasattr(components, "ctype") or not hasattr(components, "__iter__") else list(components)


def _require_new_name(model: Any, name: Any) -> None:
    require_model(model)
    if not isinstance(name, str) or not name or hasattr(model, name):
        raise InputError(f"name must be a string that the model does not use yet, got {name!r}")


def require_model(model: Any) -> None:
    if not hasattr(model, "block_data_objects") or model.is_indexed() or not model.is_constructed():
        raise InputError(
            f"model must be a ConcreteModel or an instance of an AbstractModel, got {type(model).__name__}"
        )


def _require_component(model: Any, component: Any, kind: Any, argument: str) -> None:
    if getattr(component, "ctype", None) is not kind:
        advice = " Declare the Param with mutable=True." if kind is pyo.Param else " Add it to the model first."
        raise InputError(f"{argument}: expected a {kind.__name__} of the model, got {component!s:.80}.{advice}")
    if component.model() is not model.model():
        raise InputError(f"{argument}: {component.name} does not belong to this model")


def _require_within_domain(member: Any, samples: Array) -> None:
    domain = member.parent_component().domain
    if not isinstance(domain, pyo.RangeSet):
        return
    lower, upper, step = domain.get_interval()
    room = CHECK_ROOM * np.abs(samples).max()
    outside = (samples < (-np.inf if lower is None else lower) - room) | (
        samples > (np.inf if upper is None else upper) + room
    )
    if step == 1:
        outside |= np.abs(samples - np.round(samples)) > room
    if outside.any():
        raise InputError(
            f"samples of {member.name}: sample {outside.argmax()} is {samples[outside][0]:g}, outside its "
            f"domain {domain.name}"
        )


def _entries(model: Any, parameter: Any, is_labelled: bool) -> tuple[Entries, list[Any]]:
    _require_component(model, parameter, pyo.Param, "samples")
    if not parameter.parent_component().mutable:
        raise InputError(f"samples: {parameter.name} is not mutable, so the rows hold its numbers. Use mutable=True.")
    if not parameter.is_indexed():
        return Entries(parameter.name, [()], ()), [parameter]
    index = parameter.index_set()
    if not index.isfinite():
        raise InputError(f"samples: the index of {parameter.name} must be finite")
    # A product of ordered sets does not always say that it is ordered.
    if not is_labelled and not all(each.isordered() for each in index.subsets()):
        raise InputError(f"samples: the index of {parameter.name} has no order, so its samples must be a DataFrame")
    keys, shape = list(index), tuple(len(each) for each in index.subsets())
    return Entries(parameter.name, keys, shape), [parameter[key] for key in keys]
