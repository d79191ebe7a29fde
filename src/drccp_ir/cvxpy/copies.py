"""Copies of a user's expressions on plain leaves of our own, so that probing them changes nothing of the user's."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from drccp_ir.arrays import Array, pointers
from drccp_ir.errors import InputError
from drccp_ir.model.parameters import distinct_names

_UNSUPPORTED = ("complex", "imag", "hermitian", "PSD", "NSD")


def rewritten(node: Any, replacement: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    """The tree with each node for which ``replacement`` gives one replaced. ``done`` keeps shared parts shared."""
    if id(node) not in done:
        new = replacement(node)
        if new is None:
            args = [rewritten(arg, replacement, done) for arg in node.args]
            new = node.copy(args) if any(one is not other for one, other in zip(args, node.args)) else node
        done[id(node)] = node, new  # holding the node keeps its id from being reused
    return done[id(node)][1]


def current_value(parameter: Any) -> Any:
    if parameter.value is None:
        raise InputError(f"the parameter {parameter.name()} has neither a value nor samples")
    return cp.Constant(parameter.value)


class Columns:
    """The problem's variables, entry by entry and row by row, each with a continuous stand-in."""

    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables, starts = variables, pointers(np.array([each.size for each in variables], int))
        self.count = int(starts[-1])
        self.stand_ins: dict[int, Any] = {}
        self.places: dict[int, Array] = {}  # by the stand-in's id, in its shape
        for variable, start in zip(variables, starts):
            if refused := [kind for kind in _UNSUPPORTED if variable.attributes.get(kind)]:
                raise InputError(f"the variable {variable.name()} is {refused[0]}, which is not supported")
            # The sign takes part in CVXPY's proof that an expression is convex.
            sign = {"nonneg": True} if variable.is_nonneg() else {"nonpos": True} if variable.is_nonpos() else {}
            self.stand_ins[variable.id] = stand_in = cp.Variable(variable.shape, name=variable.name(), **sign)
            self.places[stand_in.id] = np.arange(start, start + variable.size).reshape(variable.shape)

    def places_of(self, variable: Any) -> Array:
        return self.places[self.stand_ins[variable.id].id]

    def names(self, hidden: int) -> list[str]:
        own = [
            f"{each.name()}[{','.join(map(str, key))}]" if key else each.name()
            for each in self.variables
            for key in np.ndindex(each.shape)
        ]
        return distinct_names([*own, *(f"_auxiliary[{index}]" for index in range(hidden))])
