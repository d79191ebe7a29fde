"""Program → Program: rows and objective brought to the sizes that solvers' tolerances assume."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, power_of_two
from drccp_ir.ir import Program, Rows
from drccp_ir.tolerances import ROUNDED_ZERO

_LARGEST_COEFFICIENT = 1024.0  # solvers' tolerances are absolute, so a larger row is held too strictly
_TYPICAL_COST = 64.0  # CBC has returned wrong optima for objectives near 0.01
_LARGEST_COST = 1e9  # CBC and HiGHS take far larger costs for infinite


def row_factors(rows: Rows) -> Array:
    """The powers of two that bring each row's largest coefficient to between about 1 and 1024."""
    largest = rows.largest_coefficients()
    return power_of_two(np.clip(largest, 1.0, _LARGEST_COEFFICIENT)) / power_of_two(largest)


def scale_rows(rows: Rows, factors: Array | None = None) -> Rows:
    factors = row_factors(rows) if factors is None else factors
    if (factors == 1).all():
        return rows
    values = rows.values * np.repeat(factors, np.diff(rows.indptr))
    return Rows(rows.indptr, rows.indices, values, rows.lower * factors, rows.upper * factors)


def cost_factor(cost: Array) -> float:
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    sizes = sizes[sizes > ROUNDED_ZERO * sizes.max()]
    return float(power_of_two(min(_TYPICAL_COST / np.median(sizes), _LARGEST_COST / sizes.max())))


def scale(program: Program) -> tuple[Program, float]:
    """The scaled minimisation, and the factor with old objective = new objective / factor + offset."""
    factor = cost_factor(program.cost) * (-1 if program.maximize else 1)
    return replace(
        program, cost=program.cost * factor, rows=scale_rows(program.rows), offset=0.0, maximize=False
    ), factor
