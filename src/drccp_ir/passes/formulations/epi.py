"""Z for integer x with no big-M: the deterministic part, and a separator of cuts in x alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, owners, pointers
from drccp_ir.errors import InputError
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows, rows_from_matrix, with_terms
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.epi_cuts import Bits, no_good_cut, polymatroid_cuts
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.presolve.bounds import require_bounds
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import INTEGRAL, ROUNDING

CUTS_PER_ROUND = 1  # further cuts slow the LP by more than they lift its bound


@dataclass(frozen=True, eq=False)
class EpiSeparator:
    requirements: tuple[Requirement, ...]
    bits: Bits
    columns: Array  # of the bits
    cuts_per_round: int

    def separate(self, point: Array) -> Rows:
        values = np.clip(point[self.columns], 0.0, 1.0)
        integral = np.abs(values - np.round(values)).max(initial=0.0) <= INTEGRAL
        cuts = [np.empty((0, len(values) + 1))]  # each line: slopes·bits + constant ≥ 0
        for requirement in self.requirements:
            if integral and requirement.contains(self.bits.point(np.round(values)), ROUNDING):
                continue
            if requirement.budget.transport > 0 and requirement.form.shares_norm:
                cuts.append(polymatroid_cuts(requirement, self.bits, values, self.cuts_per_round))
            if integral:
                cuts.append(no_good_cut(requirement, self.bits, np.round(values))[None])
        lines = np.vstack(cuts)
        lines = lines[lines[:, :-1] @ values + lines[:, -1] < 0]
        return make_rows(len(lines), (self.columns[None], lines[:, :-1]), lower=-lines[:, -1])


def in_chance_rows(instance: Instance) -> Array:
    """Which variables are not fixed and appear in a chance constraint."""
    used = np.zeros(len(instance.cost), dtype=bool)
    for requirement in instance.requirements:
        used[requirement.form.variables] = True
    return used & (instance.lower < instance.upper)


def epi_lacks(instance: Instance) -> Array:
    """Which lower and upper bounds the binary expansion needs and lacks."""
    return np.isinf([instance.lower, instance.upper]) & in_chance_rows(instance)


def require_integers(instance: Instance) -> None:
    continuous = np.flatnonzero(in_chance_rows(instance) & ~instance.integer)
    if len(continuous):
        raise InputError(
            "method 'epi' needs every variable of a chance constraint to be binary or a bounded integer, but "
            f"{instance.names[continuous[0]]!r} is continuous. Use the method 'exact'."
        )


def epi_program(instance: Instance, cuts_per_round: int = CUTS_PER_ROUND, *, in_full: bool = False) -> Program:
    require_integers(instance)
    require_bounds(instance, epi_lacks(instance))
    builder, used = Builder(base_program(instance, in_full=in_full)), in_chance_rows(instance)
    is_bit = used & (instance.lower == 0) & (instance.upper == 1)
    binaries, expanded = np.flatnonzero(is_bit), np.flatnonzero(used & ~is_bit)

    pointer = pointers(np.frexp(instance.upper[expanded] - instance.lower[expanded])[1])
    weights = np.exp2(np.arange(pointer[-1]) - pointer[owners(pointer)])
    columns = builder.add_columns("bit", len(weights), upper=1.0, integer=True)
    matrix = sparse.csr_array((-weights, columns, pointer), (len(expanded), len(used) + len(columns)))
    expansion = rows_from_matrix(matrix, instance.lower[expanded], instance.lower[expanded])
    builder.add_rows("expansion", with_terms(expansion, (expanded, 1.0)))

    origin = np.where(np.isfinite(instance.lower), instance.lower, 0.0)
    bits = Bits(origin, np.r_[binaries, expanded[owners(pointer)]], np.r_[np.ones(len(binaries)), weights])
    return builder.build(separator=EpiSeparator(instance.requirements, bits, np.r_[binaries, columns], cuts_per_round))
