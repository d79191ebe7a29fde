"""add_chance: marking rows of a Pyomo model as one chance constraint."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.model.chance import checked_settings
from drccp_ir.model.labels import entry_labels
from drccp_ir.model.parameters import Entries, joined_samples, matched_scale, sample_pairs
from drccp_ir.tolerances import CHECK_ROOM

# Any other solver or writer fails on the guard, as this parameter has no value, and shows its name.
_GUARD = "THIS MODEL HAS A CHANCE CONSTRAINT: solve it with drccp_ir.pyomo.solve(model) or SolverFactory(drccp)"


@dataclass(frozen=True, eq=False)
class Marked:
    """Kept on the constraint's block, so that a clone of the model refers to the clone's own components."""

    rows: list[Any]
    random: list[Any]  # the parameters' entries, one for each column of the samples
    samples: Array
    labels: list[str]
    settings: dict[str, Any]
    scale: Any


def add_chance(
    model: Any, name: str, rows: Any, *, samples: Any, epsilon: float, radius: float, norm: float = 2, scale: Any = None
) -> Any:
    """Require that rows hold together with probability 1 − epsilon, within ``radius`` of the samples.

    Args:
        model: a ConcreteModel, or a block of one.
        name: of the new block, and the label in results and messages.
        rows: a Constraint of the model, a member of one, or a list of these. Each must be an inequality or a range
            that is affine in the variables for fixed parameters, and affine in the random parameters.
        samples: a list of (parameter, samples), for mutable Params or members of them. An array has the sample
            first, then the entries in the order of the index. A DataFrame's columns are labelled with the index.
        epsilon: the allowed probability of violation.
        radius: in the samples' units; 0 gives the plain sample chance constraint.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: "std", or the unit of each random entry, in the order of ``samples``. A Series goes by its labels.

    Returns:
        The new block. While it is active, no other solver or writer accepts the model. Deactivating or deleting it
        makes the rows ordinary ones again.

    Raises:
        DrccpError: a row is not the model's, a parameter is not mutable, or the samples do not fit it.
    """
    require_model(model)
    if not isinstance(name, str) or not name or hasattr(model, name):
        raise InputError(f"name must be a string that the model does not use yet, got {name!r}")
    settings, pairs = checked_settings(epsilon, radius, norm, "<=", name), sample_pairs(samples)
    rows = [rows] if hasattr(rows, "ctype") or not hasattr(rows, "__iter__") else list(rows)
    if not rows:
        raise InputError("rows must hold at least one Constraint")
    for row in rows:
        _require_component(model, row, pyo.Constraint, "rows")
    parts = [
        _entries(model, parameter, hasattr(given, "columns") or bool(entry_labels(given))) for parameter, given in pairs
    ]
    values, labels = joined_samples([(entries, given) for (entries, _), (_, given) in zip(parts, pairs)])
    random = [member for _, members in parts for member in members]
    if len(set(map(id, random))) < len(random):
        raise InputError("samples names a parameter twice")

    for member, own in zip(random, values.T):
        _require_within_domain(member, own)
    model.add_component(name, block := pyo.Block())
    block.drccp = Marked(
        rows, random, values, labels, settings, matched_scale(scale, [entries for entries, _ in parts])
    )
    block.add_component(_GUARD, unset := pyo.Param(mutable=True))
    block.unused = pyo.Var()
    block.guard = pyo.Constraint(expr=block.unused <= unset)
    return block


def marked_blocks(model: Any) -> list[Any]:
    return [each for each in model.block_data_objects(active=True) if isinstance(getattr(each, "drccp", None), Marked)]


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
