"""Bounds on x that follow from the linear rows and the chance constraints, with no solver."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, least_products, owners, pointers, reduce_segments
from drccp_ir.errors import MissingBoundsError
from drccp_ir.ir import Rows
from drccp_ir.model.instance import Instance
from drccp_ir.passes.slacks import quantiles
from drccp_ir.risk.intervals import sample_slices
from drccp_ir.risk.sets import Requirement

_ROUNDS = 8
_CHEAP = 500_000  # coefficients; past this, samples are searched only for bounds that are missing
Box = tuple[Array, Array]


def propagate(instance: Instance) -> Instance:
    """The same feasible set in a box that is as small as interval arithmetic can show."""
    for _ in range(_ROUNDS):
        before = instance
        instance = with_box(instance, *_from_rows(instance.rows, instance.lower, instance.upper))
        for requirement in instance.requirements:
            cheap = requirement.form.term_pattern.nnz * requirement.form.sample_count <= _CHEAP
            if cheap or unbounded(instance).any():
                instance = with_box(instance, *_from_samples(requirement, instance.lower, instance.upper))
        if np.allclose(np.r_[instance.lower, instance.upper], np.r_[before.lower, before.upper], rtol=0.01, atol=0):
            break
    return instance


def propagate_missing(instance: Instance) -> Instance:
    """Only the infinite bounds replaced, as the paper's model takes its box as given."""
    if np.isfinite(instance.upper - instance.lower).all():
        return instance
    tight = propagate(instance)
    lower = np.where(np.isinf(instance.lower), tight.lower, instance.lower)
    return replace(instance, lower=lower, upper=np.where(np.isinf(instance.upper), tight.upper, instance.upper))


def with_box(instance: Instance, lower: Array, upper: Array) -> Instance:
    """Intersect the box with proved bounds.

    Crossed bounds prove that no point is feasible. Any box then keeps the (empty) set, so one point serves.
    """
    lower, upper = np.maximum(instance.lower, lower), np.minimum(instance.upper, upper)
    lower = np.where(instance.integer, np.ceil(lower - 1e-6), lower) + 0.0
    upper = np.where(instance.integer, np.floor(upper + 1e-6), upper)
    if (lower > upper).any():
        lower = upper = np.clip(0.0, instance.lower, instance.upper)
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
            needed[side, terms.variable[grows(terms.weights, 0).any(axis=1)]] = True
            needed[side, terms.certain.indices[grows(terms.certain.data, 0)]] = True
        needed[:, form.A.indices] |= requirement.transport > 0
    return needed & missing


def require_bounds(instance: Instance, lacking: Array) -> None:
    names = [
        f"{instance.names[index]} ({' and '.join(np.array(['lower', 'upper'])[lacking[:, index]])})"
        for index in np.flatnonzero(lacking.any(axis=0))
    ]
    if names:
        listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
        raise MissingBoundsError(
            f"bounds: this method needs finite bounds, and none could be proved for {listed}. "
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
    form, discards = requirement.form, requirement.most_discards
    terms, certain = form.terms, form.terms.certain
    if form.constant_gradients:
        constants = quantiles(form, discards)[:, None]
        low, high = _implied(certain.indptr, certain.indices, certain.data[:, None], constants, lower, upper)
        return low[:, 0], high[:, 0]
    order = np.argsort(np.r_[owners(terms.pointer), owners(certain.indptr)], kind="stable")
    used, variable = np.unique(np.r_[terms.variable, certain.indices][order], return_inverse=True)
    lows, highs = np.empty((2, len(used), form.sample_count))
    for part in sample_slices(form):
        weights = terms.weights[:, part]
        coefficients = np.vstack([weights, np.broadcast_to(certain.data[:, None], (certain.nnz, weights.shape[1]))])
        rows = terms.pointer + certain.indptr, variable, coefficients[order], terms.constants[:, part]
        lows[:, part], highs[:, part] = _implied(*rows, lower[used], upper[used])
    lower, upper = lower.copy(), upper.copy()
    lower[used] = -np.partition(-lows, discards, axis=1)[:, discards]
    upper[used] = np.partition(highs, discards, axis=1)[:, discards]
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
    # What the other terms can give at best, widened by more than the sum can have rounded.
    others = (constants + total + 1e-12 * (np.abs(constants) + size))[row] - most
    usable = (endless_count[row] == endless) & (coefficients != 0)
    limit = -others / np.where(usable, coefficients, 1.0)
    order, by_variable = (np.argsort(variable, kind="stable"), pointers(np.bincount(variable, minlength=len(lower))))
    low = np.where(usable & (coefficients > 0), limit, -np.inf)[order]
    high = np.where(usable & (coefficients < 0), limit, np.inf)[order]
    return reduce_segments(np.maximum, low, by_variable, -np.inf), reduce_segments(
        np.minimum, high, by_variable, np.inf
    )
