"""Enumeration in the order of the certain rows, for models whose rows leave few points: paths, assignments, tours."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.flips import flips_of
from drccp_ir.search.binary.enumeration import can_enumerate, enumerate_points, estimated_batches
from drccp_ir.search.state.search import Search

_SECONDS_PER_BATCH = 1.3e-3  # for a full one, which the search takes in two or three parts
_MOST_SECONDS = 30.0  # that are staked on a tree which shows no bound until it ends
_OVERRUN = 8  # times the estimate; it allows for the parts, and for the estimate's error
_LEAST_BATCHES = 4000  # a small tree's batches are nearly empty
_BISECTIONS = 30  # leave 1e-9 of the gap


def can_enumerate_along_rows(instance: Instance) -> bool:
    at = bottleneck(instance)
    return can_enumerate(instance if at is None else _holding(instance, at, 0.0))


def enumerate_along_rows(search: Search) -> None:
    """A bottleneck is held at the cutoff. A point that is feasible there is better, and if none is, the gap closes."""
    instance, ledger, at = search.instance, search.ledger, bottleneck(search.instance)
    if at is None:
        _enumerate_if_small(search)
        return
    x = ledger.point
    while x is not None:
        if ledger.bound > -np.inf:
            ledger.offer(_with_best_bottleneck(instance, x, at, ledger.bound))
        if ledger.closed:
            return
        level = ledger.cutoff
        held = search.on(_holding(instance, at, _moved_to(instance, x, at, level)[at]))
        _enumerate_if_small(held)
        if held.ledger.bound == np.inf:
            ledger.raise_bound(level)
        x = None if held.ledger.point is None else ledger.offer(held.ledger.point)
        if ledger.cutoff >= level:
            return


def bottleneck(instance: Instance) -> int | None:
    """The one variable with a cost, such as a makespan, if it is continuous and making it worse tightens no row."""
    costly = np.flatnonzero(instance.cost * (instance.lower < instance.upper))
    if len(costly) != 1 or instance.integer[costly[0]] or not instance.is_linear:
        return None
    worse, rows = np.zeros(len(instance.cost)), instance.linear_rows
    worse[costly] = np.sign(instance.cost[costly])
    moves = rows.matrix(len(worse)) @ worse
    if np.isfinite(rows.upper[moves > 0]).any() or np.isfinite(rows.lower[moves < 0]).any():
        return None
    if any((each.form.A @ worse).any() or (each.form.B @ worse < 0).any() for each in instance.requirements):
        return None
    return int(costly[0])


def _holding(instance: Instance, at: int, value: float) -> Instance:
    """The problem of feasibility that is left when the bottleneck is fixed."""
    lower, upper = instance.lower.copy(), instance.upper.copy()
    lower[at] = upper[at] = np.clip(value, lower[at], upper[at])
    return replace(instance.without_costs(), lower=lower, upper=upper)


def _moved_to(instance: Instance, x: Array, at: int, level: float) -> Array:
    moved = x.copy()
    moved[at] += (level - instance.value(x)) / instance.cost[at]
    return moved


def _with_best_bottleneck(instance: Instance, x: Array, at: int, bound: float) -> Array:
    """By bisection between x and the bound, with no use of the check's tolerances."""
    rows, beyond = instance.linear_rows, _moved_to(instance, x, at, bound)
    allowed = np.maximum(rows.violation(x), 0.0)
    for _ in range(_BISECTIONS):
        middle = (x + beyond) / 2
        holds = (rows.violation(middle) <= allowed).all()
        if holds and all(each.contains(middle, 0.0) for each in instance.requirements):
            x = middle
        else:
            beyond = middle
    return x


def _enumerate_if_small(search: Search) -> None:
    flips = flips_of(search.instance, search.ledger.point, along_rows=True)
    batches = estimated_batches(search.instance, flips, search.ledger.value)
    if batches * _SECONDS_PER_BATCH <= min(search.clock.remaining(), _MOST_SECONDS):
        enumerate_points(search, _OVERRUN * batches + _LEAST_BATCHES, flips=flips)
