"""A Pyomo model beside its converted problem, evaluated by Pyomo itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from drccp_ir.arrays import Array
from drccp_ir.model.problem import Problem

Side = tuple[Any, float]  # a row, and +1 for its upper side or −1 for its lower one


@dataclass(frozen=True, eq=False)
class PyomoModel:
    problem: Problem
    variables: Sequence[Any]  # the model's, for each of the problem's
    goal: Any | None
    certain: Sequence[Any]
    chances: Sequence[tuple[Sequence[Any], Sequence[Side]]]  # the random entries and the rows of each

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

    def slacks(self, chance: int, sample: Array) -> Array:
        random, sides = self.chances[chance]
        with _holding(random, sample):
            parts = ((row.to_bounded_expression(), sign) for row, sign in sides)
            return np.array([sign * (_value(ends[2 if sign > 0 else 0]) - _value(ends[1])) for ends, sign in parts])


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
