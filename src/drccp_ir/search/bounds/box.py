"""Bounds on x that are missing or far too loose: from the linear rows together, an incumbent, or groups of samples."""

from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.ir import Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import NO_ROWS, stack
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.epi import in_chance_rows
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.formulations.slacks import plain_slacks
from drccp_ir.passes.presolve.bounds import propagate, with_box
from drccp_ir.passes.presolve.coefficients import with_least_switches
from drccp_ir.passes.presolve.unsafe import switched_variables
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import INCUMBENT_ROOM, LP_FEASIBILITY, LP_ROOM, WORTH_A_CUT

_LOOSE = 64.0  # times a variable's likely size; big-M values from a bound beyond this stall a search


def loose_sides(instance: Instance, sizes: Array, in_bits: bool) -> Array:
    """Which lower (first line) and upper (second line) bounds set a big-M value, and are missing or loose.

    ``in_bits`` says that the variables of the chance rows are to be expanded into bits, which needs both bounds.
    """
    matters = in_chance_rows(instance) & in_bits
    for requirement in instance.requirements:
        if not requirement.is_convex and not requirement.form.constant_gradients:
            matters[requirement.form.variables] = True
    matters[switched_variables(instance, sizes)] = True
    reach = _LOOSE * sizes
    return matters & np.array([instance.lower < -reach, instance.upper > reach])


def has_loose_bounds(search: Search) -> bool:
    return bool(loose_sides(search.instance, _sizes(search), search.options.in_bits).any())


def shrink_box(search: Search) -> None:
    """Leave in the ledger a box that holds the incumbent and every better point, and users' big-M values cut to it."""
    instance, ledger, rows = search.instance, search.ledger, search.instance.rows
    if ledger.point is not None:
        level = ledger.value + INCUMBENT_ROOM * (abs(ledger.value) + instance.value_size(ledger.point))
        instance = replace(instance, rows=stack([rows, instance.objective_row(level)]))

    def keep(narrowed: Instance) -> Instance:
        ledger.narrowed = with_least_switches(replace(narrowed, rows=rows))
        return narrowed

    instance = keep(_extremes(search, keep(propagate(instance)), [NO_ROWS]))
    for requirement in instance.requirements:
        if loose_sides(instance, _sizes(search), search.options.in_bits)[:, requirement.form.variables].any():
            instance = keep(_extremes(search, instance, _groups(requirement)))


def _sizes(search: Search) -> Array:
    ledger = search.ledger
    return ledger.sizes if ledger.point is None else np.maximum(ledger.sizes, np.abs(ledger.point))


def _groups(requirement: Requirement) -> list[Rows]:
    """The rows of k + 1 disjoint groups of samples. A feasible point satisfies one group in full."""
    form, count = requirement.form, requirement.most_discards + 1
    groups = []
    for first in range(count):
        members = np.arange(first, form.sample_count, count)
        rows = np.repeat(np.arange(form.row_count), len(members))
        samples = np.tile(members, form.row_count)
        groups.append(plain_slacks(form).at_least(rows, samples))
    return groups


def _extremes(search: Search, instance: Instance, cases: list[Rows]) -> Instance:
    """Bound each loose variable by its extreme over the linear rows and any one of the cases."""
    sides, variables = np.nonzero(loose_sides(instance, _sizes(search), search.options.in_bits))
    signs = 1.0 - 2 * sides
    least = np.full(len(sides), np.inf)
    box = np.array([instance.lower, instance.upper])
    for rows in cases:
        relaxation = Relaxation(search, with_rows(base_program(instance), "sample", rows))
        for at in np.flatnonzero(least > signs * box[sides, variables]):
            relaxation.lp.set_objective(signs[at] * np.eye(1, len(instance.cost), variables[at])[0])
            outcome = relaxation.solve(accuracy=WORTH_A_CUT)
            if outcome.verdict == Verdict.INFEASIBLE:
                break
            least[at] = min(least[at], outcome.bound)
    if len(least) and (least == np.inf).all():  # no case is feasible
        return with_box(instance, np.ones_like(instance.lower), np.zeros_like(instance.upper))
    box[sides, variables] = signs * (least - LP_ROOM * np.abs(least) - LP_FEASIBILITY)
    return propagate(with_box(instance, *box))
