"""The one check of a point, for the search and for ``drccp check`` (see spec/search.md)."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir.rows import term_sizes
from drccp_ir.model.curves import Cone
from drccp_ir.model.instance import Instance
from drccp_ir.tolerances import CERTAIN_ROW_FACTOR, CONE_FACTOR, ROUNDING, SNAP_DISTANCES


class Fault(NamedTuple):
    kind: Literal["bounds", "integrality", "rows", "thresholds", "cones", "requirements"]
    indices: Array


def faults(instance: Instance, x: Array, tolerance: float = ROUNDING) -> Iterator[Fault]:
    """What x fails, cheapest test first. Every tolerance is a share of the size of the terms at x."""
    for kind, failed in _tests(instance, x, tolerance):
        if len(failed):
            yield Fault(kind, failed)


def is_feasible(instance: Instance, x: Array, tolerance: float = ROUNDING) -> bool:
    return next(faults(instance, x, tolerance), None) is None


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


def _tests(instance: Instance, x: Array, tolerance: float) -> Iterator[Fault]:
    own = len(instance.names)  # lifted columns follow from these, and their bounds are only implied
    inside = np.isfinite(x) & (x >= instance.lower) & (x <= instance.upper)
    yield Fault("bounds", np.flatnonzero(~inside[:own]))
    yield Fault("integrality", np.flatnonzero(instance.integer & (x != np.round(x))))
    rows, thresholds = instance.rows, instance.thresholds
    if len(rows):
        allowed = max(tolerance, CERTAIN_ROW_FACTOR * ROUNDING) * term_sizes(rows, x)
        yield Fault("rows", np.flatnonzero(rows.violation(x) > allowed))
    if len(thresholds):
        yield Fault("thresholds", np.flatnonzero(thresholds.violation(x) > tolerance * term_sizes(thresholds, x)))
    if instance.cones:
        share = max(tolerance, CONE_FACTOR * ROUNDING)
        yield Fault("cones", np.flatnonzero([not _in_cone(cone, x[:own], share) for cone in instance.cones]))
    for index in instance.requirements_in_doubt(x):
        if not instance.requirements[index].contains(x, tolerance):
            yield Fault("requirements", np.array([index]))


def _in_cone(cone: Cone, x: Array, share: float) -> bool:
    size = np.linalg.norm(abs(cone.A) @ np.abs(x) + np.abs(cone.a)) + (abs(cone.B) @ np.abs(x))[0] + abs(cone.b)
    return bool(np.linalg.norm(cone.A @ x + cone.a) <= (cone.B @ x)[0] + cone.b + share * size)
