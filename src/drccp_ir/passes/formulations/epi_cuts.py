"""Cuts that are valid at every integer point of Z. A cut is a line (slopes, constant): slopes·bits + constant ≥ 0."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.risk.form import Form, norm_minorant
from drccp_ir.risk.intervals import norm_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Bits:
    """x = origin + Σ weight[b]·bit[b] in coordinate variable[b]."""

    origin: Array
    variable: Array
    weight: Array

    def point(self, values: Array) -> Array:
        return self.origin + np.bincount(self.variable, self.weight * values, len(self.origin))


def polymatroid_cuts(requirement: Requirement, bits: Bits, values: Array, count: int) -> Array:
    """Extended polymatroid inequalities for Σ max(slack, 0) ≥ Nδ·norm, summed over εN chosen samples.

    The first takes each sample's worst row, and is tight at a binary point. Each further one takes
    a single row for all samples, starting with the row that is most often the worst.
    """
    form, x = requirement.form, bits.point(values)
    slack, budget, depth = form.slack(x), requirement.budget, requirement.most_discards + 1
    samples = smallest(slack.min(axis=0), 2 * depth)
    rows = slack[:, samples].argmin(axis=0)
    choices = [(rows, samples)]
    for row in np.argsort(-np.bincount(rows, minlength=form.row_count), kind="stable")[: count - 1]:
        choices.append((np.full(depth, row), smallest(slack[row], depth)))
    norm = requirement.budget.transport * _norm_cut(form, bits, values)
    cuts = []
    for rows, samples in choices:
        slopes = form.slopes(rows, samples)[:, bits.variable] * bits.weight
        lines = clipped_majorants(slopes, slack[rows, samples] - slopes @ values, values)
        tail, shares = budget.on(samples).tail(lines[:, :-1] @ values + lines[:, -1])
        cuts.append(shares @ lines[tail] - norm)
    return _with_least_coefficients(np.array(cuts), budget.size * _leeway(form, bits))


def _leeway(form: Form, bits: Bits) -> float:
    """The most by which verification loosens a slack."""
    largest = np.maximum(np.abs(bits.origin), np.abs(bits.point(np.ones(len(bits.weight)))))
    return ROUNDING * float(form.row_sizes(largest).max())


def clipped_majorants(slopes: Array, constants: Array, values: Array) -> Array:
    """For each line, the affine function above max(line, 0) on all binary points that is lowest at ``values``.

    In the literals (bit, 1 − bit) all slopes are non-negative, so max(line, 0) is supermodular, and
    the greedy order, largest literal first, gives its marginal gains.
    """
    count = len(values)
    order = np.argsort(-np.concatenate([values, 1 - values]), kind="stable")
    steps = np.maximum(np.hstack([slopes, -slopes]), 0.0)[:, order]
    start = constants + np.minimum(slopes, 0.0).sum(axis=1)
    levels = np.maximum(np.cumsum(np.column_stack([start, steps]), axis=1), 0.0)
    gains = np.empty_like(steps)
    gains[:, order] = np.diff(levels, axis=1)
    return np.column_stack([gains[:, :count] - gains[:, count:], levels[:, 0] + gains[:, count:].sum(axis=1)])


def _norm_cut(form: Form, bits: Bits, values: Array) -> Array:
    """An affine function of the bits below the norm at all binary points, and tight at a binary ``values``."""
    entries = slice(form.pointer[0], form.pointer[1])
    lengths, at_origin = np.diff(form.A.indptr)[entries], form.gradient(bits.origin)[entries]
    one_bit_each = len(np.unique(bits.variable)) == len(bits.variable)
    if not (one_bit_each and (lengths <= 1).all() and not at_origin[lengths == 1].any()):
        # In general the norm is not submodular in the bits, but it is convex.
        slope, constant = norm_minorant(form, 0, bits.point(values))
        return np.append(slope[bits.variable] * bits.weight, constant + slope @ bits.origin)
    part = slice(form.A.indptr[entries.start], form.A.indptr[entries.stop])
    sizes = np.abs(np.concatenate([at_origin, form.A.data[part]]))
    # Slot 0 holds the constant entries, and slot 1 + l those that variable l switches on.
    slots = np.concatenate([np.zeros(len(at_origin), dtype=int), 1 + form.A.indices[part]])
    order = np.argsort(-values, kind="stable")
    sequence, totals = np.append(0, 1 + bits.variable[order]), np.zeros(1 + form.variable_count)
    if form.exponent == np.inf:
        np.maximum.at(totals, slots, sizes)
        levels = np.maximum.accumulate(totals[sequence])
    else:
        np.add.at(totals, slots, (sizes / sizes.max()) ** form.exponent)
        levels = sizes.max() * np.cumsum(totals[sequence]) ** (1 / form.exponent)
    gains = np.empty(len(values))
    gains[order] = np.diff(levels)
    return np.append(gains, levels[0])


def _with_least_coefficients(cuts: Array, leeway: float) -> Array:
    """The same binary points, with no literal weighing more than the cut needs."""
    slopes = cuts[:, :-1]
    needed = -(cuts[:, -1] + leeway + np.minimum(slopes, 0.0).sum(axis=1))
    slopes, needed = slopes[needed > 0], needed[needed > 0, None]
    slopes = np.clip(slopes / needed, -1.0, 1.0)
    return np.column_stack([slopes, -1 - np.minimum(slopes, 0.0).sum(axis=1)])


def no_good_cut(requirement: Requirement, bits: Bits, values: Array) -> Array:
    """At least one bit of a short list must flip, for an infeasible binary point.

    Bits leave the list, least helpful first, while the best case over those that left still fails.
    """
    form, x = requirement.form, bits.point(values)
    slack = form.slack(x)
    # Only the worst row of the worst samples is looked at, which can only flatter the best case.
    samples = smallest(slack.min(axis=0), 4 * requirement.most_discards + 4)
    rows = slack[:, samples].argmin(axis=0)
    gains = np.maximum(form.slopes(rows, samples)[:, bits.variable] * bits.weight * (1 - 2 * values), 0.0)
    order = np.argsort(gains.sum(axis=0), kind="stable")
    best_case, leeway = np.full((form.row_count, len(samples)), np.inf), _leeway(form, bits)

    on_these = replace(requirement, budget=requirement.budget.on(samples))

    def could_hold(freed: int) -> bool:
        low, high = values.copy(), values.copy()
        low[order[:freed]], high[order[:freed]] = 0.0, 1.0
        best_case[rows, np.arange(len(rows))] = slack[rows, samples] + gains[:, order[:freed]].sum(axis=1) + leeway
        return on_these.could_hold(best_case, norm_range(form, bits.point(low), bits.point(high))[0])

    listed = order[bisect_left(range(1, len(values) + 1), True, key=could_hold) :]
    slopes = np.zeros(len(values))
    slopes[listed] = 1 - 2 * values[listed]
    return np.append(slopes, values[listed].sum() - 1)
