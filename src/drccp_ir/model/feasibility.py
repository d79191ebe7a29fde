"""The one check of a point, for the search and for ``drccp check`` (see spec/search.md)."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from drccp_ir.arrays import Array, owners, reduce_segments
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import term_sizes
from drccp_ir.model.instance import Instance
from drccp_ir.tolerances import (
    CERTAIN_ROW_FACTOR,
    CONE_FACTOR,
    LAST_BITS,
    RAY_ERROR,
    ROUNDING,
    SNAP_DISTANCES,
    SUM_ERROR,
    WIDEST_TERMS,
)

_RAY_STEPS = 1e3, 1e6, 1e9, 1e12  # times the point's own size; a convex piece that holds these holds the ray


class Fault(NamedTuple):
    kind: Literal["bounds", "integrality", "rows", "thresholds", "cones", "requirements"]
    indices: Array


def faults(instance: Instance, x: Array, tolerance: float = ROUNDING, sizes: Array | None = None) -> Iterator[Fault]:
    """What x fails, cheapest test first. Every tolerance is a share of the size of the terms at x.

    Given the variables' likely ``sizes``, a certain row may also miss by what rounding leaves of terms that large.
    """
    for kind, failed in _tests(instance, x, tolerance, np.zeros(len(x)) if sizes is None else sizes):
        if len(failed):
            yield Fault(kind, failed)


def is_feasible(instance: Instance, x: Array, tolerance: float = ROUNDING, sizes: Array | None = None) -> bool:
    return next(faults(instance, x, tolerance, sizes), None) is None


def allowances(rows: Rows, x: Array, integer: Array, share: float, sizes: Array) -> Array:
    """By how much each row may miss: a share of its terms, of which none counts for much more than the least."""
    coefficients, row, whole = np.abs(rows.values), owners(rows.indptr), integer[rows.indices]
    terms, likely = coefficients * np.abs(x)[rows.indices], coefficients * sizes[rows.indices]
    reach = np.maximum(terms, np.where(whole, coefficients, likely))
    sides = np.abs([rows.lower, rows.upper])
    least = reduce_segments(np.minimum, np.where(reach > 0, reach, np.inf), rows.indptr, np.inf)
    least = np.minimum(least, np.where(sides > 0, sides, np.inf).min(axis=0))
    rounding = np.where(whole, LAST_BITS * terms, min(SUM_ERROR, share) * (terms + likely))
    return reduce_segments(np.add, share * np.minimum(terms, WIDEST_TERMS * least[row]) + rounding, rows.indptr)


def is_improving_ray(instance: Instance, x: Array, ray: Array) -> bool:
    """Whether the objective falls for ever from the feasible point x along the ray, over the user's own variables."""
    own, ray = len(instance.names), ray.copy()
    for loss in instance.losses:
        ray[loss.column] = loss.rate_along(ray[: loss.form.variable_count])
    if instance.lifting is not None:
        step = np.r_[ray[:own], instance.lifting.matrix @ ray[:own]]
        ray = np.pad(step, (0, len(x) - len(step)))
    hessian = instance.hessian
    if hessian is not None and (np.abs(hessian @ ray[:own]) > RAY_ERROR * (abs(hessian) @ np.abs(ray[:own]))).any():
        return False
    if not instance.cost @ ray < -RAY_ERROR * np.abs(instance.cost) @ np.abs(ray):
        return False
    if (((ray < 0) & np.isfinite(instance.lower)) | ((ray > 0) & np.isfinite(instance.upper)))[:own].any():
        return False
    rows = instance.linear_rows
    rates, allowed = rows.activity(ray), RAY_ERROR * term_sizes(rows, ray)
    if ((rates < -allowed) & np.isfinite(rows.lower)).any() or ((rates > allowed) & np.isfinite(rows.upper)).any():
        return False
    if cones := instance.cones:
        errors = SUM_ERROR * (abs(cones.matrix) @ np.abs(ray[:own]))
        if cones.outside(cones.matrix @ ray[:own], errors, RAY_ERROR).any():
            return False
    unit = max(np.abs(x).max(), 1.0) / np.abs(ray).max()
    return all(each.contains(x + step * unit * ray, RAY_ERROR) for each in instance.requirements for step in _RAY_STEPS)


def tidied(instance: Instance, x: Array, units: Array | float = 1.0, reach: float = 0.0) -> Iterator[Array]:
    """Points that x may stand for: within its bounds and integral, with more or less noise around zero removed.

    Noise is measured in ``units``, and ``reach`` is one more distance to try.
    """
    plain = np.clip(np.where(instance.integer, np.round(x), x), instance.lower, instance.upper) + 0.0
    targets = np.array([np.clip(0.0, instance.lower, instance.upper), instance.lower, instance.upper])
    nearest, previous = np.choose(np.abs(plain - targets).argmin(axis=0), targets), None
    for distance in (SNAP_DISTANCES[0], 0.0, *SNAP_DISTANCES[1:], reach):
        snapped = np.where(np.abs(plain - nearest) <= distance * units, nearest, plain)
        if previous is None or (snapped != previous).any():
            yield instance.completed(snapped)
        previous = snapped


def _tests(instance: Instance, x: Array, tolerance: float, sizes: Array) -> Iterator[Fault]:
    own = len(instance.names)  # lifted columns follow from these, and their bounds are only implied
    inside = np.isfinite(x) & (x >= instance.lower) & (x <= instance.upper)
    yield Fault("bounds", np.flatnonzero(~inside[:own]))
    yield Fault("integrality", np.flatnonzero(instance.integer & (x != np.round(x))))
    certain_share = max(tolerance, CERTAIN_ROW_FACTOR * ROUNDING)
    yield Fault("rows", _missed(instance.rows, x, instance.integer, certain_share, sizes))
    yield Fault("thresholds", _missed(instance.thresholds, x, instance.integer, tolerance, np.zeros(len(x))))
    if cones := instance.cones:
        terms = abs(cones.matrix) @ (np.abs(x) + sizes)[:own] + np.abs(cones.shifts)
        lines, share = cones.matrix @ x[:own] + cones.shifts, max(tolerance, CONE_FACTOR * ROUNDING)
        # A file's rounded numbers come with a coarser tolerance, which then covers the lines too.
        errors = (SUM_ERROR + max(tolerance - ROUNDING, 0.0)) * terms
        yield Fault("cones", np.flatnonzero(cones.outside(lines, errors, share)))
    for index in instance.requirements_in_doubt(x):
        if not instance.requirements[index].contains(x, tolerance):
            yield Fault("requirements", np.array([index]))


def _missed(rows: Rows, x: Array, integer: Array, share: float, sizes: Array) -> Array:
    violation = rows.violation(x)
    doubtful = np.flatnonzero(violation > 0)
    if not len(doubtful):
        return doubtful
    return doubtful[violation[doubtful] > allowances(rows.take(doubtful), x, integer, share, sizes)]
