"""Which of a model's variables the user marks as states, or as the terms of losses."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, argument, suggestion
from drccp_ir.inputs.models.draft import Model
from drccp_ir.inputs.tables.options import several, wildcard


@dataclass(frozen=True, eq=False)
class Marks:
    states: Array
    terms: Array


def marked(model: Model, states: Any, loss: Any) -> Marks:
    marks = Marks(
        *(
            _matching(model, name, several(name, given, (str,), "a pattern"))
            for name, given in (("states", states), ("loss", loss))
        )
    )
    program = model.program
    for variable in np.intersect1d(marks.states, marks.terms)[:1]:
        raise InputError(f"{program.names[variable]!r} matches both {argument('states')} and {argument('loss')}")
    for kind, variables in (("state", marks.states), ("term", marks.terms)):
        for variable in variables[program.integer[variables]][:1]:
            raise InputError(f"the {kind} {program.names[variable]!r} must be continuous, as its value is random")
    for variable in marks.terms[program.upper[marks.terms] < np.inf][:1]:
        raise InputError(
            f"the term {program.names[variable]!r} has an upper bound, but its value is random. Limit it in a row "
            "instead."
        )
    return marks


def matches(pattern: str, names: Iterable[str]) -> list[int]:
    """Files spell brackets as parentheses."""
    spellings = wildcard(pattern), wildcard(pattern.replace("[", "(").replace("]", ")"))
    return [at for at, name in enumerate(names) if any(each.fullmatch(name) for each in spellings)]


def _matching(model: Model, option: str, patterns: list[str]) -> Array:
    found, names = [], model.program.names
    for pattern in patterns:
        if not (own := matches(pattern, names)):
            raise InputError(
                f"{argument(option)}: {pattern!r} matches no variable of {model.path}.{suggestion(pattern, names)}"
            )
        found += own
    return np.unique(np.array(found, int))
