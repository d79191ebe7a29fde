"""A Pyomo model beside its converted problem, evaluated by Pyomo itself."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from drccp_ir.arrays import Array
from drccp_ir.model.problem import Problem
from drccp_ir.model.states import States
from drccp_ir.pyomo.chance import Data, MarkedLoss

Side = tuple[Any, float]  # a row or a bounded variable, and +1 for its upper side or −1 for its lower one


@dataclass(frozen=True, eq=False)
class PyomoModel:
    problem: Problem
    variables: Sequence[Any]  # the model's, for each of the problem's
    goal: Any | None
    certain: Sequence[Any]
    linear: Sequence[Any]  # the rows that are the problem's first ones
    chances: Sequence[tuple[Data, Array, Sequence[Side]]]  # the samples, their coordinates and the rows of each
    losses: Sequence[tuple[MarkedLoss, Array]]
    states: States | None

    @property
    def own_count(self) -> int:
        return len(self.variables)

    def tightened(self, x: Array) -> Array:
        return x

    @contextmanager
    def at(self, x: Array) -> Iterator[None]:
        with _holding(self.variables, x):
            yield

    def objective(self) -> float:
        return 0.0 if self.goal is None else _value(self.goal.expr)

    def excesses(self) -> Array:
        found = []
        for row in self.certain:
            lower, body, upper = row.to_bounded_expression()
            value = _value(body)
            found.append(
                max(-inf if lower is None else _value(lower) - value, -inf if upper is None else value - _value(upper))
            )
        return np.array(found)

    def describe(self, constraint: int) -> str:
        return self.certain[constraint].name

    def slacks(self, index: int, x: Array, sample: Array) -> tuple[Array, Array]:
        data, coordinates, sides = self.chances[index]
        with self._on_sample(data, coordinates, x, sample):
            parts = ((ends_of(row), sign) for row, sign in sides)
            found = [sign * (_value(ends[2 if sign > 0 else 0]) - _value(ends[1])) for ends, sign in parts]
        return np.array(found), np.arange(len(found))

    def cost(self, index: int, x: Array, sample: Array) -> float:
        loss, coordinates = self.losses[index]
        with self._on_sample(loss.data, coordinates, x, sample):
            return sum(max(map(_value, term)) for term in loss.terms)

    @contextmanager
    def _on_sample(self, data: Data, coordinates: Array, x: Array, sample: Array) -> Iterator[None]:
        """Within ``at``."""
        with ExitStack() as stack:
            stack.enter_context(_holding(data.random, sample))
            if self.states is not None:
                stack.enter_context(self.at(self.states.at(x, coordinates, sample)))
            yield


def ends_of(row: Any) -> tuple[Any, Any, Any]:
    """(lower, body, upper) of a Constraint, or of a Var's bounds."""
    return (row.lower, row, row.upper) if row.ctype is pyo.Var else row.to_bounded_expression()


@contextmanager
def _holding(members: Sequence[Any], values: Array) -> Iterator[None]:
    """Pyomo's setters would check domains and mark values as fresh, and cannot take a parameter's value away again."""
    before = [each._value for each in members]
    try:
        for member, value in zip(members, values.tolist()):
            member._value = value
        yield
    finally:
        for member, value in zip(members, before):
            member._value = value


def _value(expression: Any) -> float:
    value = pyo.value(expression, exception=False)
    return nan if value is None else value
