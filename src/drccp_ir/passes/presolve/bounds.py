"""Bounds on x that follow from the linear rows and the chance constraints, with no solver."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, least_products, owners, pointers, reduce_segments
from drccp_ir.errors import MissingBoundsError, listed
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import rows_from_matrix, stack
from drccp_ir.model.instance import Instance
from drccp_ir.risk.intervals import sample_slices
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import INTEGRAL, LP_ROOM, SUM_ERROR

_ROUNDS = 8  # bounds can creep towards a limit for ever
_WORTH_A_ROUND = 0.01  # the share by which some bound must move
_CHEAP = 500_000  # coefficients; past this, samples are searched only for bounds that are missing
_NUMBERS_PER_CALL = 10_000  # what the overhead of one requirement is worth
Box = tuple[Array, Array]


def propagate(instance: Instance) -> Instance:
    """The same feasible set in a box that is as small as interval arithmetic can show."""
    moving = [each for each in instance.requirements if not each.form.constant_gradients]
    numbers = sum(_NUMBERS_PER_CALL + len(each.form.terms.variable) * each.form.sample_count for each in moving)
    constant = (each for each in instance.requirements if each.form.constant_gradients)
    rows = stack([instance.linear_rows, *(rows_from_matrix(each.form.B, -each.worst[1][:, -1]) for each in constant)])
    for _ in range(_ROUNDS):
        before = instance
        instance = with_box(instance, *_from_rows(rows, instance.lower, instance.upper))
        for requirement in moving:
            if numbers <= _CHEAP or unbounded(replace(instance, requirements=(requirement,))).any():
                instance = with_box(instance, *_from_samples(requirement, instance.lower, instance.upper))
        if np.allclose(
            np.r_[instance.lower, instance.upper], np.r_[before.lower, before.upper], rtol=_WORTH_A_ROUND, atol=0
        ):
            break
    return instance


def propagate_rows(instance: Instance) -> Box:
    """One round over the linear rows alone."""
    narrowed = with_box(instance, *_from_rows(instance.linear_rows, instance.lower, instance.upper))
    return narrowed.lower, narrowed.upper


def propagate_missing(instance: Instance) -> Instance:
    """Only the infinite bounds replaced, as the paper's model takes its box as given."""
    if np.isfinite(instance.upper - instance.lower).all():
        return instance
    tight = propagate(instance)
    lower = np.where(np.isinf(instance.lower), tight.lower, instance.lower)
    return replace(instance, lower=lower, upper=np.where(np.isinf(instance.upper), tight.upper, instance.upper))


def with_box(instance: Instance, lower: Array, upper: Array) -> Instance:
    """Intersect the box with proved bounds.

    Bounds that cross by more than rounding prove that no point is feasible. Any box then keeps the (empty) set, so one
    point serves. Those that only just cross prove nothing, and are left out.
    """
    lower, upper = np.maximum(instance.lower, lower), np.minimum(instance.upper, upper)
    lower = np.where(instance.integer, np.ceil(lower - INTEGRAL), lower) + 0.0
    upper = np.where(instance.integer, np.floor(upper + INTEGRAL), upper)
    if (crossed := lower > upper).any():
        if (lower - upper > LP_ROOM * np.maximum(np.minimum(np.abs(lower), np.abs(upper)), 1.0))[crossed].any():
            lower = upper = np.clip(0.0, instance.lower, instance.upper)
        else:
            lower = np.where(crossed, instance.lower, lower)
            upper = np.where(crossed, instance.upper, upper)
    return replace(instance, lower=lower, upper=upper)


def unbounded(instance: Instance) -> Array:
    """Which lower (first line) and upper (second line) bounds the big-M values need and lack."""
    needed = np.zeros((2, len(instance.cost)), dtype=bool)
    missing = np.isinf([instance.lower, instance.upper])
    for requirement in instance.requirements:
        form = requirement.form
        if requirement.is_convex or form.constant_gradients or not missing.any():
            continue
        terms = form.terms
        for side, grows in enumerate((np.greater, np.less)):
            for part in sample_slices(form):
                needed[side, terms.variable[grows(terms.weights(part), 0).any(axis=1)]] = True
            needed[side, terms.certain.indices[grows(terms.certain.data, 0)]] = True
        needed[:, form.A.indices] |= requirement.budget.transport > 0
    return needed & missing


def require_bounds(instance: Instance, lacking: Array) -> None:
    names = [
        f"{instance.names[index]} ({' and '.join(np.array(['lower', 'upper'])[lacking[:, index]])})"
        for index in np.flatnonzero(lacking.any(axis=0))
    ]
    if names:
        raise MissingBoundsError(
            f"bounds: this method needs finite bounds, and none could be proved for {listed(names)}. "
            "Bound these variables, or use the method 'cvar' or 'robust', which need no bounds."
        )


def _from_rows(rows: Rows, lower: Array, upper: Array) -> Box:
    for sign, side in ((1.0, rows.lower), (-1.0, rows.upper)):
        part = rows.take(np.flatnonzero(np.isfinite(side)))
        constants = -sign * side[np.isfinite(side), None]
        low, high = _implied(part.indptr, part.indices, sign * part.values[:, None], constants, lower, upper)
        lower, upper = np.maximum(lower, low[:, 0]), np.minimum(upper, high[:, 0])
    return lower, upper


def _from_samples(requirement: Requirement, lower: Array, upper: Array) -> Box:
    """A feasible point violates at most k samples, so it obeys the (k + 1)-th tightest of their bounds."""
    form, budget = requirement.form, requirement.budget
    terms, certain = form.terms, form.terms.certain
    order = np.argsort(np.r_[owners(terms.pointer), owners(certain.indptr)], kind="stable")
    used, variable = np.unique(np.r_[terms.variable, certain.indices][order], return_inverse=True)
    lows, highs = np.empty((2, len(used), form.sample_count))
    for part in sample_slices(form):
        weights = terms.weights(part)
        coefficients = np.vstack([weights, np.broadcast_to(certain.data[:, None], (certain.nnz, weights.shape[1]))])
        rows = terms.pointer + certain.indptr, variable, coefficients[order], form.constants[:, part]
        lows[:, part], highs[:, part] = _implied(*rows, lower[used], upper[used])
    lower, upper = lower.copy(), upper.copy()
    lower[used] = -budget.quantile(-lows, requirement.allowance)
    upper[used] = budget.quantile(highs, requirement.allowance)
    return lower, upper


def _implied(pointer: Array, variable: Array, coefficients: Array, constants: Array, lower: Array, upper: Array) -> Box:
    """The bounds that "constants + coefficients·x ≥ 0 in every row" puts on x, once per line of samples."""
    row = owners(pointer)
    most = least_products(coefficients, upper[variable, None], lower[variable, None])
    endless = np.isinf(most)
    most[endless] = 0.0
    total, size, endless_count = (
        reduce_segments(np.add, part, pointer) for part in (most, np.abs(most), endless * 1.0)
    )
    # What the other terms can give at best, widened by more than the sum can have rounded. A term's own size counts
    # too, as it is added and then taken away.
    others = (constants + total + SUM_ERROR * (np.abs(constants) + size))[row] - most
    # With no other term nothing was rounded, and a variable that must be 0 gets that bound, rather than a tiny one.
    is_alone = reduce_segments(np.add, (most != 0) * 1.0, pointer)[row] == (most != 0)
    others = np.where(is_alone, (constants + SUM_ERROR * np.abs(constants))[row], others)
    usable = (endless_count[row] == endless) & (coefficients != 0)
    limit = -others / np.where(usable, coefficients, 1.0)
    order = np.argsort(variable, kind="stable")
    by_variable = pointers(np.bincount(variable, minlength=len(lower)))
    low = np.where(usable & (coefficients > 0), limit, -np.inf)[order]
    high = np.where(usable & (coefficients < 0), limit, np.inf)[order]
    return reduce_segments(np.maximum, low, by_variable, -np.inf), reduce_segments(
        np.minimum, high, by_variable, np.inf
    )
