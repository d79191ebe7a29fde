"""Recomputing what a solver says of an LP, in our own arithmetic."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, gather_segments, least_products, owners
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.rows import stack, with_terms
from drccp_ir.tolerances import DUAL_NOISE


def dual_bound(cost: Array, lower: Array, upper: Array, parts: list[Rows], duals: Array, point: Array) -> float:
    """The least of cost·z − duals·(rows' activities − their sides) over the box, which is a bound for any duals.

    A reduced cost that is only the rounding of its own terms, or the work of duals within the solver's tolerance,
    is priced at the point. Otherwise an open side would always give −∞.
    """
    reduced, allowed, bound, start = cost.copy(), DUAL_NOISE * np.abs(cost), 0.0, 0
    for rows in parts:
        own, start = duals[start : start + len(rows)], start + len(rows)
        if len(used := np.flatnonzero(own)):
            own, (pointer, source) = own[used], gather_segments(rows.indptr, used)
            sides = np.where(own > 0, rows.lower[used], rows.upper[used])
            usable, row, columns = np.isfinite(sides), owners(pointer), rows.indices[source]
            terms = rows.values[source] * own[row]
            reduced -= np.bincount(columns, terms * usable[row], len(cost))
            allowed += np.bincount(
                columns, np.abs(terms) * np.where(np.abs(own) <= DUAL_NOISE, 2.0, DUAL_NOISE)[row], len(cost)
            )
            bound += float(own[usable] @ sides[usable])
    noise = np.abs(reduced) <= allowed
    return bound + float(reduced[noise] @ point[noise] + least_products(reduced, lower, upper)[~noise].sum())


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
    lower, upper = np.where(np.isfinite(program.lower), 0.0, -1.0), np.where(np.isfinite(program.upper), 0.0, 1.0)
    return replace(program, lower=lower, upper=upper, rows=replace(rows, **sides), offset=0.0)
