"""Instance → Instance: the same problem with values near 1. Every factor is a power of two, so nothing is rounded."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, largest_in_lines, owners, power_of_two, without_rounded_zeros
from drccp_ir.ir import Rows
from drccp_ir.ir.rows import without_zeros
from drccp_ir.model.instance import Instance
from drccp_ir.passes.cones.lifting import lifted
from drccp_ir.risk.expectation import Expectation
from drccp_ir.risk.sets import Requirement
from drccp_ir.tolerances import LARGEST_NEIGHBOUR, ROUNDED_ZERO

# Sizes that solvers' tolerances suit, which are left as the user chose them.
_FINE_SIZES = 2.0**-2, 2.0**10
_FINE_SPREADS = 2.0**-7, 2.0**7
_SAMPLES_FOR_A_SPREAD = 200


@dataclass(frozen=True, eq=False)
class Balanced:
    """x = units · the instance's variables, and each requirement's slack is its factor times the original's."""

    instance: Instance
    units: Array
    sizes: Array  # that the instance's columns are likely to have
    factors: tuple[float, ...]

    def to_balanced(self, x: Array) -> Array:
        return self.instance.completed(x / self.units)

    def from_balanced(self, point: Array) -> Array:
        return point[: len(self.units)] * self.units


def balance(instance: Instance, sizes: Array, *, keep_variables: bool = False, near: Array | None = None) -> Balanced:
    """``sizes`` are the variables' likely sizes, and ``near`` is a point near the optimum, if one is known.

    A file must keep the user's variables as they are.
    """
    units = np.ones_like(sizes) if keep_variables else units_for(sizes)
    instance = _without_rounding(instance, sizes)
    if (units != 1).any():
        instance = _in_units(instance, units)
    instance = replace(instance, losses=tuple(_balanced_loss(each, units) for each in instance.losses))
    pairs = [_balanced_requirement(each) for each in instance.requirements]
    instance = lifted(
        replace(instance, requirements=tuple(pair[0] for pair in pairs)),
        sizes / units,
        None if near is None else near / units,
    )
    sizes = np.r_[sizes / units, np.ones(len(instance.cost) - len(units))]
    return Balanced(instance, units, sizes, tuple(pair[1] for pair in pairs))


def units_for(sizes: Array) -> Array:
    return np.where((sizes >= _FINE_SIZES[0]) & (sizes <= _FINE_SIZES[1]), 1.0, power_of_two(sizes))


def _without_rounding(instance: Instance, sizes: Array) -> Instance:
    """Less the coefficients that are rounding noise, even at their variable's size. The objective is one more row."""
    rows, count = instance.rows, len(sizes)
    values, columns = np.r_[rows.values, instance.cost], np.r_[rows.indices, np.arange(count)]
    places = np.r_[owners(rows.indptr), np.full(count, len(rows))], columns
    is_noise = (without_rounded_zeros(values, *places) != values) & (
        without_rounded_zeros(values * sizes[columns], *places) == 0
    )
    if not is_noise.any():
        return instance
    values, cost = np.split(np.where(is_noise, 0.0, values), [len(rows.values)])
    return replace(instance, cost=cost, rows=without_zeros(replace(rows, values=values)))


def _in_units(instance: Instance, units: Array) -> Instance:
    def rows_in_units(rows: Rows) -> Rows:
        return replace(rows, values=rows.values * units[rows.indices])

    return replace(
        instance,
        cost=instance.cost * units,
        lower=instance.lower / units,
        upper=instance.upper / units,
        rows=rows_in_units(instance.rows),
        thresholds=rows_in_units(instance.thresholds),
        requirements=tuple(replace(each, form=each.form.in_units(units)) for each in instance.requirements),
        cones=instance.cones and instance.cones.in_units(units),
        curvature=instance.curvature and instance.curvature.in_units(units),
    )


def _balanced_loss(loss: Expectation, units: Array) -> Expectation:
    """In its column's unit, with slopes near 1, so that the price of distance is near 1 too."""
    form = loss.form.in_units(units).scale_rows(np.full(loss.form.row_count, 1 / units[loss.column]))
    unit = 1 / float(power_of_two(np.abs(np.r_[form.A.data, form.a]).max(initial=0.0)))
    if _FINE_SPREADS[0] <= unit <= _FINE_SPREADS[1]:
        return loss.with_form(form)
    form = replace(form, samples=form.samples / unit, A=form.A * unit, a=form.a * unit)
    box = None if loss.box is None else (loss.box[0] / unit, loss.box[1] / unit)
    return replace(loss.with_form(form), box=box, budget=replace(loss.budget, transport=loss.budget.transport / unit))


def _balanced_requirement(requirement: Requirement) -> tuple[Requirement, float]:
    """Coefficients near 1, and samples whose spread is near 1, so that distances are too."""
    form = requirement.form
    by_variable, constants = form.mean_sizes
    sizes = largest_in_lines(by_variable)
    sizes = sizes if sizes.any() else constants
    factor = 1 / float(power_of_two(sizes[sizes > ROUNDED_ZERO * sizes.max()].min())) if sizes.any() else 1.0
    form = form.scale_rows(np.full(form.row_count, factor))
    some = form.samples[:, :: max(1, form.sample_count // _SAMPLES_FOR_A_SPREAD)]
    spread, size = np.ptp(some, axis=1).max(), max(np.abs(some).max(), requirement.clearances[0])
    spread = float(power_of_two(spread if spread > ROUNDED_ZERO * LARGEST_NEIGHBOUR * size else size))
    if _FINE_SPREADS[0] <= spread <= _FINE_SPREADS[1]:
        return replace(requirement, form=form), factor
    form = replace(form, samples=form.samples / spread, A=form.A * spread, a=form.a * spread)
    budget = replace(requirement.budget, transport=requirement.budget.transport / spread)
    return replace(requirement, form=form, budget=budget, clearances=requirement.clearances / spread), factor
