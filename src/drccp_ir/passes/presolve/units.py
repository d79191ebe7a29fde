"""The size that each variable is likely to have, from the data alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from drccp_ir.arrays import Array, Sparse, csr, largest_in_groups, largest_in_lines, owners, stacked_matrices
from drccp_ir.model.cone_rows import ConeRows
from drccp_ir.model.instance import Instance
from drccp_ir.passes.presolve.bounds import propagate_rows
from drccp_ir.tolerances import CHECK_ROOM, ROUNDED_ZERO

# How much each kind of number says about a size. A bound, the side of an inequality and a coefficient of an integer
# are often chosen to be out of reach, while a chance row is there because it binds.
_CHANCE, _COEFFICIENT, _SIDE, _LOOSE, _COST = 3.0, 1.0, 0.3, 0.02, 0.005
_MINOR = 1e-4  # a small term of a variable that has a large one elsewhere; it only links what nothing else does
_ANCHOR = 1e-7  # draws a variable that nothing else places towards the size 1
_ALIKE = 32.0  # coefficients within this factor count as equal, or sizes would drift along a chain of equalities
_NOISE = 10 * ROUNDED_ZERO  # a number this far below its neighbours says nothing
_REWEIGHTINGS = 4
_AGREEMENT = 2.0  # bits; a number that is further off counts for less, which makes the fit a median, not a mean
_FIT_ACCURACY, _MOST_ITERATIONS = 1e-6, 60
_DENSE_FIT = 200  # unknowns, up to which the fit is solved directly


@dataclass(frozen=True, eq=False)
class _Evidence:
    """Rows whose terms are likely to be alike, with their weights, and their sides with theirs."""

    matrix: Sparse
    weights: Array | float
    sides: Array | float = 0.0
    side_weights: Array | float = 0.0
    forcing: Array | bool = False  # whether the side keeps the row's activity away from 0


def natural_sizes(instance: Instance) -> Array:
    """Sizes at which the large terms of each row are alike.

    In logarithms this is a least-squares fit: coefficient + size of the variable ≈ size of the row.
    """
    count = len(instance.cost)
    if instance.integer.all():
        return np.ones(count)
    evidence = _evidence(instance)
    matrix, total = evidence.matrix, count + evidence.matrix.shape[0]
    row, column = count + owners(matrix.indptr), matrix.indices
    whole, row_weights = instance.integer[column], np.asarray(evidence.weights)[row - count]
    coefficients, weights = _leading_terms(
        np.abs(matrix.data[~whole]), row[~whole], column[~whole], row_weights[~whole]
    )
    lower, upper = propagate_rows(instance)
    nearest = np.maximum(np.maximum(lower, -upper), 0.0)
    largest = np.maximum(np.abs(lower), np.abs(upper))
    # Each variable has one number of its own, its bound, and each row its side.
    numbers = np.r_[np.where(np.isfinite(largest), largest, 0.0), evidence.sides]
    as_sizes = numbers / np.r_[np.ones(count), np.where((top := largest_in_lines(matrix)) > 0, top, np.inf)]
    forced = np.r_[nearest, as_sizes[count:] * evidence.forcing]
    linked = weights >= _LOOSE
    noise = _noise_levels(row[~whole][linked], column[~whole][linked], as_sizes, forced)
    placed = np.flatnonzero((as_sizes > noise) | ((as_sizes == 0) & (numbers > 0)))
    equations: list[tuple[tuple[Array, ...], tuple[float, ...], Array, Array]] = [
        ((row[~whole], column[~whole]), (1, -1), np.log2(coefficients), weights),
        ((placed,), (1,), np.log2(numbers[placed]), np.r_[np.full(count, _LOOSE), evidence.side_weights][placed]),
        # An integer has the size 1, so its coefficient speaks of its row alone, as a side does.
        ((row[whole],), (1,), np.log2(np.abs(matrix.data[whole])), np.minimum(row_weights[whole], _LOOSE)),
    ]
    if instance.cones:  # the last rows are each rotated cone's p, q and members, and p·q ≈ ‖w‖²
        places = np.arange(total - 3 * instance.cones.is_rotated.sum(), total).reshape(3, -1)
        equations.append((tuple(places), (0.5, 0.5, -1), np.zeros(places.shape[1]), np.ones(places.shape[1])))
    sizes = np.exp2(_fit(total, equations)[:count])
    # Rows that force a variable to 0 leave it a bound that is only their rounding.
    is_real = (largest > noise[:count]) & (
        (largest > CHECK_ROOM * sizes) | (largest == np.maximum(-instance.lower, instance.upper))
    )
    sizes = np.clip(sizes, nearest, np.where(is_real, largest, np.inf))
    return np.where(instance.integer, 1.0, sizes)


def measured_sizes(instance: Instance, sizes: Array, x: Array) -> Array:
    """The sizes as a point shows them. A variable that is nearly zero there keeps its likely one."""
    x = np.abs(x)
    shown = x > _MINOR**2 * np.minimum(sizes, x.max())
    return np.where(instance.integer, 1.0, np.where(shown, np.maximum(x, _MINOR * np.minimum(sizes, x.max())), sizes))


def _leading_terms(sizes: Array, row: Array, column: Array, weights: Array) -> tuple[Array, Array]:
    """The coefficients with those near their row's largest made equal to it, and their weights.

    A row may hold small terms, and a variable may be small in some rows. Neither is a reason to change a size.
    """
    largest = largest_in_groups(sizes, row)[row]
    shares, is_firm = sizes / largest, (weights >= _LOOSE) & (np.bincount(row)[row] > 1)
    best = largest_in_groups(shares * is_firm, column)[column]
    leads = shares * _ALIKE >= np.where(best * _ALIKE >= 1, 1.0, best)
    runner_up = largest_in_groups(shares * ~leads, row)[row]
    leads |= (np.bincount(row, leads)[row] == 1) & (shares == runner_up) & (shares > _NOISE)
    return np.where(shares * _ALIKE >= 1, largest, sizes), np.where(leads, weights, _MINOR * (shares > _NOISE))


def _noise_levels(row: Array, column: Array, as_sizes: Array, forced: Array) -> Array:
    """For each variable and row, the size below which its number is only rounding beside those that it is linked to.

    Loose bounds are no such neighbours, so a model may live at 1e-12 within bounds of 1e6.
    """
    links = sparse.coo_array((np.ones(len(row)), (row, column)), (len(forced), len(forced)))
    part = connected_components(links, directed=False)[1]
    neighbours = np.maximum(largest_in_groups(forced, part), np.minimum(largest_in_groups(as_sizes, part), 1.0))
    return np.maximum(_NOISE * neighbours[part], ROUNDED_ZERO * min(as_sizes.max(), 1.0))


def _evidence(instance: Instance) -> _Evidence:
    parts = []
    for rows, weight in ((instance.rows, _COEFFICIENT), (instance.thresholds, _CHANCE)):
        ends = np.abs([rows.lower, rows.upper])
        ends[ends < _NOISE * np.minimum(np.where(np.isfinite(ends), ends, 0.0).max(axis=0), 1.0)] = 0.0
        sides = np.where(ends > 0, ends, np.inf).min(axis=0)
        firm, forcing = (rows.lower == rows.upper) | (weight == _CHANCE), (rows.lower > 0) | (rows.upper < 0)
        sides = np.where(np.isfinite(sides), sides, 0.0)
        parts.append(_Evidence(rows.matrix(len(instance.cost)), weight, sides, np.where(firm, weight, _SIDE), forcing))
    for requirement in instance.requirements:
        by_variable, constants = requirement.form.mean_sizes
        parts.append(_Evidence(by_variable, _CHANCE, constants, _CHANCE, requirement.form.constants.max(axis=1) < 0))
    for loss in instance.losses:  # a loss is about as large as its pieces
        by_variable, constants = loss.form.mean_sizes
        count = len(constants)
        own = csr(np.ones(count), np.full(count, loss.column), np.arange(count + 1), len(instance.cost))
        parts.append(_Evidence(sparse.csr_array(by_variable + own), _COEFFICIENT, constants, _COEFFICIENT))
    parts.append(_Evidence(sparse.csr_array(instance.cost[None]), _COST))
    if instance.curvature is not None:
        # The squares are alike, and a variable's square costs as much as the variable does.
        diagonal, pull = instance.curvature.matrix.diagonal(), np.abs(instance.cost)
        parts.append(_Evidence(sparse.csr_array(np.sqrt(diagonal)[None]), _COST))
        pulled = np.flatnonzero((diagonal > 0) & (pull > 0))
        own = csr(diagonal[pulled], pulled, np.arange(len(pulled) + 1), len(pull))
        parts.append(_Evidence(own, _LOOSE, pull[pulled], _LOOSE))
    if instance.cones:
        parts += _cone_evidence(instance.cones)
    matrix = stacked_matrices([part.matrix for part in parts], len(instance.cost))
    matrix.eliminate_zeros()
    fields = (
        np.concatenate([np.broadcast_to(getattr(part, name), part.matrix.shape[0]) for part in parts])
        for name in ("weights", "sides", "side_weights", "forcing")
    )
    return _Evidence(matrix, *fields)


def _cone_evidence(cones: ConeRows) -> list[_Evidence]:
    """A plain cone as one row, and a rotated one as three."""
    count, sizes, shifts = len(cones), abs(cones.matrix), np.abs(cones.shifts)
    adder = csr(np.ones(cones.pointer[-1]), 2 * count + np.arange(cones.pointer[-1]), cones.pointer, len(shifts))
    members, constants = sparse.csr_array(adder @ sizes), adder @ shifts
    plain, rotated = np.flatnonzero(~cones.is_rotated), np.flatnonzero(cones.is_rotated)
    lines = [(sizes[plain] + members[plain], shifts[plain] + constants[plain])]
    lines += [(sizes[each], shifts[each]) for each in (rotated, count + rotated)]
    lines.append((members[rotated], constants[rotated]))
    # A line that holds only a constant has that size for certain.
    return [
        _Evidence(matrix, _COEFFICIENT, sides, np.where(np.diff(matrix.indptr), _SIDE, _CHANCE))
        for matrix, sides in lines
    ]


def _fit(size: int, equations: list[tuple[tuple[Array, ...], tuple[float, ...], Array, Array]]) -> Array:
    """v with Σ factor·v[place] ≈ target, for each group (places, factors, targets, weights) of equations."""
    groups = [
        csr(
            np.tile(np.array(factors, float), len(targets)),
            np.column_stack(places).ravel(),
            len(factors) * np.arange(len(targets) + 1),
            size,
        )
        for places, factors, targets, _ in equations
    ]
    design = stacked_matrices(groups, size)
    targets, trust = (np.concatenate([each[at] for each in equations]) for at in (2, 3))
    back, fitted, weights = sparse.csr_array(design.T), np.zeros(size), trust
    for _ in range(_REWEIGHTINGS):
        weighted = csr(back.data * weights[back.indices], back.indices, back.indptr, len(targets))
        normal, pull = weighted @ design + _ANCHOR * sparse.eye_array(size), weighted @ targets
        if size <= _DENSE_FIT:
            fitted = np.linalg.solve(normal.toarray(), pull)
        else:
            jacobi = sparse.diags_array(1 / normal.diagonal())
            fitted = cg(normal, pull, fitted, rtol=_FIT_ACCURACY, maxiter=_MOST_ITERATIONS, M=jacobi)[0]
        misses = np.abs(design @ fitted - targets)
        if misses[trust >= _COST].max(initial=0.0) <= 2 * _AGREEMENT:
            break
        weights = trust / np.maximum(misses / _AGREEMENT, 1.0)
    return fitted
