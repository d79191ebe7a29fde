"""Sums of chance rows whose gradient the linear equalities make constant, as for shares that add up to one.

Where every row keeps a sample at some distance, so does a non-negative sum of them. So the sum is one more row of the
same constraint, and it is the only handle on rows whose own norm can be zero.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, csr, owners, pointers, stacked_matrices
from drccp_ir.ir import Program
from drccp_ir.ir.rows import rows_from_matrix
from drccp_ir.model.instance import Instance
from drccp_ir.risk.form import Form
from drccp_ir.risk.intervals import norm_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.risk.structure import comparable
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.lp import Lp
from drccp_ir.tolerances import ON_BOUNDARY, ROUNDING

_MOST_SEEDS = 12  # directions that a sum is sought for; each takes one LP
_MOST_ENTRIES = 2_000_000  # of that LP
_SAME_DIRECTION = 0.999  # a cosine
_SPARSITY_COST = 1e-6  # for each unit of weight, so that rows which cancel are left out


def with_row_sums(search: Search, x: Array) -> Instance:
    """The same set, with the sums that come nearest to binding at x as further rows."""
    instance = search.instance
    changed = [
        each if each.is_convex or each.form.shares_norm else _with_sums(search, each, x)
        for each in instance.requirements
    ]
    same = all(new is old for new, old in zip(changed, instance.requirements))
    return instance if same else replace(instance, requirements=tuple(changed))


def _with_sums(search: Search, requirement: Requirement, x: Array) -> Requirement:
    instance, form = search.instance, requirement.form
    least_norms, norms = norm_range(form, instance.lower, instance.upper)[0], form.norms(x)
    excess = np.maximum(-requirement.least_sides(-form.slack(x), norms), 0.0)  # over each row's own threshold
    rows = np.flatnonzero(least_norms == 0)
    rows = rows[np.diff(form.A.indptr[form.pointer])[rows] > 0]
    if len(rows) < 2 or not norms[rows].any():
        return requirement
    part = form.take_rows(rows)
    equalities, sides = _equalities_within(instance, np.unique(part.A.indices))
    constancy = _constancy(part, equalities)
    if not len(sides) or constancy is None:
        return requirement

    gradients = csr(part.gradient(x), part.coordinate, part.pointer, len(form.samples))
    directions, sums = list[Array](), list[tuple[Array, Array]]()
    nearness = np.where(
        norms[rows] > ON_BOUNDARY * norms.max(), excess[rows] / np.maximum(norms[rows], ROUNDING), np.inf
    )
    for seed in np.argsort(nearness, kind="stable")[: np.isfinite(nearness).sum()]:
        direction = gradients[[seed]].toarray()[0]
        direction /= np.linalg.norm(direction)
        if len(directions) < _MOST_SEEDS and all(direction @ other < _SAME_DIRECTION for other in directions):
            directions.append(direction)
            weights = _weights(search, constancy, gradients @ direction, excess[rows] / norms.max() + _SPARSITY_COST)
            is_new = weights is not None and not any(np.array_equal(weights > 0, old > 0) for old, _ in sums)
            if (
                weights is not None
                and is_new
                and (gradient := _constant_gradient(part, weights, equalities, sides)) is not None
            ):
                sums.append((weights, gradient))
    return replace(requirement, form=_extended(form, part, sums), row_factors=None) if sums else requirement


def _equalities_within(instance: Instance, variables: Array) -> tuple[Sparse, Array]:
    rows = instance.rows
    outside = np.bincount(owners(rows.indptr), ~np.isin(rows.indices, variables), len(rows))
    chosen = rows.take(np.flatnonzero((rows.lower == rows.upper) & (outside == 0)))
    return chosen.matrix(len(instance.cost)), chosen.lower


def _constancy(form: Form, equalities: Sparse) -> Sparse | None:
    """Equations on (weights, multipliers): in each coordinate, the weighted sum's slopes are a sum of equalities."""
    row, used = owners(form.pointer), np.unique(form.A.indices)
    slopes, distinct = form.A[:, used], {}
    order, ends = np.argsort(form.coordinate, kind="stable"), pointers(np.bincount(form.coordinate))
    for entries in (order[start:stop] for start, stop in pairwise(ends)):
        block = slopes[entries].tocoo()
        if block.nnz:  # coordinates that enter all rows alike need the equations only once
            key = (
                row[entries][block.row].tobytes(),
                block.col.tobytes(),
                comparable(block.data / block.data[0]).tobytes(),
            )
            distinct[key] = sparse.csr_array(
                (block.data, (block.col, row[entries][block.row])), (len(used), form.row_count)
            )
    if len(distinct) * (equalities.nnz + len(used)) > _MOST_ENTRIES:
        return None
    multipliers = sparse.kron(sparse.eye_array(len(distinct)), -equalities[:, used].T)
    return sparse.csr_array(sparse.hstack([sparse.vstack(list(distinct.values())), multipliers]))


def _weights(search: Search, constancy: Sparse, alignment: Array, costs: Array) -> Array | None:
    """The cheapest weights whose sum has a constant gradient, of unit length along a direction."""
    count, width = len(costs), constancy.shape[1]
    scale = sparse.csr_array(np.pad(alignment / np.abs(alignment).max(), (0, width - count))[None])
    sides = np.r_[np.zeros(constancy.shape[0]), 1.0]
    rows = rows_from_matrix(stacked_matrices([constancy, scale], width), sides, sides)
    lower = np.r_[np.zeros(count), np.full(width - count, -np.inf)]
    program = Program(
        np.pad(costs, (0, width - count)), lower, np.full(width, np.inf), np.zeros(width, dtype=bool), rows
    )
    point = Lp(search, program).solve().point
    return None if point is None else np.where(point[:count] > ROUNDING * point[:count].max(), point[:count], 0.0)


def _constant_gradient(form: Form, weights: Array, equalities: Sparse, sides: Array) -> Array | None:
    """The sum's gradient wherever the equalities hold, worked out anew. None if it is not constant after all."""
    adder = sparse.csr_array(
        (weights[owners(form.pointer)], (form.coordinate, np.arange(len(form.a)))), (len(form.samples), len(form.a))
    )
    slopes = sparse.csr_array(adder @ form.A)
    slopes.eliminate_zeros()
    used = np.unique(slopes.indices)
    relevant = np.flatnonzero(np.bincount(owners(equalities.indptr), np.isin(equalities.indices, used), len(sides)))
    used = np.union1d(used, equalities[relevant].indices)
    wanted, given = slopes[:, used].toarray(), equalities[relevant][:, used].toarray()
    multipliers = np.linalg.lstsq(given.T, wanted.T)[0].T
    if np.abs(multipliers @ given - wanted).max(initial=0.0) > ROUNDING * np.abs(wanted).max(initial=0.0):
        return None
    gradient = adder @ form.a + multipliers @ sides[relevant]
    return gradient if gradient.any() else None


def _extended(form: Form, part: Form, sums: list[tuple[Array, Array]]) -> Form:
    weights, gradients = (sparse.csr_array(np.array(each)) for each in zip(*sums))
    return replace(
        form,
        pointer=np.r_[form.pointer, form.pointer[-1] + gradients.indptr[1:]],
        coordinate=np.r_[form.coordinate, gradients.indices],
        A=stacked_matrices([form.A, sparse.csr_array((gradients.nnz, form.variable_count))], form.variable_count),
        a=np.r_[form.a, gradients.data],
        B=stacked_matrices([form.B, sparse.csr_array(weights @ part.B).sorted_indices()], form.variable_count),
        b=np.r_[form.b, weights @ part.b],
    )
