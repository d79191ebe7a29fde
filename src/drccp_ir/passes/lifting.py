"""Instance → Instance: columns for the certain cones and for each square of the objective."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, power_of_two, scaled_lines, stacked_matrices
from drccp_ir.ir import Cones
from drccp_ir.ir.program import Squares
from drccp_ir.ir.rows import rows_from_matrix, stack, with_terms
from drccp_ir.model.instance import Instance, Lifting
from drccp_ir.risk.intervals import least_activity


def lifted(instance: Instance, sizes: Array) -> Instance:
    """The same problem with a linear objective. The new columns are near 1 where the variables are near ``sizes``.

    Each square has a column of its own, because tangents to one large cone converge slowly.
    """
    if instance.root is None and not instance.cones:
        return instance
    count = len(instance.cost)
    root = sparse.csr_array((0, count)) if instance.root is None else instance.root
    square_units = power_of_two(np.sqrt(root.power(2) @ sizes**2))
    matrices, shifts = [scaled_lines(root, 1 / square_units)], [np.zeros(len(square_units))]
    by_width: dict[int, list[int]] = {}
    next_column = count + len(square_units)
    for cone in instance.cones:
        matrix, shift = stacked_matrices([cone.B, cone.A], count), np.r_[cone.b, cone.a]
        unit = float(power_of_two((np.sqrt(matrix.power(2) @ sizes**2) + np.abs(shift))[1:].max()))
        matrices.append(matrix / unit)
        shifts.append(shift / unit)
        by_width.setdefault(len(cone.a), []).append(next_column)
        next_column += len(shift)
    cones = tuple(
        Cones(np.array(heads), np.add.outer(heads, 1 + np.arange(width))) for width, heads in by_width.items()
    )
    squares = Squares(next_column + np.arange(len(square_units)), count + np.arange(len(square_units)))
    lifting = Lifting(stacked_matrices(matrices, count), np.concatenate(shifts), cones, squares)

    lower, upper = _bounds(lifting, instance)
    definitions = rows_from_matrix(lifting.matrix, -lifting.shifts, -lifting.shifts)
    return replace(
        instance,
        cost=np.r_[instance.cost, np.zeros(len(lifting.shifts)), square_units**2],
        lower=lower,
        upper=upper,
        integer=np.pad(instance.integer, (0, len(lower) - count)),
        rows=stack([instance.rows, with_terms(definitions, (np.arange(count, next_column), -1.0))]),
        requirements=tuple(replace(each, form=each.form.widened(len(lower))) for each in instance.requirements),
        root=None,
        lifting=lifting,
    )


def _bounds(lifting: Lifting, instance: Instance) -> tuple[Array, Array]:
    lower = np.r_[instance.lower, least_activity(lifting.matrix, instance.lower, instance.upper) + lifting.shifts]
    upper = np.r_[instance.upper, least_activity(lifting.matrix, instance.upper, instance.lower) + lifting.shifts]
    for cones in lifting.cones:
        lower[cones.heads], upper[cones.heads] = 0.0, np.maximum(upper[cones.heads], 0.0)
    members = lifting.squares.members
    return np.r_[lower, np.zeros(len(members))], np.r_[
        upper, 0.5 * np.maximum(lower[members] ** 2, upper[members] ** 2)
    ]
