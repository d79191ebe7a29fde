"""The size that each variable is likely to have, from the data alone."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from drccp_ir.arrays import Array, Sparse, owners, stacked_matrices
from drccp_ir.model.instance import Instance
from drccp_ir.passes.bounds import propagate_rows

# How much each kind of number says about a size. A bound, the side of an inequality and a coefficient of an integer
# are often chosen to be out of reach, while a chance row is there because it binds.
_CHANCE, _COEFFICIENT, _SIDE, _LOOSE, _COST = 3.0, 1.0, 0.3, 0.02, 0.005
_ANCHOR = 1e-7  # draws a variable that nothing else places towards the size 1
_REWEIGHTINGS = 4
_AGREEMENT = 2.0  # bits; a number that is further off counts for less, which makes the fit a median, not a mean
_FIT_ACCURACY, _MOST_ITERATIONS = 1e-6, 60


def natural_sizes(instance: Instance) -> Array:
    """Sizes at which the terms of each row are alike. Rescaling a variable rescales its size, and a row changes none.

    In logarithms this is a least-squares fit: coefficient + size of the variable ≈ size of the row.
    """
    count, (lower, upper) = len(instance.cost), propagate_rows(instance)
    largest = np.maximum(np.abs(lower), np.abs(upper))
    if instance.integer.all():
        return np.ones(count)
    matrix, row_weights, sides, side_weights = _evidence(instance)
    row, column, logs = owners(matrix.indptr), matrix.indices, np.log2(np.abs(matrix.data))
    whole, has_side = instance.integer[column], sides > 0
    bounded = np.flatnonzero(np.isfinite(largest) & (largest > 0))
    # An integer has the size 1, so its coefficient speaks of its row alone, as a side does.
    single = np.r_[count + row[whole], count + np.flatnonzero(has_side), bounded]
    targets = np.r_[logs[whole], np.log2(sides[has_side]), np.log2(largest[bounded])]
    trust = np.r_[np.minimum(row_weights[row[whole]], _LOOSE), side_weights[has_side], np.full(len(bounded), _LOOSE)]
    pairs = column[~whole], count + row[~whole], logs[~whole], row_weights[row[~whole]]
    sizes = np.exp2(_fit(count + len(sides), pairs, (single, targets, trust))[:count])
    nearest = np.maximum(np.maximum(lower, -upper), 0.0)
    sizes = np.clip(sizes, nearest, np.where(largest > 0, largest, np.inf))
    return np.where(instance.integer, 1.0, sizes)


def _evidence(instance: Instance) -> tuple[Sparse, Array, Array, Array]:
    """All rows as one matrix, with each one's weight, the size of its constant, and that constant's weight."""
    count, parts = len(instance.cost), list[tuple[Sparse, float, Array, Array | float]]()
    for rows, weight in ((instance.rows, _COEFFICIENT), (instance.thresholds, _CHANCE)):
        ends = np.abs([rows.lower, rows.upper])
        sides = np.where(ends > 0, ends, np.inf).min(axis=0)
        firm = (rows.lower == rows.upper) | (weight == _CHANCE)
        parts.append(
            (rows.matrix(count), weight, np.where(np.isfinite(sides), sides, 0.0), np.where(firm, weight, _SIDE))
        )
    for requirement in instance.requirements:
        by_variable, constants = requirement.form.mean_sizes
        parts.append((by_variable, _CHANCE, constants, _CHANCE))
    for cone in instance.cones:
        sizes = sparse.csr_array((abs(cone.A).sum(axis=0) + abs(cone.B).sum(axis=0))[None])
        parts.append((sizes, _COEFFICIENT, np.array([np.abs(cone.a).sum() + abs(cone.b)]), _SIDE))
    parts.append((sparse.csr_array(instance.cost[None]), _COST, np.zeros(1), 0.0))
    if instance.root is not None:  # where a variable's square costs as much as the variable does
        curvature = instance.root.power(2).sum(axis=0)
        parts.append((sparse.diags_array(curvature, format="csr"), _LOOSE, np.abs(instance.cost), _LOOSE))
    matrix = stacked_matrices([part[0] for part in parts], count)
    matrix.eliminate_zeros()
    weights, sides, side_weights = (
        np.concatenate([np.broadcast_to(part[at], part[0].shape[0]) for part in parts]) for at in (1, 2, 3)
    )
    return matrix, weights, sides, side_weights


def _fit(size: int, pairs: tuple[Array, Array, Array, Array], singles: tuple[Array, Array, Array]) -> Array:
    """v with v[row] − v[column] ≈ log for each pair, and v[place] ≈ target for each single."""
    (column, row, logs, pair_trust), (place, targets, single_trust) = pairs, singles
    fitted, pair_weights, single_weights = np.zeros(size), pair_trust, single_trust
    for _ in range(_REWEIGHTINGS):
        links = sparse.coo_array((pair_weights, (row, column)), (size, size))
        back = links.T
        linked = np.bincount(row, pair_weights, size) + np.bincount(column, pair_weights, size)
        diagonal = linked + np.bincount(place, single_weights, size) + _ANCHOR
        by_pairs = np.bincount(row, pair_weights * logs, size) - np.bincount(column, pair_weights * logs, size)
        pull = by_pairs + np.bincount(place, single_weights * targets, size)
        normal = LinearOperator((size, size), lambda v, d=diagonal, a=links, b=back: d * v - a @ v - b @ v, dtype=float)
        jacobi = LinearOperator((size, size), lambda v, d=diagonal: v / d, dtype=float)
        fitted = cg(normal, pull, fitted, rtol=_FIT_ACCURACY, maxiter=_MOST_ITERATIONS, M=jacobi)[0]
        pair_misses, single_misses = np.abs(fitted[row] - fitted[column] - logs), np.abs(fitted[place] - targets)
        if max(pair_misses.max(initial=0.0), single_misses.max(initial=0.0)) <= 2 * _AGREEMENT:
            break
        pair_weights = pair_trust / np.maximum(pair_misses / _AGREEMENT, 1.0)
        single_weights = single_trust / np.maximum(single_misses / _AGREEMENT, 1.0)
    return fitted
