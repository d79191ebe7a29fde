"""Implicit enumeration for small pure binary problems.

Depth first, each variable's cheaper value first. A node is pruned by its objective, by a linear row,
or by the membership test on each slack's best case over the variables that are still free.
"""

import time
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, owners
from drccp_ir.model.instance import Instance
from drccp_ir.risk.form import segment_norms
from drccp_ir.risk.intervals import least_activity, least_slack
from drccp_ir.risk.sets import ROUNDING, Requirement
from drccp_ir.search.state.search import Search

_MOST_VARIABLES = 200
_MOST_NUMBERS = 20_000_000
_Node = tuple[float, int, tuple[int, ...], Array, list[Any]]  # value, depth, flipped, room, best cases


def can_enumerate(instance: Instance) -> bool:
    pairs = len(instance.rows) + sum(each.form.row_count * each.form.sample_count for each in instance.requirements)
    return instance.is_binary and len(instance.cost) <= _MOST_VARIABLES and pairs * len(instance.cost) <= _MOST_NUMBERS


class _BestCase:
    """What fixing each variable to its lower or upper value takes from one requirement's best case."""

    def __init__(self, requirement: Requirement, instance: Instance) -> None:
        form, lower, upper = requirement.form, instance.lower, instance.upper
        self.requirement, terms = requirement, form.terms
        room = 2 * ROUNDING * form.row_sizes(np.maximum(np.abs(lower), np.abs(upper)))[:, None]
        gradient_range = np.array([least_activity(form.A, lower, upper), least_activity(form.A, upper, lower)]) + form.a
        self.start = least_slack(form, upper, lower) + room, gradient_range
        self._changes: list[list[tuple[Array | None, Array]]] = []
        certain, by_variable, term_rows = terms.certain.toarray(), form.A.toarray().T, owners(terms.pointer)
        for variable in range(len(lower)):
            own = np.flatnonzero(terms.variable == variable)
            slopes = np.repeat(certain[:, variable, None], form.sample_count if len(own) else 1, axis=1)
            slopes[term_rows[own]] += terms.weights[own] if len(own) else 0.0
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


def enumerate_points(search: Search, most_nodes: int) -> None:
    """Search for at most ``most_nodes`` nodes, and raise the bound to that of the nodes left over."""
    instance, ledger = search.instance, search.ledger
    lower, upper, cost = instance.lower, instance.upper, instance.cost
    free = np.flatnonzero(lower < upper)
    order = free[np.argsort(-np.abs(cost[free]), kind="stable")].tolist()
    cases = [_BestCase(requirement, instance) for requirement in instance.requirements]
    matrix = instance.rows.matrix(len(cost))
    # Every finite side of a linear row, as room that must stay non-negative.
    sides = np.vstack([matrix.toarray(), -matrix.toarray()])
    room = np.r_[
        least_activity(matrix, upper, lower) - instance.rows.lower,
        instance.rows.upper - least_activity(matrix, lower, upper),
    ]
    room = room + 1e-6 * (np.abs(sides) @ np.maximum(np.maximum(np.abs(lower), np.abs(upper)), 1.0))
    sides, room = sides[np.isfinite(room)].T, room[np.isfinite(room)]

    # A node has decided ``depth`` variables, and departs from the cheapest point in those of ``flipped``.
    cheapest = np.where(cost < 0, upper, lower)
    waiting: list[_Node] = [(instance.value(cheapest), 0, (), room, [case.start for case in cases])]
    for node in range(most_nodes):
        if not waiting or (node % 64 == 0 and time.monotonic() > search.deadline):
            break
        value, depth, flipped, room, states = waiting.pop()
        if value >= ledger.value:
            continue
        if depth:
            variable = order[depth - 1]
            high = bool(cost[variable] < 0) != (bool(flipped) and flipped[-1] == variable)
            if len(room) and (room := room + np.minimum(sides[variable] if high else -sides[variable], 0.0)).min() < 0:
                continue
            states = [case.fix(state, variable, high) for case, state in zip(cases, states)]
            if any(state is None for state in states):
                continue
        if depth == len(order):
            x, changed = cheapest.copy(), list(flipped)
            x[changed] = (lower + upper - cheapest)[changed]
            ledger.offer(x)
        else:
            waiting.append((value + abs(cost[order[depth]]), depth + 1, (*flipped, order[depth]), room, states))
            waiting.append((value, depth + 1, flipped, room, states))
    ledger.raise_bound(min([ledger.value, *(entry[0] for entry in waiting)]))
