"""Recomputing what a solver says of an LP, in our own arithmetic."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, gather_segments, least_products, owners
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.program import split_objective
from drccp_ir.ir.rows import stack, with_terms
from drccp_ir.tolerances import (
    CERTIFICATE_REACH,
    CERTIFICATE_ROOM,
    DUAL_FEASIBILITY,
    DUAL_NOISE,
    LP_FEASIBILITY,
    ROUNDING,
    SUM_ERROR,
)


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """At every feasible z the objective is at least constant + reduced·z, whatever the duals were."""

    constant: float
    reduced: Array
    noise: Array  # of each reduced cost: the rounding of its terms, and what a solver's tolerance leaves
    size: float  # of the constant's terms

    def bound(self, lower: Array, upper: Array, point: Array) -> float:
        """The least over the box. A reduced cost that is only noise counts over a box of the point's own size.

        Otherwise an open side would always give −∞.
        """
        terms = least_products(self.reduced, lower, upper)
        nearby = self.reduced * point - np.abs(self.reduced) * (1 + np.abs(point))
        return self.constant + float(
            np.where(np.abs(self.reduced) <= self.noise, np.maximum(terms, nearby), terms).sum()
        )

    def is_positive(self, lower: Array, upper: Array, point: Array) -> bool:
        """By more than rounding, over the part of the box that is not enormously far from the point."""
        reach = CERTIFICATE_REACH * (1 + np.abs(point))
        is_noise = np.abs(self.reduced) <= self.noise
        near = (
            np.maximum(lower, np.where(is_noise, -reach, -np.inf)),
            np.minimum(upper, np.where(is_noise, reach, np.inf)),
        )
        terms = least_products(self.reduced, *near)
        return bool(self.constant + terms.sum() > LP_FEASIBILITY + CERTIFICATE_ROOM * (self.size + np.abs(terms).sum()))


def lagrangian(cost: Array, parts: list[Rows], duals: Array) -> Lagrangian:
    """cost·z − duals·(rows' activities − their sides)."""
    reduced, noise = cost.copy(), DUAL_NOISE * np.abs(cost) + SUM_ERROR
    constant, size, start = 0.0, 0.0, 0
    for rows in parts:
        own, start = duals[start : start + len(rows)], start + len(rows)
        if len(used := np.flatnonzero(own)):
            own, (pointer, source) = own[used], gather_segments(rows.indptr, used)
            sides = np.where(own > 0, rows.lower[used], rows.upper[used])
            usable, row, columns = np.isfinite(sides), owners(pointer), rows.indices[source]
            terms = rows.values[source] * own[row]
            reduced -= np.bincount(columns, terms * usable[row], len(cost))
            shares = np.where(np.abs(own) <= DUAL_NOISE, 2.0, DUAL_NOISE)
            noise += np.bincount(columns, np.abs(terms) * shares[row], len(cost))
            constant += float(own[usable] @ sides[usable])
            size += float(np.abs(own[usable]) @ np.abs(sides[usable]))
    return Lagrangian(constant, reduced, noise, size)


def curved_lagrangian(program: Program, point: Array, duals: Array, cone_duals: Array) -> Lagrangian:
    """The same with a quadratic objective, which lies above its tangent at the point, and with cones.

    Multipliers that lie in a cone have a non-negative product with each of its points, so they are first moved into it.
    """
    cost, curvature = split_objective(program)
    pull, noise = curvature * point, np.zeros(len(cost))
    if program.hessian is not None:
        pull, noise = pull + program.hessian @ point, SUM_ERROR * (abs(program.hessian) @ np.abs(point))
    gradient, start = cost + pull, 0
    noise += DUAL_NOISE * (np.abs(cost) + np.abs(pull)) + DUAL_FEASIBILITY
    for cones in program.cones:
        columns = np.c_[cones.heads, cones.members]
        own, start = cone_duals[start : start + columns.size].reshape(columns.shape).copy(), start + columns.size
        own[:, 0] = np.maximum(own[:, 0], np.linalg.norm(own[:, 1:], axis=1))
        gradient -= np.bincount(columns.ravel(), own.ravel(), len(cost))
        noise += DUAL_NOISE * np.bincount(columns.ravel(), np.repeat(own[:, 0], columns.shape[1]), len(cost))
    linear = lagrangian(gradient, [program.rows], duals)
    residual = ROUNDING * max(np.abs(duals).max(initial=0.0), np.abs(gradient).max())
    constant = linear.constant - 0.5 * float(pull @ point)
    return replace(linear, constant=constant, noise=linear.noise + noise + residual)


def elastic(program: Program) -> Program:
    """Minimise the amount by which every row is loosened. The optimum is positive only if the program is infeasible."""
    rows, column = program.rows, program.column_count
    sides = []
    for sign, other, kept in ((1.0, "upper", rows.lower), (-1.0, "lower", rows.upper)):
        part = rows.take(np.flatnonzero(np.isfinite(kept)))
        sides.append(with_terms(replace(part, **{other: np.full(len(part), sign * np.inf)}), (column, sign)))
    columns = np.r_[program.lower, 0.0], np.r_[program.upper, np.inf], np.zeros(column + 1, dtype=bool)
    return Program(np.r_[np.zeros(column), 1.0], *columns, stack(sides), program.cones)


def recession(program: Program) -> Program:
    """The directions in the unit cube along which the program's points can go on for ever."""
    rows = program.rows
    sides = {side: np.where(np.isfinite(getattr(rows, side)), 0.0, getattr(rows, side)) for side in ("lower", "upper")}
    lower = np.where(np.isfinite(program.lower), 0.0, -1.0)
    upper = np.where(np.isfinite(program.upper), 0.0, 1.0)
    return replace(program, lower=lower, upper=upper, rows=replace(rows, **sides), offset=0.0)
