"""Local search on the integers, by moves of up to four unit steps that keep the certain rows.

A *half* is no step, one or two. Each gets a random mix of what it does to the equalities, so two halves that cancel
there are found by sorting. That gives a job's move to another machine, a swap of two jobs, and a detour around a block.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, owners, pointers, smallest
from drccp_ir.model.instance import Instance
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import LEAST_GAIN, NOISE, TINY

_MOST_STEPS = 200  # general integers could otherwise walk a long way, one unit at a time
_MOST_SINGLES = 450  # steps that are paired with each other
_MOST_MOVES, _BATCH = 30_000, 1500  # that are screened from one point, and at a time
_MOST_REPAIRS, _GOOD_REPAIR = 40, 0.5  # moves; one that takes this share off the worst shortfall is made at once
_LEAST_REPAIR, _URGENCY_GROWTH = 0.1, 5.0  # that share for a move to be made at all, and the factor if none is
_MOST_CHECKS = 100  # of the moves that pass the screen
_SAMPLES_PER_DISCARD, _LEAST_SAMPLES = 4, 20  # the worst at the point, which do the screening
_MARGIN_SHARE = 0.7  # a move changes the norm a little, so the screen asks for only this much of the margin
_KEY_BITS = 30  # of a mix that count, which leaves out its rounding


def improve(search: Search, x: Array) -> None:
    """Local search from a feasible point. Each step goes to the ledger."""
    instance = search.instance
    for _ in range(_MOST_STEPS):
        for checks, neighbour in enumerate(_better_neighbours(search, x)):
            point = search.ledger.offer(neighbour)
            if point is not None and instance.value(point) < instance.value(x):
                x = point
                break
            if checks == _MOST_CHECKS:
                return
        else:
            return


def repaired(search: Search, x: Array) -> Array | None:
    """From a point that fails only chance constraints: the moves that lessen their shortfall most, until none is left.

    Where no move does, the constraints that fail come to count for more, so that others take over their load.
    """
    instance, x = search.instance, np.where(search.instance.integer, np.round(x), x)
    urgency = np.ones(len(instance.requirements))
    for _ in range(_MOST_REPAIRS):
        screens = [_Screen(each, x, each.form.sample_count) for each in instance.requirements]
        shortfalls = urgency * [each.shortfall for each in screens]
        if not shortfalls.any():
            return x
        slopes = urgency * (shortfalls > 0) @ np.array([each.slopes_of_shortfall() for each in screens])
        best, least = None, -_LEAST_REPAIR * shortfalls.max()
        for some in _allowed(search, x, slopes, 0.0):
            changes = urgency @ np.array([each.shortfall_changes(some) for each in screens])
            if changes.min(initial=0.0) < least:
                best, least = some[[changes.argmin()]].toarray()[0], changes.min()
            if -least >= _GOOD_REPAIR * shortfalls.max():
                break
        if best is not None:
            x = x + best
        elif len(screens) == 1:
            break
        else:
            urgency[shortfalls > 0] *= _URGENCY_GROWTH
    return None


def _better_neighbours(search: Search, x: Array) -> Iterator[Array]:
    instance = search.instance
    counts = (max(_SAMPLES_PER_DISCARD * (each.most_discards + 1), _LEAST_SAMPLES) for each in instance.requirements)
    screens = [_Screen(each, x, count) for each, count in zip(instance.requirements, counts)]
    for some in _allowed(search, x, instance.slopes(x), LEAST_GAIN * instance.value_size(x)):
        for screen in screens:
            some = some[screen.passes(some)]
        for at in range(some.shape[0]):
            yield x + some[[at]].toarray()[0]


def _allowed(search: Search, x: Array, slopes: Array, gain: float) -> Iterator[Sparse]:
    """Batches of the moves that gain this much along the slopes, and keep the bounds and the certain rows."""
    instance, rows = search.instance, search.instance.linear_rows
    # Rows that hold lifted columns define them, and the check works those out anew.
    rows = rows.take(np.setdiff1d(np.arange(len(rows)), owners(rows.indptr)[rows.indices >= len(instance.names)]))
    matrix, activity = rows.matrix(len(x)), rows.activity(x)
    room = NOISE * (1 + np.abs(activity))
    for moves in _moves(instance, x, matrix[rows.lower == rows.upper], slopes, gain):
        for start in range(0, moves.shape[0], _BATCH):
            search.clock.remaining()
            some = moves[start : start + _BATCH]
            some = some[_stay_within(some, instance.lower - x, instance.upper - x)]
            changes = sparse.csr_array(some @ matrix.T)
            yield some[_stay_within(changes, rows.lower - activity - room, rows.upper - activity + room)]


def _moves(instance: Instance, x: Array, equalities: Sparse, slopes: Array, gain: float) -> Iterator[Sparse]:
    """One line for each move that gains and keeps the equalities, best first: those of one half, and then of two."""
    side, variables = np.nonzero(instance.integer & np.array([x > instance.lower, x < instance.upper]))
    steps = 2.0 * side - 1
    # Steps back towards the lower bound are few in most models, and nearly every move needs one.
    chosen = smallest(np.where(side, steps * slopes[variables], -np.inf), _MOST_SINGLES)
    variables, steps = np.r_[variables[chosen], 0], np.r_[steps[chosen], 0.0]  # the last is no step
    mix = np.random.default_rng(0).uniform(1, 2, equalities.shape[0]) @ equalities
    keys = np.rint(steps * mix[variables] * 2.0**_KEY_BITS / (np.abs(mix).max(initial=0.0) or 1.0))
    halves = np.array(np.triu_indices(len(steps))).T
    keys, costs = keys[halves].sum(axis=1), (steps * slopes[variables])[halves].sum(axis=1)

    def as_lines(members: Array) -> Sparse:
        members = members[smallest((steps * slopes[variables])[members].sum(axis=1), _MOST_MOVES)]
        places = np.repeat(np.arange(len(members)), members.shape[1]), variables[members].ravel()
        return sparse.csr_array((steps[members].ravel(), places), (len(members), len(x)))

    yield as_lines(halves[(keys == 0) & (costs < -gain)])
    order = np.lexsort((costs, keys))
    halves, keys, costs = halves[order], keys[order], costs[order]
    first = np.flatnonzero(costs < -gain)
    # Complex numbers sort by their real part, and then by the imaginary one.
    starts = np.searchsorted(keys, -keys[first])
    ends = np.searchsorted(keys + 1j * costs, -keys[first] - 1j * (costs[first] + gain))
    first, starts, ends = (each[ends > starts] for each in (first, starts, ends))
    # The partners that gain least give back the most, and so are the likeliest to be feasible.
    pointer = pointers(np.minimum(ends - starts, max(_MOST_MOVES // max(len(first), 1), 1)))
    owner = owners(pointer)
    second = ends[owner] - 1 - (np.arange(len(owner)) - pointer[owner])
    members = np.sort(np.c_[halves[first[owner]], halves[second]], axis=1)
    yield as_lines(members[np.unique(members @ len(steps) ** np.arange(4), return_index=True)[1]])


def _stay_within(changes: Sparse, least: Array, most: Array) -> Array:
    """The lines whose entries all lie within their column's range."""
    fails = (changes.data < np.minimum(least, 0)[changes.indices]) | (
        changes.data > np.maximum(most, 0)[changes.indices]
    )
    return np.flatnonzero(np.bincount(owners(changes.indptr), fails, changes.shape[0]) == 0)


class _Screen:
    """A quick test of one requirement on many moves. It may err either way, as the ledger has the last word."""

    def __init__(self, requirement: Requirement, x: Array, count: int) -> None:
        """It follows the ``count`` worst samples at x, each on its worst row."""
        form, norms, sizes = requirement.form, requirement.form.norms(x), requirement.form.row_sizes(x)
        slack = form.slack(x) + NOISE * sizes[:, None]
        samples = smallest((slack - requirement.clearances[0] * norms[:, None]).min(axis=0), count)
        rows = slack[:, samples].argmin(axis=0)
        self._requirement = replace(requirement, budget=requirement.budget.on(samples))
        self._slack, self._slopes = slack[rows, samples], form.slopes(rows, samples).T
        self._norms, self._size = norms[rows], np.abs(self._slopes).max(initial=TINY)
        self.shortfall = float(self._shortfalls(self._slack[None])[0])

    def passes(self, moves: Sparse) -> Array:
        requirement = self._requirement
        is_short = moves @ self._slopes + self._slack < _MARGIN_SHARE * requirement.clearances[0] * self._norms
        mass = is_short @ requirement.budget.weights_of(np.arange(len(self._slack)))
        return np.flatnonzero(mass <= requirement.allowance + requirement.budget.room)

    def slopes_of_shortfall(self) -> Array:
        return -self._slopes[:, : self._requirement.most_discards + 1].mean(axis=1) / self._size

    def shortfall_changes(self, moves: Sparse) -> Array:
        changes = np.zeros(moves.shape[0])
        if len(touched := np.flatnonzero(abs(moves) @ self._slopes.any(axis=1))):
            changes[touched] = self._shortfalls(moves[touched] @ self._slopes + self._slack) - self.shortfall
        return changes

    def _shortfalls(self, slack: Array) -> Array:
        """By how much every slack would have to grow, in steps of the variable that moves it most."""
        norms = np.full(len(slack), self._norms[0])
        return np.maximum(self._requirement.least_sides(-slack, norms), 0.0) / self._size
