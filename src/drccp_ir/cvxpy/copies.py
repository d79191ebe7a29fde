"""Copies of a user's expressions on plain leaves of our own, so that probing them changes nothing of the user's."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, pointers
from drccp_ir.cvxpy.chance import Chance, described
from drccp_ir.cvxpy.leaves import holding, require_known_attributes
from drccp_ir.errors import InputError
from drccp_ir.model.parameters import distinct_names


def rewritten(node: Any, replacement: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    """The tree with each node for which ``replacement`` gives one replaced. ``done`` keeps shared parts shared."""
    if id(node) not in done:
        new = replacement(node)
        if new is None:
            args = [rewritten(arg, replacement, done) for arg in node.args]
            new = node.copy(args) if any(one is not other for one, other in zip(args, node.args)) else node
        done[id(node)] = node, new  # holding the node keeps its id from being reused
    return done[id(node)][1]


def copied(part: Any, tree: Any, replacement: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    """The same for one part of a user's problem, which is named if it cannot be held."""

    def replaced(node: Any) -> Any:
        if isinstance(node, cp.real) and node.args[0].is_real():  # CVXPY drops this only beside complex numbers
            return rewritten(node.args[0], replaced, done)
        return replacement(node)

    try:
        copy = rewritten(tree, replaced, done)
    except (TypeError, ValueError, NotImplementedError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{described(part)} is not supported, as an atom in it cannot be copied ({error})") from None
    if holds_number(copy, np.isnan):
        raise InputError(f"{described(part)} holds NaN; expected a number in every place")
    if holds_number(copy, np.iscomplex):
        raise InputError(f"{described(part)} holds complex numbers, which are not supported")
    return copy


def current_value(parameter: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*value_sparse")
        value = parameter.value
    if value is None:
        raise InputError(f"the parameter {parameter.name()} has neither a value nor samples")
    return cp.Constant(value)


def holds_number(node: Any, test: Callable[[Array], Array]) -> bool:
    """Whether a constant in the tree passes the test."""
    for constant in node.constants():
        if test(constant.value.data if sparse.issparse(constant.value) else constant.value).any():
            return True
    return False


class Randomness:
    """The random parameters of a problem, and the ways in which an expression may depend on them unseen."""

    def __init__(self, chances: Sequence[Chance]) -> None:
        self._chances, self._callbacks = chances, dict[int, bool]()
        self.ids = {parameter.id for chance in chances for parameter in chance.random}

    def is_random(self, parameter: Any) -> bool:
        if not isinstance(parameter, cp.CallbackParam):
            return parameter.id in self.ids
        if parameter.id not in self._callbacks:
            self._callbacks[parameter.id] = any(_follows(parameter, chance) for chance in self._chances)
        return self._callbacks[parameter.id]

    def require_plain(self, node: Any, part: Any) -> None:
        """Some atoms keep expressions beside their arguments, as huber does its M. Those are taken as they are."""
        if isinstance(node, cp.CallbackParam) and self.is_random(node):
            raise InputError(
                f"{described(part)} holds {node.name()}, a CallbackParam that follows a random parameter. "
                "Write it as an expression in that parameter, inside a Chance."
            )
        if isinstance(node, cp.Variable | cp.Parameter | cp.Constant):
            return
        if isinstance(node, cp.Expression) and not isinstance(node, cp.atoms.atom.Atom):
            raise InputError(f"{described(part)} holds a {type(node).__name__}, which is not supported")
        for kept in _kept_expressions(node):
            if kept.variables() or any(map(self.is_random, kept.parameters())):
                raise InputError(
                    f"in {described(part)}, {type(node).__name__} has the setting {described(kept)}, "
                    "which may hold neither a variable nor a random parameter"
                )
            for parameter in kept.parameters():
                current_value(parameter)


def _kept_expressions(node: Any) -> list[Any]:
    found = [
        each for each in vars(node).values() if isinstance(each, cp.Expression) and not isinstance(node, cp.Constraint)
    ]
    return [each for each in found if not any(each is arg for arg in node.args)]


def _follows(callback: Any, chance: Chance) -> bool:
    """Whether the callback's value changes with that of the constraint's parameters."""
    seen = []
    for values in (chance.samples.min(axis=0), chance.samples.max(axis=0), np.full(chance.samples.shape[1], np.nan)):
        with holding(chance.random, values):
            try:
                seen.append(np.array(callback.value))
            except Exception:  # the user's own function, which may refuse these values in any way
                seen.append(np.array(np.inf))
    return not all(np.array_equal(each, seen[0]) for each in seen)


class Columns:
    """The problem's variables, entry by entry and row by row, each with a continuous stand-in."""

    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables, starts = variables, pointers(np.array([each.size for each in variables], int))
        self.count = int(starts[-1])
        self.stand_ins: dict[int, Any] = {}
        self.places: dict[int, Array] = {}  # by the stand-in's id, in its shape
        for variable, start in zip(variables, starts):
            require_known_attributes(variable)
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
