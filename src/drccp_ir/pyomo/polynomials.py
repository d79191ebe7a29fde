"""Pyomo's expressions as polynomials, of degree two at most, in variables and random parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression, NegationExpression, PowExpression, ProductExpression, SumExpression

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError

# By its factors in ascending order, each term's coefficient. A factor s is variable s, or random entry −1 − s.
Polynomial = dict[tuple[int, ...], float]
_NUMBERS = (int, float)


class TooCurved(Exception):
    """The expression is not such a polynomial."""

    def __init__(self, parts: Iterable[Polynomial]) -> None:
        self.factors = {factor for part in parts for term in part for factor in term}


class Expander:
    """Numbers the variables as it meets them. Fixed ones and certain parameters count as their values."""

    def __init__(self, random: Iterable[Any]) -> None:
        self.random = list({id(each): each for each in random}.values())
        self.variables: list[Any] = []
        self._symbols = {id(each): -1 - at for at, each in enumerate(self.random)}
        self._named: dict[int, Polynomial] = {}

    def coordinates(self, parameters: Iterable[Any]) -> Array:
        return np.array([-1 - self._symbols[id(each)] for each in parameters])

    def expand(self, expression: Any) -> Polynomial:
        """With a stack of its own, since named expressions may be nested thousands deep."""
        stack: list[tuple[Any, Any, list[Polynomial]]] = [(None, iter([expression]), [])]
        while True:
            node, arguments, parts = stack[-1]
            for argument in arguments:
                if (known := self._leaf(argument)) is None:
                    stack.append((argument, iter(argument.args), []))
                    break
                parts.append(known)
            else:
                if node is None:
                    return parts[0]
                stack.pop()
                stack[-1][2].append(self._combined(node, parts))

    def _leaf(self, node: Any) -> Polynomial | None:
        if type(node) in _NUMBERS or not hasattr(node, "is_expression_type"):
            if node is None:
                raise InputError("holds an Expression with no value")
            return {(): float(node)}
        if (symbol := self._symbols.get(id(node))) is not None:
            return {(symbol,): 1.0}
        if node.is_expression_type():
            return self._named.get(id(node))
        if node.is_variable_type() and not node.fixed:
            self._symbols[id(node)] = len(self.variables)
            self.variables.append(node)
            return {(len(self.variables) - 1,): 1.0}
        if (value := pyo.value(node, exception=False)) is None:
            raise InputError(f"holds {node.name}, which has no value")
        return {(): float(value)}

    def _combined(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        if isinstance(node, ProductExpression):
            return _product(*parts)
        if isinstance(node, SumExpression):
            return added(parts)
        if isinstance(node, NegationExpression):
            return times(parts[0], -1.0)
        if node.is_named_expression_type():
            return self._named.setdefault(id(node), parts[0])
        if all(map(_is_constant, parts)):
            try:
                return {(): float(pyo.value(node.create_node_with_local_data(tuple(part[()] for part in parts))))}
            except (ArithmeticError, ValueError, TypeError) as error:
                raise InputError(f"holds {node!s:.80}, which has no value ({error})") from None
        if isinstance(node, DivisionExpression) and _is_constant(parts[1]):
            if not parts[1][()]:
                raise InputError("divides by zero")
            return {term: value / parts[1][()] for term, value in parts[0].items()}
        if isinstance(node, PowExpression) and parts[1] in ({(): 1.0}, {(): 2.0}):
            return parts[0] if parts[1][()] == 1 else _product(parts[0], parts[0])
        raise TooCurved(parts)


def added(parts: Iterable[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for part in parts:
        for term, value in part.items():
            total[term] = total.get(term, 0.0) + value
    return total


def times(polynomial: Polynomial, factor: float) -> Polynomial:
    return {term: factor * value for term, value in polynomial.items()}


def _is_constant(polynomial: Polynomial) -> bool:
    return len(polynomial) == 1 and () in polynomial


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if _is_constant(left):
        return times(right, left[()])
    product: Polynomial = {}
    for first, factor in left.items():
        for second, value in right.items():
            if len(term := tuple(sorted(first + second))) > 2:
                raise TooCurved([left, right])
            product[term] = product.get(term, 0.0) + factor * value
    return product
