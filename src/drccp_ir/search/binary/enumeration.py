"""Implicit enumeration for pure binary problems.

Depth first, hundreds of nodes at a time. Beating the incumbent leaves only so much to spend on flipping variables
from their cheaper value. A table has the most that each slack can still gain for that, and a node is pruned if even
those gains together would not make it feasible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.flips import Flips, flips_of
from drccp_ir.search.state.search import Search
from drccp_ir.tolerances import ROUNDING

_DEEPEST = 200  # variables; with more, even the first dive takes longer than rounding an LP's point
_MOST_SLOPES = 20_000_000  # of all pairs, as dense arrays
_NUMBERS_PER_BATCH, _NODES_PER_BATCH = 200_000, (16, 512)  # so that a batch stays in the processor's cache
_TABLE_SIZE, _MOST_STEPS = 20_000_000, 128  # numbers, and steps of the spending
_DIVES = 3  # batches per variable that are spent on a first point
_BRIEF_BATCHES, _BRIEF_CANDIDATES = 4000, 1e8  # about two seconds, which are spent only if there is hope
_MOST_CANDIDATES = 1e16  # on knapsacks, a minute's work refutes about a hundredth of this
_GROWTH = 5.0  # of the candidates, from one level to the next
_FIRST_CANDIDATES = 1e4  # fewer are refuted sooner than their table is made
_COUNTING_STEPS = 1000
_BATCHES_PER_CHECK = 0.3  # what the full check of one point is worth, in time


@dataclass(frozen=True, eq=False)
class _Nodes:
    """They have all decided the first ``depth`` variables. One line per node, cheapest first."""

    depth: int
    spent: Array
    flipped: Array
    values: Array

    def take(self, chosen: Array | slice) -> "_Nodes":
        return _Nodes(self.depth, self.spent[chosen], self.flipped[chosen], self.values[chosen])


def can_enumerate(instance: Instance) -> bool:
    pairs = len(instance.linear_rows) + sum(
        each.form.row_count * each.form.sample_count for each in instance.requirements
    )
    return instance.is_binary and len(instance.cost) <= _DEEPEST and pairs * len(instance.cost) <= _MOST_SLOPES


def has_few_candidates(search: Search, most: float = _MOST_CANDIDATES) -> bool:
    """Whether few enough points, feasible or not, would beat the incumbent."""
    return bool(_candidates(search.instance, search.ledger.value)[1][-1] <= most)


def enumerate_briefly(search: Search) -> None:
    """A dive for a first point, and then a proof if that is quick."""
    enumerate_points(search, _DIVES * len(search.instance.cost))
    if not search.ledger.closed and has_few_candidates(search, _BRIEF_CANDIDATES):
        enumerate_points(search, _BRIEF_BATCHES)


def enumerate_by_levels(search: Search) -> None:
    """Refute ever harder levels of the objective, so that the bound rises all the while."""
    ledger, most_batches = search.ledger, float(_BRIEF_BATCHES)  # the first level is a trial
    while not ledger.closed:
        levels, counts = _candidates(search.instance, ledger.value)
        wanted = _GROWTH * max(np.interp(ledger.bound, levels, counts), _FIRST_CANDIDATES)
        is_last = wanted * _GROWTH / 2 >= counts[-1]
        level = np.inf if is_last else levels[np.searchsorted(counts, wanted)]
        if not enumerate_points(search, most_batches, level) or is_last:
            return
        most_batches = np.inf


def enumerate_points(
    search: Search,
    most_batches: float = np.inf,
    level: float = np.inf,
    collect: Callable[[Array], object] | None = None,
    flips: Flips | None = None,
) -> bool:
    """Search the points whose objective is below the level, and raise the bound. Returns whether it saw them all.

    Given ``collect``, they go there in batches, unchecked, and none becomes the incumbent.
    """
    instance, ledger = search.instance, search.ledger
    tree = _Tree(instance, flips or flips_of(instance, ledger.point), min(level, ledger.value))
    waiting = [tree.root]
    while waiting and most_batches > 0:
        search.clock.remaining()
        nodes, most_batches = waiting.pop(), most_batches - 1
        if len(nodes.spent) > tree.batch:
            waiting.append(nodes.take(slice(tree.batch, None)))
            nodes = nodes.take(slice(tree.batch))
        alive, left = tree.prune(nodes, min(level, ledger.value))
        if nodes.depth < len(tree.flips.costs):
            if len(alive):
                waiting.append(_children(tree.flips, nodes, alive, left))
        elif collect is not None:
            collect(_points(instance, tree.flips, nodes.flipped[alive]))
        else:
            tried = _offer_best(search, _points(instance, tree.flips, nodes.flipped[alive]))
            most_batches -= _BATCHES_PER_CHECK * tried
    if collect is None:
        ledger.raise_bound(min([level, ledger.value, *(tree.base + nodes.spent[0] for nodes in waiting)]))
    return not waiting


def estimated_batches(instance: Instance, flips: Flips, level: float) -> float:
    """Knuth's estimate of the tree's size: a random batch is followed at each depth, and stands for all its nodes."""
    tree, rng = _Tree(instance, flips, level), np.random.default_rng(0)
    nodes, weight, total = tree.root, 1.0, 0.0
    for _ in flips.costs:
        total += weight * len(nodes.spent) / tree.batch
        if len(nodes.spent) > tree.batch:
            weight *= len(nodes.spent) / tree.batch
            nodes = nodes.take(np.sort(rng.choice(len(nodes.spent), tree.batch, replace=False)))
        alive, left = tree.prune(nodes, level)
        if not len(alive):
            break
        nodes = _children(flips, nodes, alive, left)
    return total


class _Tree:
    """The root, and the test of nodes for this level or any lower one."""

    def __init__(self, instance: Instance, flips: Flips, level: float) -> None:
        self.flips, self.base = flips, instance.value(flips.cheapest)
        self.root = _Nodes(0, np.zeros(1), np.zeros((1, len(flips.costs)), bool), flips.start[None])
        self.batch = int(np.clip(_NUMBERS_PER_BATCH // max(len(flips.start), 1), *_NODES_PER_BATCH))
        self._step, self._gains = _gains(flips, min(level - self.base, flips.costs.sum()))

    def prune(self, nodes: _Nodes, level: float) -> tuple[Array, Array]:
        """The nodes that may hold a point below the level, and what each node has left to spend."""
        left = level - self.base - nodes.spent
        best_cases = self._gains[nodes.depth][np.clip(left / self._step, 0, self._gains.shape[1] - 1).astype(int)]
        best_cases += nodes.values
        return np.flatnonzero((left > 0) & self.flips.could_hold(best_cases)), left


def _children(flips: Flips, nodes: _Nodes, alive: Array, left: Array) -> _Nodes:
    depth, cost = nodes.depth, flips.costs[nodes.depth]
    parents = np.r_[alive, alive[left[alive] > cost]]
    is_flipped = np.arange(len(parents)) >= len(alive)
    spent = nodes.spent[parents] + cost * is_flipped
    order = np.argsort(spent, kind="stable")
    flipped, values, changed = nodes.flipped[parents[order]], nodes.values[parents[order]], is_flipped[order]
    flipped[:, depth] = changed
    values[changed] += flips.changes[depth]
    return _Nodes(depth + 1, spent[order], flipped, values)


def _points(instance: Instance, flips: Flips, flipped: Array) -> Array:
    points = np.tile(flips.cheapest, (len(flipped), 1))
    points[:, flips.variables] += flipped * (instance.lower + instance.upper - 2 * flips.cheapest)[flips.variables]
    return points


def _offer_best(search: Search, points: Array) -> int:
    """Offer them, cheapest first, until one is feasible. Returns how many were tried."""
    for tried, x in enumerate(points, 1):
        if search.ledger.offer(x) is not None:
            return tried
    return len(points)


def _gains(flips: Flips, allowance: float) -> tuple[float, Array]:
    """A step, and by depth and by steps left to spend, the most that each function can gain: one knapsack each."""
    count, width = flips.changes.shape
    size = int(np.clip(_TABLE_SIZE // ((count + 1) * max(width, 1)), 1, _MOST_STEPS))
    step = allowance / size if allowance > 0 else 1.0
    gains = np.zeros((count + 1, size + 1, width), np.float32)
    for depth in reversed(range(count)):
        gains[depth] = gains[depth + 1]
        if (price := int(flips.costs[depth] / step * (1 - ROUNDING))) <= size:  # rounded down, which is generous
            with_flip = gains[depth + 1, : size + 1 - price] + flips.changes[depth]
            np.maximum(gains[depth, price:], with_flip, out=gains[depth, price:])
    return step, gains


def _candidates(instance: Instance, value: float) -> tuple[Array, Array]:
    """Levels of the objective up to this value, and about how many points of the box lie below each."""
    costs = np.abs(instance.cost[instance.lower < instance.upper])
    base = instance.value(np.where(instance.cost < 0, instance.upper, instance.lower))
    step = max(min(value - base, costs.sum()), 0.0) / _COUNTING_STEPS or 1.0
    counts = np.eye(1, _COUNTING_STEPS + 1)[0]
    for price in np.rint(costs[costs <= step * _COUNTING_STEPS * (1 + ROUNDING)] / step).astype(int):
        counts[price:] += counts[: len(counts) - price].copy()
    return base + step * np.arange(len(counts)), np.cumsum(counts)
