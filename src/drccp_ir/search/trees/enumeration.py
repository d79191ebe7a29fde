"""Implicit enumeration for small pure binary problems.

Depth first, each variable's cheaper value first. A node is pruned by its objective, by a linear row,
or by the membership test on each slack's best case over the variables that are still free.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from drccp_ir.arrays import Array, owners
from drccp_ir.model.instance import Instance
from drccp_ir.risk.intervals import least_activity, least_slack
from drccp_ir.risk.norms import segment_norms
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import LP_ROOM, ROUNDING

_DEEPEST = 200  # variables; with more, even the first dive takes longer than rounding an LP's point
_MOST_SLOPES = 20_000_000  # of all pairs, as dense arrays
_ENUMERABLE = 26  # free variables; with more, enumeration is only asked for a first point
_NODES, _FIRST_POINT_NODES = 150_000, 2_000
_NODES_PER_LOOK = 64  # at the clock


class _Node(NamedTuple):
    """It has decided ``depth`` variables, and departs from the cheapest point in those of ``flipped``."""

    value: float
    depth: int
    flipped: tuple[int, ...]
    excess: Array  # each linear side's best case, before the last decision
    states: list[Any]  # likewise for each requirement


def can_enumerate(instance: Instance) -> bool:
    pairs = len(instance.linear_rows) + sum(
        each.form.row_count * each.form.sample_count for each in instance.requirements
    )
    return instance.is_binary and len(instance.cost) <= _DEEPEST and pairs * len(instance.cost) <= _MOST_SLOPES


class _BestCase:
    """What fixing each variable to its lower or upper value takes from one requirement's best case."""

    def __init__(self, requirement: Requirement, instance: Instance) -> None:
        form, lower, upper = requirement.form, instance.lower, instance.upper
        self.requirement, terms = requirement, form.terms
        leeway = 2 * ROUNDING * form.row_sizes(np.maximum(np.abs(lower), np.abs(upper)))[:, None]
        gradient_range = np.array([least_activity(form.A, lower, upper), least_activity(form.A, upper, lower)]) + form.a
        self.start = least_slack(form, upper, lower) + leeway, gradient_range
        self._changes: list[list[tuple[Array | None, Array]]] = []
        certain, by_variable, term_rows = terms.certain.toarray(), form.A.toarray().T, owners(terms.pointer)
        weights = terms.weights(slice(None))
        for variable in range(len(lower)):
            own = np.flatnonzero(terms.variable == variable)
            slopes = np.repeat(certain[:, variable, None], form.sample_count if len(own) else 1, axis=1)
            slopes[term_rows[own]] += weights[own] if len(own) else 0.0
            changes = []
            for sign in (-1.0, 1.0):
                loss, entry = np.minimum(sign * slopes, 0.0), sign * by_variable[variable]
                changes.append(
                    (loss if loss.any() else None, np.array([np.maximum(entry, 0.0), np.minimum(entry, 0.0)]))
                )
            self._changes.append(changes)

    def fix(self, state: tuple[Array, Array], variable: int, high: bool) -> tuple[Array, Array] | None:
        """The new best case, or None if even that fails."""
        loss, narrowing = self._changes[variable][high]
        if loss is None:
            return state[0], state[1] + narrowing
        slack, gradient_range, form = state[0] + loss, state[1] + narrowing, self.requirement.form
        nearest = np.maximum(np.maximum(gradient_range[0], -gradient_range[1]), 0.0)
        norms = segment_norms(nearest, form.pointer, form.exponent)
        return (slack, gradient_range) if self.requirement.could_hold(slack, norms) else None


def enumerate_briefly(search: Search) -> None:
    few = (search.instance.lower < search.instance.upper).sum() <= _ENUMERABLE
    enumerate_points(search, _NODES if few else _FIRST_POINT_NODES)


def enumerate_points(search: Search, most_nodes: int) -> None:
    """Search for at most ``most_nodes`` nodes, and raise the bound to that of the nodes left over."""
    instance, ledger = search.instance, search.ledger
    lower, upper, cost = instance.lower, instance.upper, instance.cost
    free = np.flatnonzero(lower < upper)
    order = free[np.argsort(-np.abs(cost[free]), kind="stable")].tolist()
    cases = [_BestCase(requirement, instance) for requirement in instance.requirements]
    matrix = instance.linear_rows.matrix(len(cost))
    # Every finite side of a linear row, as excess that must stay non-negative.
    sides = np.vstack([matrix.toarray(), -matrix.toarray()])
    excess = np.r_[
        least_activity(matrix, upper, lower) - instance.linear_rows.lower,
        instance.linear_rows.upper - least_activity(matrix, lower, upper),
    ]
    excess = excess + LP_ROOM * (np.abs(sides) @ np.maximum(np.maximum(np.abs(lower), np.abs(upper)), 1.0))
    sides, excess = sides[np.isfinite(excess)].T, excess[np.isfinite(excess)]

    cheapest = np.where(cost < 0, upper, lower)
    waiting = [_Node(instance.value(cheapest), 0, (), excess, [case.start for case in cases])]
    for number in range(most_nodes):
        if not waiting or (number % _NODES_PER_LOOK == 0 and time.monotonic() > search.clock.deadline):
            break
        value, depth, flipped, excess, states = waiting.pop()
        if value >= ledger.value:
            continue
        if depth:
            variable = order[depth - 1]
            high = bool(cost[variable] < 0) != (bool(flipped) and flipped[-1] == variable)
            if (
                len(excess)
                and (excess := excess + np.minimum(sides[variable] if high else -sides[variable], 0.0)).min() < 0
            ):
                continue
            states = [case.fix(state, variable, high) for case, state in zip(cases, states)]
            if any(state is None for state in states):
                continue
        if depth == len(order):
            x, changed = cheapest.copy(), list(flipped)
            x[changed] = (lower + upper - cheapest)[changed]
            ledger.offer(x)
        else:
            waiting.append(_Node(value + abs(cost[order[depth]]), depth + 1, (*flipped, order[depth]), excess, states))
            waiting.append(_Node(value, depth + 1, flipped, excess, states))
    ledger.raise_bound(min([ledger.value, *(node.value for node in waiting)]))
