"""Many small LPs over one polytope at once, with bounds that are valid whatever the arithmetic did.

Tightening needs thousands of LPs that differ only in their objective, and a solver spends more time
being called than solving them. Here they run side by side through a dual simplex in numpy. Its
multipliers are then put into the Lagrangian bound, which holds for any non-negative multipliers.
"""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.search.dense.dual_simplex import Bases, Step, corner_bases, cube_faces
from drccp_ir.tolerances import BATCH_FEASIBILITY, SINGLE_PIVOT, SUM_ERROR

_STEPS_PER_VARIABLE, _SPARE_STEPS = 6, 20  # an LP that takes more is cycling, and keeps the bound that it has
_WORTH_SETTING_ASIDE = 0.25  # the share of finished LPs at which copying the others costs less than carrying them
_LONG_STEP = 1e4  # along a dual ray; as long as single precision allows
_OUT_OF_REACH = 1e6  # a side beyond this cannot bind in the unit cube
_NUMBERS_AT_A_TIME = 400_000  # of basis inverses, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Maxima:
    bounds: Array  # at least each maximum; −∞ for all if the polytope is empty
    points: Array  # approximate maximisers
    usage: Array  # for how many of the directions each row binds


def maximise(directions: Array, matrix: Array, limits: Array, lower: Array, upper: Array) -> Maxima:
    """Bound max direction·x over matrix·x ≤ limits in a finite box, for each line of ``directions``."""
    width = upper - lower
    rows, costs = matrix * width, directions * width
    # Rounding in the shift is covered by widening each row a little.
    sides = limits - matrix @ lower + SUM_ERROR * (np.abs(limits) + np.abs(matrix) @ (np.abs(lower) + width))
    row_sizes, cost_sizes = (np.linalg.norm(part, axis=1) for part in (rows, costs))
    flat_and_false = ((row_sizes == 0) & (sides < 0)).any()
    row_sizes[row_sizes == 0], cost_sizes[cost_sizes == 0] = 1.0, 1.0
    rows, sides, costs = rows / row_sizes[:, None], sides / row_sizes, costs / cost_sizes[:, None]

    step = max(1, _NUMBERS_AT_A_TIME // len(lower) ** 2)
    with np.errstate(all="ignore"):
        parts = [_dual_simplex(costs[start : start + step], rows, sides) for start in range(0, len(costs), step)]
    multipliers, points = (np.nan_to_num(np.vstack(part).astype(float), posinf=0.0, neginf=0.0) for part in zip(*parts))
    multipliers = np.maximum(multipliers, 0.0)
    bounds = multipliers @ sides + np.maximum(costs - multipliers @ rows, 0.0).sum(axis=1)
    bounds += SUM_ERROR * (1 + multipliers @ (1 + np.abs(sides))) * len(lower)
    empty = flat_and_false or (bounds < np.minimum(costs, 0.0).sum(axis=1)).any()
    bounds = np.minimum(bounds, np.maximum(costs, 0.0).sum(axis=1)) * cost_sizes + directions @ lower
    return Maxima(
        np.full_like(bounds, -np.inf) if empty else bounds,
        lower + width * np.clip(points, 0, 1),
        (multipliers > 0).sum(axis=0),
    )


def _dual_simplex(costs: Array, rows: Array, limits: Array) -> tuple[Array, Array]:
    """The rows' multipliers and the maximisers over the unit cube, in single precision."""
    count, size = costs.shape
    faces = np.vstack([cube_faces(size), np.c_[-rows, np.minimum(limits, _OUT_OF_REACH)]]).astype(np.float32)
    normals, constants = np.ascontiguousarray(faces[:, :-1]), faces[:, -1]
    all_multipliers = np.zeros((count, len(faces)), np.float32)
    all_points = np.zeros((count, size), np.float32)
    (bases, members), unsolved = corner_bases(-costs.astype(np.float32)), np.arange(count)
    for steps_left in range(_STEPS_PER_VARIABLE * size + _SPARE_STEPS, -1, -1):
        values = bases.points @ normals.T + constants
        entering = values.argmin(axis=1)
        violations = -values[np.arange(len(entering)), entering]
        step = bases.ratio_test(normals[entering], SINGLE_PIVOT)
        solved = ~(violations > BATCH_FEASIBILITY) | (steps_left == 0)
        empty = ~solved & ~np.isfinite(step.length)
        done = solved | empty
        if empty.any() or done.mean() >= _WORTH_SETTING_ASIDE:
            # With no face to leave, the polytope is empty, and a long step along the ray shows it.
            bases.multipliers[empty] -= _LONG_STEP * step.rates[empty]
            all_multipliers[unsolved[done, None], members[done]] = bases.multipliers[done]
            all_multipliers[unsolved[empty], entering[empty]] += _LONG_STEP
            all_points[unsolved[done]] = bases.points[done]
            if done.all():
                break
            bases, step = bases.take(~done), step.take(~done)
            unsolved = unsolved[~done]
            members = members[~done]
            entering = entering[~done]
            violations = violations[~done]
            done = done[~done]
        _stand_still(bases, step, violations, done)
        bases.pivot(step, violations)
        members[~done, step.leaving[~done]] = entering[~done]
    return all_multipliers[:, 2 * size :], all_points


def _stand_still(bases: Bases, step: Step, violations: Array, done: Array) -> None:
    """Make the step of each finished LP one in which its first face replaces itself."""
    step.rates[done], step.leaving[done], violations[done] = 0.0, 0, 0.0
    step.rates[done, 0], step.length[done] = 1.0, bases.multipliers[done, 0]
