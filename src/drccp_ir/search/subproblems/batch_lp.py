"""Many small LPs over one polytope at once, with bounds that are valid whatever the arithmetic did.

Tightening needs thousands of LPs that differ only in their objective, and a solver spends more time
being called than solving them. Here they run side by side through a dual simplex in numpy. Its
multipliers are then put into the Lagrangian bound, which holds for any non-negative multipliers.
"""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array

_FEASIBLE = 2e-5
_PIVOT = 1e-4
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
    room = limits - matrix @ lower + 1e-12 * (np.abs(limits) + np.abs(matrix) @ (np.abs(lower) + width))
    row_sizes, cost_sizes = (np.linalg.norm(part, axis=1) for part in (rows, costs))
    flat_and_false = ((row_sizes == 0) & (room < 0)).any()
    row_sizes[row_sizes == 0], cost_sizes[cost_sizes == 0] = 1.0, 1.0
    rows, room, costs = rows / row_sizes[:, None], room / row_sizes, costs / cost_sizes[:, None]

    step = max(1, _NUMBERS_AT_A_TIME // len(lower) ** 2)
    with np.errstate(all="ignore"):
        parts = [_dual_simplex(costs[start : start + step], rows, room) for start in range(0, len(costs), step)]
    multipliers, points = (np.nan_to_num(np.vstack(part).astype(float), posinf=0.0, neginf=0.0) for part in zip(*parts))
    multipliers = np.maximum(multipliers, 0.0)
    bounds = multipliers @ room + np.maximum(costs - multipliers @ rows, 0.0).sum(axis=1)
    bounds += 1e-12 * (1 + multipliers @ (1 + np.abs(room))) * len(lower)
    empty = flat_and_false or (bounds < np.minimum(costs, 0.0).sum(axis=1)).any()
    bounds = np.minimum(bounds, np.maximum(costs, 0.0).sum(axis=1)) * cost_sizes + directions @ lower
    return Maxima(
        np.full_like(bounds, -np.inf) if empty else bounds,
        lower + width * np.clip(points, 0, 1),
        (multipliers > 0).sum(axis=0),
    )


def _dual_simplex(costs: Array, rows: Array, room: Array) -> tuple[Array, Array]:
    """The rows' multipliers and the maximisers over the unit cube, starting at each cost's best corner."""
    count, size = costs.shape
    faces = np.vstack([np.eye(size), -np.eye(size), rows]).astype(np.float32)
    heights = np.concatenate([np.ones(size), np.zeros(size), np.minimum(room, 1e6)]).astype(np.float32)
    all_multipliers, all_points = (np.zeros((count, len(faces)), np.float32), np.zeros((count, size), np.float32))

    open_ones = np.arange(count)
    basis = np.arange(size) + size * (costs <= 0)
    multipliers, points = np.abs(costs).astype(np.float32), (costs > 0).astype(np.float32)
    edges = np.zeros((count, size, size), np.float32)  # edges[p, b] leaves face basis[p, b] and keeps the others
    edges[:, np.arange(size), np.arange(size)] = 2 * points - 1
    last = 6 * size + 20
    for iteration in range(last + 1):
        every = np.arange(len(open_ones))
        excess = points @ faces.T - heights
        entering = excess.argmax(axis=1)
        excess = excess[every, entering]
        rates = (edges @ faces[entering][:, :, None])[:, :, 0]
        ratios = np.where(rates > _PIVOT, multipliers / rates, np.float32(np.inf))
        leaving = ratios.argmin(axis=1)
        steps = ratios[every, leaving]

        solved = ~(excess > _FEASIBLE) | (iteration == last)
        blocked = ~solved & ~np.isfinite(steps)
        done = solved | blocked
        # Setting finished LPs aside copies the rest, so it waits until there are many.
        if blocked.any() or done.mean() >= 0.25:
            # With no face to leave, the polytope is empty, and a long step along the ray shows it.
            multipliers[blocked] -= 1e4 * rates[blocked]
            all_multipliers[open_ones[done, None], basis[done]] = multipliers[done]
            all_multipliers[open_ones[blocked], entering[blocked]] += 1e4
            all_points[open_ones[done]] = points[done]
            if done.all():
                break
            state = (open_ones, basis, multipliers, points, edges, excess, entering, rates, leaving, steps, done)
            open_ones, basis, multipliers, points, edges, excess, entering, rates, leaving, steps, done = (
                part[~done] for part in state
            )
            every = np.arange(len(open_ones))

        rates[done], steps[done], excess[done] = 0.0, 0.0, 0.0
        edge = edges[every, leaving] / np.where(done, np.float32(1), rates[every, leaving])[:, None]
        edges -= np.einsum("pb,pn->pbn", rates, edge)
        edges[every, leaving] = edge
        points -= excess[:, None] * edge
        multipliers -= steps[:, None] * rates
        moving = every[~done]
        multipliers[moving, leaving[moving]], basis[moving, leaving[moving]] = steps[moving], entering[moving]
    return all_multipliers[:, 2 * size :], all_points
