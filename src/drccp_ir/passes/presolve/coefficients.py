"""Rows → Rows: users' big-M values shrunk to what the box needs, and rows that are too wide made safe."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, least_products, owners, reduce_segments
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.rows import rows_from_matrix, without_zeros
from drccp_ir.model.instance import Instance
from drccp_ir.risk.intervals import least_slack, norm_range
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import NEGLIGIBLE, SAFE_BIG_M, SUM_ERROR, UNSAFE_SWITCH

_WORTH_SHRINKING = 2.0  # a solver's own presolve sees to smaller gains


def with_least_big_m(rows: Rows, lower: Array, upper: Array, integer: Array) -> Rows:
    """The same integer points of the box. An inequality that one step of an integer switches off needs no more.

    Write it as activity ≤ side, with its greatest activity above the side by ``excess``. If an integer's coefficient
    exceeds that, the row binds only while the integer is at its worst bound, and ``excess`` serves as well.
    """
    one_sided = np.isfinite(rows.lower) != np.isfinite(rows.upper)
    row, sign = owners(rows.indptr), np.where(np.isfinite(rows.upper), 1.0, -1.0)
    values, side = rows.values * sign[row], np.where(one_sided, np.where(sign > 0, rows.upper, -rows.lower), 0.0)
    greatest = least_products(values, upper[rows.indices], lower[rows.indices])
    size = reduce_segments(np.add, np.abs(greatest), rows.indptr) + np.abs(side)
    excess = reduce_segments(np.add, greatest, rows.indptr) - side
    large = integer[rows.indices] & (one_sided & (excess > 0))[row] & (np.abs(values) > _WORTH_SHRINKING * excess[row])
    if not large.any():
        return rows
    needed = (excess + SUM_ERROR * size)[row[large]] * np.sign(values[large])
    worst = greatest[large] / values[large]
    side = (
        side - np.bincount(row[large], greatest[large], len(rows)) + np.bincount(row[large], needed * worst, len(rows))
    )
    values[large] = needed
    new_lower = np.where(one_sided & (sign < 0), -side, rows.lower)
    new_upper = np.where(one_sided & (sign > 0), side, rows.upper)
    return Rows(rows.indptr, rows.indices, values * sign[row], new_lower, new_upper)


def with_least_switches(instance: Instance) -> Instance:
    """The same for all of an instance's rows, those of its chance constraints too."""
    if not instance.integer.any():
        return instance
    box = instance.lower, instance.upper, instance.integer
    return replace(
        instance,
        rows=with_least_big_m(instance.rows, *box),
        thresholds=with_least_big_m(instance.thresholds, *box),
        requirements=tuple(_with_least_chance_switches(each, *box) for each in instance.requirements),
    )


def _with_least_chance_switches(requirement: Requirement, lower: Array, upper: Array, integer: Array) -> Requirement:
    """A chance row is switched off once its certain part keeps every sample beyond the largest clearance."""
    form = requirement.form
    certain = rows_from_matrix(form.B)
    sizes = np.abs(certain.values) * integer[certain.indices]
    if not (sizes > SAFE_BIG_M * np.abs(certain.values).min(initial=1.0)).any():
        return requirement
    random = replace(form, B=sparse.csr_array(form.B.shape))
    margin = (
        requirement.largest_clearance * norm_range(form, lower, upper)[1].max() if requirement.budget.transport else 0.0
    )
    enough = margin - least_slack(random, lower, upper).min(axis=1)
    least = with_least_big_m(replace(certain, lower=enough), lower, upper, integer)
    shifts = np.where(np.isfinite(enough), enough, 0.0) - np.where(np.isfinite(enough), least.lower, 0.0)
    return replace(requirement, form=replace(form, B=least.matrix(form.variable_count), b=form.b + shifts))


def spreads(rows: Rows, lower: Array, upper: Array) -> Array:
    """The ratio of each row's largest coefficient to the smallest that can matter in the box."""
    sizes, largest = np.abs(rows.values), rows.largest_coefficients()
    reach = sizes * (upper - lower)[rows.indices]
    matters = reach > NEGLIGIBLE * np.repeat(largest, np.diff(rows.indptr))
    return largest / reduce_segments(np.minimum, np.where(matters, sizes, np.inf), rows.indptr, np.inf)


def unsafe_switches(program: Program, among: int) -> Array:
    """Which of the first ``among`` rows an integer can switch off by moving less than a solver's tolerance."""
    rows, width = program.rows, (program.upper - program.lower)[program.rows.indices]
    sizes, whole = np.abs(rows.values) * (width > 0), program.integer[rows.indices]
    switch = np.repeat(reduce_segments(np.maximum, sizes * whole, rows.indptr), np.diff(rows.indptr))
    dwarfed = sizes * UNSAFE_SWITCH < switch
    # A dwarfed term matters if its variable can be large, and no other continuous term sets the row's scale.
    matters = dwarfed & (sizes > 0) & (np.where(sizes > 0, width, 0.0) > np.sqrt(UNSAFE_SWITCH))
    has_scale = reduce_segments(np.maximum, 1.0 * (~dwarfed & ~whole & (sizes > 0)), rows.indptr) > 0
    return (reduce_segments(np.maximum, 1.0 * matters, rows.indptr) > 0) & ~has_scale & (np.arange(len(rows)) < among)


def safe_for_solvers(program: Program, among: int) -> Rows:
    """A relaxation of the first ``among`` rows that a solver cannot get wrong, so that its bound holds.

    A fixed column moves to the sides, and so does a term that a solver would drop, with all that it can give. A row
    with an unsafe switch is left out.
    """
    rows, row, unsafe = program.rows, owners(program.rows.indptr), unsafe_switches(program, among)
    low, high = program.lower[rows.indices], program.upper[rows.indices]
    sizes = np.abs(rows.values) * (low < high)
    moved = (sizes <= NEGLIGIBLE * reduce_segments(np.maximum, sizes, rows.indptr)[row]) & (row < among)
    is_wide = (
        reduce_segments(np.minimum, np.abs(rows.values), rows.indptr) * UNSAFE_SWITCH < rows.largest_coefficients()
    )
    moved = moved & is_wide[row]
    if not moved.any() and not unsafe.any():
        return rows
    least, most = (
        np.bincount(row[moved], least_products(rows.values, *ends)[moved], len(rows))
        for ends in ((low, high), (high, low))
    )
    lower = np.where(unsafe, -np.inf, rows.lower - most)
    upper = np.where(unsafe, np.inf, rows.upper - least)
    return without_zeros(Rows(rows.indptr, rows.indices, rows.values * ~(moved | unsafe[row]), lower, upper))
