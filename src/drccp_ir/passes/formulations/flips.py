"""A binary instance as affine functions of which variables are flipped from their cheaper value (see spec/search.md).

Only the pairs that are likely to bind are kept, and everything errs on the generous side. So a set of flips that
fails ``could_hold`` is not feasible, while one that passes must still be checked.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from drccp_ir.arrays import Array, reduce_segments, smallest, smallest_in_lines
from drccp_ir.ir import Rows
from drccp_ir.model.instance import Instance
from drccp_ir.risk.form import Form
from drccp_ir.risk.intervals import least_activity, norm_range
from drccp_ir.risk.sets import Requirement

_FEW_PAIRS = 1500  # of a requirement; up to here all are kept
_SAMPLES_PER_DISCARD, _LEAST_SAMPLES, _ROWS_PER_SAMPLE = 12, 200, 2  # the rest seldom decide, and slow every node
_ROOM = 1e-4  # of a function's terms; single precision loses less than this over a few hundred additions
_LEAST_SLACK, _LEAST_NORM = (
    1e-12,
    1e-30,
)  # stand for zero, such that a zero slack over a zero norm is far from violation
_HIGHEST_POWER = 4  # of a norm that is followed through the flips; higher ones leave single precision's range


@dataclass(frozen=True, eq=False)
class _Block:
    """Where one requirement's slacks, and the negated powers of its norms, lie among the functions."""

    requirement: Requirement
    slacks: slice
    norms: slice
    norm_of_pair: Array  # in the shape (rows, samples) of the kept pairs
    power: float


@dataclass(frozen=True, eq=False)
class Flips:
    """The functions are ``start`` plus the lines of ``changes`` that are flipped. A larger value is never worse."""

    cheapest: Array
    variables: Array  # the free ones, in the order in which they are decided
    costs: Array
    start: Array
    changes: Array
    side_count: int  # the first functions are the linear rows' excesses
    blocks: tuple[_Block, ...]

    def could_hold(self, values: Array) -> Array:
        """For each line of the functions' values."""
        holds = np.asarray((values[:, : self.side_count] >= 0).all(axis=1))
        with np.errstate(over="ignore", invalid="ignore"):
            for block in self.blocks:
                holds &= _block_could_hold(block, values)
        return holds


def flips_of(instance: Instance, near: Array | None, *, along_rows: bool = False) -> Flips:
    """``near`` is a good point, if one is known. The dearest variables come first, unless the rows set the order."""
    lower, upper, cost = instance.lower, instance.upper, instance.cost
    cheapest, free = np.where(cost < 0, upper, lower), np.flatnonzero(lower < upper)
    variables = free[np.argsort(-np.abs(cost[free]), kind="stable")]
    if along_rows:
        variables = _along_rows(instance.rows, cheapest, variables)
    rows = instance.linear_rows
    matrix = rows.matrix(len(cost)).toarray()
    sides = np.vstack([np.c_[matrix, -rows.lower], np.c_[-matrix, rows.upper]])
    parts, blocks = [sides[np.isfinite(sides[:, -1])]], []
    for requirement in instance.requirements:
        form, first = requirement.form, sum(map(len, parts))
        pair_rows, samples = _likely_pairs(requirement, _typical_point(instance, cheapest, near))
        slacks = np.c_[form.slopes(pair_rows.ravel(), samples.ravel()), form.constants[pair_rows, samples].ravel()]
        _, leaders, group = np.unique(form.groups, return_index=True, return_inverse=True)
        powers, power = _norm_powers(form, leaders, lower, upper)
        places = slice(first, first + len(slacks)), slice(first + len(slacks), first + len(slacks) + len(powers))
        on_these = replace(requirement, budget=requirement.budget.on(samples[0]))
        blocks.append(_Block(on_these, *places, group[pair_rows], power))
        slacks[:, -1] += _LEAST_SLACK
        parts += [slacks, -powers]
    lines = np.vstack(parts)
    sizes = np.abs(lines) @ np.append(np.maximum(np.abs(lower), np.abs(upper)), 1.0)
    start = lines @ np.append(cheapest, 1.0) + _ROOM * sizes
    changes = (lines[:, variables] * (lower + upper - 2 * cheapest)[variables]).T
    return Flips(
        cheapest,
        variables,
        np.abs(cost[variables]),
        start.astype(np.float32),
        np.ascontiguousarray(changes, np.float32),
        len(parts[0]),
        tuple(blocks),
    )


def _along_rows(rows: Rows, cheapest: Array, variables: Array) -> Array:
    """The variables, breadth first from the rows that call for a flip, so that a row is soon decided once begun."""
    holds = sparse.csr_array(rows.matrix(len(cheapest))[:, variables] != 0)
    failing = sparse.csr_array(rows.violation(cheapest)[None] > 0)
    # The nodes are the variables, the rows, and a root.
    graph = sparse.block_array([[None, holds.T, None], [holds, None, failing.T], [None, failing, None]], format="csr")
    reached = breadth_first_order(graph.sorted_indices(), graph.shape[0] - 1, return_predecessors=False)
    reached = reached[reached < len(variables)]
    return np.r_[variables[reached], np.delete(variables, reached)]


def _typical_point(instance: Instance, cheapest: Array, near: Array | None) -> Array:
    """The mean of the points that are about as good as ``near``, where a dear flip is exponentially rarer."""
    if near is None:
        return (instance.lower + instance.upper) / 2
    costs, spent = np.abs(instance.cost) * (instance.upper - instance.lower), instance.cost @ (near - cheapest)
    rates = np.geomspace(1e-3, 1e3, 60)[:, None] / (costs.mean() or 1.0)
    shares = (1 - np.tanh(rates * costs / 2)) / 2
    return cheapest + shares[np.abs(shares @ costs - spent).argmin()] * (instance.lower + instance.upper - 2 * cheapest)


def _likely_pairs(requirement: Requirement, x: Array) -> tuple[Array, Array]:
    form = requirement.form
    if form.row_count * form.sample_count <= _FEW_PAIRS:
        return tuple(np.indices((form.row_count, form.sample_count)))  # type: ignore[return-value]
    distances = form.slack(x) / np.maximum(form.norms(x), _LEAST_NORM)[:, None]
    samples = smallest(
        distances.min(axis=0), max(_SAMPLES_PER_DISCARD * (requirement.most_discards + 1), _LEAST_SAMPLES)
    )
    rows = smallest_in_lines(distances[:, samples].T, max(_ROWS_PER_SAMPLE, _FEW_PAIRS // len(samples))).T
    return rows, np.broadcast_to(samples, rows.shape)


def _norm_powers(form: Form, rows: Array, lower: Array, upper: Array) -> tuple[Array, float]:
    """For each of these rows, an affine function that is at most its norm to some power at every binary point."""
    if form.exponent > _HIGHEST_POWER:
        return np.c_[np.zeros((len(rows), len(lower))), norm_range(form, lower, upper)[0][rows]], 1.0
    least = least_activity(form.A, lower, upper) + form.a
    most = least_activity(form.A, upper, lower) + form.a
    moves = form.A.toarray() * (upper - lower)
    # An entry that depends on one variable takes two values, so its power is affine. Any other counts at its least.
    is_simple, at_lower = np.count_nonzero(moves, axis=1) == 1, form.A @ lower + form.a
    rises = np.abs(at_lower + moves.sum(axis=1)) ** form.exponent - np.abs(at_lower) ** form.exponent
    slopes = (moves != 0) * (is_simple * rises)[:, None]
    nearest = np.where(is_simple, np.abs(at_lower), np.maximum(np.maximum(least, -most), 0.0))
    entries = np.c_[slopes, nearest**form.exponent - slopes @ lower]
    return reduce_segments(np.add, entries, form.pointer)[rows], form.exponent


def _block_could_hold(block: _Block, values: Array) -> Array:
    requirement = block.requirement
    slacks = values[:, block.slacks].reshape(len(values), *block.norm_of_pair.shape)
    norms = np.maximum(np.maximum(-values[:, block.norms], 0) ** np.float32(1 / block.power), np.float32(_LEAST_NORM))
    if norms.shape[1] == 1 or (requirement.kind == "cvar" and not requirement.form.constant_gradients):
        return requirement.holds(slacks.min(axis=1) / norms.max(axis=1, keepdims=True))
    distances = (slacks / norms[:, block.norm_of_pair]).min(axis=1)
    return requirement.holds(distances)
