"""Copies of a user's expressions on plain leaves of our own, and the numbering of variables and random entries."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, pointers
from drccp_ir.cvxpy.leaves import described, holding, mirrors, require_known_attributes, structural_zeros
from drccp_ir.cvxpy.samples import Data
from drccp_ir.errors import InputError
from drccp_ir.model.parameters import distinct_names
from drccp_ir.model.symbolic import ONE, Sampled, Terms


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


def parameters_in(node: Any) -> list[Any]:
    """Also those that an atom leaves out of its own list, as suppfunc does."""
    found, seen, waiting = {each.id: each for each in node.parameters()}, set[int](), [node]
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen.add(id(part))
            if isinstance(part, cp.Parameter):
                found[part.id] = part
            elif not getattr(part, "holds_own_samples", False):
                waiting += getattr(part, "args", ())
    return list(found.values())


class Randomness:
    """The random parameters of a problem, and the ways in which an expression may depend on them unseen."""

    def __init__(self, all_data: Sequence[Data], states: Sequence[Any] = ()) -> None:
        self._states = {each.id for each in states}
        self._all_data, self._callbacks = all_data, dict[int, bool]()
        self.parameters = list({each.id: each for data in all_data for each in data.random}.values())
        starts = pointers(np.array([each.size for each in self.parameters], int))
        self._starts = {each.id: start for each, start in zip(self.parameters, starts)}
        self._terms: dict[int, Terms] = {}

    def reaches(self, node: Any) -> bool:
        """Whether the expression's value is random."""
        return any(map(self.is_random, parameters_in(node))) or any(
            each.id in self._states for each in node.variables()
        )

    def coordinates(self, data: Data) -> Array:
        return np.concatenate([self._starts[each.id] + np.arange(each.size) for each in data.random])

    def sampled(self, label: str, terms: Terms, data: Data) -> Sampled:
        return Sampled(label, terms, self.coordinates(data), data.samples, data.labels, data.scale, data.weights)

    def terms_of(self, parameter: Any) -> Terms:
        """A structural zero is certain, and the two halves of a symmetric matrix move together."""
        if parameter.id not in self._terms:
            entries, mirror = np.flatnonzero(~np.ravel(structural_zeros(parameter))), mirrors(parameter)
            paired = entries[mirror[entries] != entries]
            rows = np.arange(parameter.size).reshape(parameter.shape, order="F").ravel()[np.r_[entries, paired]]
            values = np.where(mirror == np.arange(len(mirror)), 1.0, 0.5)[np.r_[entries, paired]]
            coordinates = self._starts[parameter.id] + np.r_[entries, mirror[paired]]
            self._terms[parameter.id] = Terms(parameter.size, rows, coordinates, np.full(len(rows), ONE), values)
        return self._terms[parameter.id]

    def require_own(self, data: Data, part: Any, kind: str) -> None:
        own = {each.id for each in data.random}
        for parameter in part.parameters():
            if parameter.id in self._starts and parameter.id not in own:
                raise InputError(
                    f"{described(part)} holds the random parameter {parameter.name()}, but its own {kind} has no "
                    "samples of it"
                )

    def is_random(self, parameter: Any) -> bool:
        if not isinstance(parameter, cp.CallbackParam):
            return parameter.id in self._starts
        if parameter.id not in self._callbacks:
            self._callbacks[parameter.id] = any(_follows(parameter, data) for data in self._all_data)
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


def _follows(callback: Any, data: Data) -> bool:
    """Whether the callback's value changes with that of the constraint's parameters."""
    seen = []
    for values in (data.samples.min(axis=0), data.samples.max(axis=0), np.full(data.samples.shape[1], np.nan)):
        with holding(data.random, values):
            try:
                seen.append(np.array(callback.value))
            except Exception:  # the user's own function, which may refuse these values in any way
                seen.append(np.array(np.inf))
    return not all(np.array_equal(each, seen[0]) for each in seen)


class Columns:
    """The problem's variables, entry by entry and row by row, each with a continuous stand-in."""

    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables: list[Any] = []
        self.count = 0
        self._places: dict[int, Array] = {}  # in the variable's shape
        self._stand_ins: dict[int, Any] = {}
        for variable in variables:
            self.append(variable)

    def append(self, variable: Any) -> Array:
        require_known_attributes(variable)
        self.variables.append(variable)
        self._places[variable.id] = self.count + np.arange(variable.size).reshape(variable.shape)
        self.count += variable.size
        return self._places[variable.id]

    def places_of(self, variable: Any) -> Array:
        return self._places[variable.id]

    def stand_in(self, variable: Any) -> Any:
        if variable.id not in self._stand_ins:
            # The sign takes part in CVXPY's proof that an expression is convex.
            sign = {"nonneg": True} if variable.is_nonneg() else {"nonpos": True} if variable.is_nonpos() else {}
            self._stand_ins[variable.id] = stand_in = cp.Variable(variable.shape, name=variable.name(), **sign)
            self._places[stand_in.id] = self._places[variable.id]
        return self._stand_ins[variable.id]

    def names(self, hidden: int) -> list[str]:
        own = [
            f"{each.name()}[{','.join(map(str, key))}]" if key else each.name()
            for each in self.variables
            for key in np.ndindex(each.shape)
        ]
        return distinct_names([*own, *(f"_auxiliary[{index}]" for index in range(hidden))])
