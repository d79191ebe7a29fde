"""Instance → Instance: columns for the certain cones and for each square of the objective."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import (
    Array,
    Sparse,
    gather_segments,
    owners,
    pointers,
    power_of_two,
    scaled_lines,
    stacked_matrices,
)
from drccp_ir.ir import Cones
from drccp_ir.ir.program import Squares
from drccp_ir.ir.rows import rows_from_matrix, stack, with_terms
from drccp_ir.model.cone_rows import ConeRows
from drccp_ir.model.instance import Instance, Lifting
from drccp_ir.model.quadratics import centre
from drccp_ir.risk.intervals import least_activity
from drccp_ir.tolerances import ROUNDED_ZERO, TINY


def lifted(instance: Instance, sizes: Array, near: Array | None = None) -> Instance:
    """The same problem with a linear objective. The new columns are near 1 where the variables are near ``sizes``.

    Each square has a column of its own, because tangents to one large cone converge slowly. The squares are taken about
    a centre, which is ``near`` if that is given, so that they do not cancel against the linear terms.
    """
    curvature, count = instance.curvature, len(instance.cost)
    if curvature is None and not instance.cones:
        return instance
    middle, cost, offset = np.zeros(count), instance.cost, instance.offset
    root, square_units = sparse.csr_array((0, count)), np.zeros(0)
    if curvature is not None:
        middle = centre(curvature.matrix, cost, offset, instance.lower, instance.upper) if near is None else near
        pull = curvature.matrix @ middle
        cost, offset = cost + pull, offset - 0.5 * middle @ pull
        cost[np.abs(cost) <= ROUNDED_ZERO * np.abs(pull)] = 0.0
        square_units = np.sqrt(curvature.root.power(2) @ sizes**2)
        # A square that is far above the objective's other terms at the centre is of no interest there.
        others = abs(offset + cost @ middle) + np.abs(cost) @ sizes
        if middle.any() and others > ROUNDED_ZERO * abs(instance.offset):
            square_units = np.minimum(square_units, np.sqrt(others))
        square_units = power_of_two(square_units)
        root = scaled_lines(curvature.root, 1 / square_units)
    matrices, shifts, cones = [root], [-(root @ middle)], tuple[Cones, ...]()
    if instance.cones:
        matrix, shift, cones = _cone_lines(instance.cones, sizes, count + len(square_units))
        matrices.append(matrix)
        shifts.append(shift)
    next_column = count + sum(map(len, shifts))
    squares = Squares(next_column + np.arange(len(square_units)), count + np.arange(len(square_units)))
    hessian = curvature and curvature.matrix
    lifting = Lifting(stacked_matrices(matrices, count), np.concatenate(shifts), cones, squares, hessian, middle)
    lower, upper = _bounds(lifting, instance)
    definitions = rows_from_matrix(lifting.matrix, -lifting.shifts, -lifting.shifts)
    return replace(
        instance,
        cost=np.r_[cost, np.zeros(len(lifting.shifts)), square_units**2],
        offset=offset,
        lower=lower,
        upper=upper,
        integer=np.pad(instance.integer, (0, len(lower) - count)),
        rows=stack([instance.rows, with_terms(definitions, (np.arange(count, next_column), -1.0))]),
        requirements=tuple(replace(each, form=each.form.widened(len(lower))) for each in instance.requirements),
        curvature=None,
        lifting=lifting,
    )


def _cone_lines(cones: ConeRows, sizes: Array, first: int) -> tuple[Sparse, Array, tuple[Cones, ...]]:
    """Each cone's head and members, as the columns from ``first`` on.

    p·q ≥ ‖w‖² is ‖(w, (p/t − q·t)/2)‖ ≤ (p/t + q·t)/2 for any t > 0. It is well shaped where the two are alike.
    """
    count, rotated = len(cones), np.flatnonzero(cones.is_rotated)
    p, q, length = cones.split(np.sqrt(cones.matrix.power(2) @ sizes**2) + np.abs(cones.shifts))
    tilts = power_of_two(np.sqrt(p / np.maximum(q, TINY)) * (q > 0))
    units = power_of_two(
        np.where(
            cones.is_rotated,
            np.maximum(length, np.sqrt(p * q)),
            length / np.sqrt(np.maximum(np.diff(cones.pointer), 1)),
        )
    )
    widths = np.diff(cones.pointer) + cones.is_rotated
    heads, every, cone = pointers(widths + 1)[:-1], np.arange(count), owners(cones.pointer)
    members = gather_segments(cones.pointer, every)[1]
    parts = [  # (new lines, their cones, old lines, factors)
        (heads, every, every, 0.5 / tilts),
        (heads, every, count + every, 0.5 * tilts),
        (heads[rotated] + widths[rotated], rotated, rotated, 0.5 / tilts[rotated]),
        (heads[rotated] + widths[rotated], rotated, count + rotated, -0.5 * tilts[rotated]),
        (heads[cone] + 1 + members - cones.pointer[cone], cone, 2 * count + members, np.ones(len(cone))),
    ]
    new, owner, old, factors = map(np.concatenate, zip(*parts))
    mixer = sparse.csr_array((factors / units[owner], (new, old)), (count + widths.sum(), len(cones.shifts)))
    groups = (first + heads[widths == width] for width in np.unique(widths))
    grouped = tuple(
        Cones(each, np.add.outer(each, 1 + np.arange(width))) for each, width in zip(groups, np.unique(widths))
    )
    return sparse.csr_array(mixer @ cones.matrix).sorted_indices(), mixer @ cones.shifts, grouped


def _bounds(lifting: Lifting, instance: Instance) -> tuple[Array, Array]:
    lower = np.r_[instance.lower, least_activity(lifting.matrix, instance.lower, instance.upper) + lifting.shifts]
    upper = np.r_[instance.upper, least_activity(lifting.matrix, instance.upper, instance.lower) + lifting.shifts]
    for cones in lifting.cones:
        lower[cones.heads], upper[cones.heads] = 0.0, np.maximum(upper[cones.heads], 0.0)
    members = lifting.squares.members
    return np.r_[lower, np.zeros(len(members))], np.r_[
        upper, 0.5 * np.maximum(lower[members] ** 2, upper[members] ** 2)
    ]
