"""Bounds on x that take a solver: from the linear rows together, an incumbent, or groups of samples."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import NO_ROWS, make_rows, stack
from drccp_ir.model.instance import Instance
from drccp_ir.passes.bounds import propagate, with_box
from drccp_ir.risk.sets import Requirement
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.relaxation import Relaxation


def find_bounds(search: Search, lacking: Callable[[Instance], Array]) -> Instance:
    """The instance with as many of the lacking bounds as can be proved.

    If the ledger has a point, the box holds only the points that are at least as good.
    """
    instance, ledger = search.instance, search.ledger
    if not lacking(instance).any():
        return instance
    rows = instance.rows
    if ledger.point is not None:
        level = ledger.value + 1e-6 * (abs(ledger.value) + np.abs(instance.cost) @ np.abs(ledger.point))
        instance = replace(instance, rows=stack([rows, instance.objective_row(level)]))
    instance = _extremes(search, propagate(instance), lacking, [NO_ROWS])
    for requirement in instance.requirements:
        if lacking(instance).any():
            instance = _extremes(search, instance, lacking, _groups(requirement))
    return replace(instance, rows=rows)


def _groups(requirement: Requirement) -> list[Rows]:
    """The rows of k + 1 disjoint groups of samples. A feasible point satisfies one group in full."""
    form, count = requirement.form, requirement.most_discards + 1
    groups = []
    for first in range(count):
        members = np.arange(first, form.sample_count, count)
        rows, samples = np.repeat(np.arange(form.row_count), len(members)), np.tile(members, form.row_count)
        slopes = form.variables[None], form.slopes(rows, samples)[:, form.variables]
        groups.append(make_rows(len(rows), slopes, lower=-form.terms.constants[rows, samples]))
    return groups


def _extremes(search: Search, instance: Instance, lacking: Callable[[Instance], Array], cases: list[Rows]) -> Instance:
    """Bound each variable by its extreme over the linear rows and any one of the cases."""
    for side, variable in zip(*np.nonzero(lacking(instance))):
        sign, least = 1.0 - 2 * side, np.inf
        program = replace(
            instance.deterministic_part(), cost=sign * np.eye(1, len(instance.cost), variable)[0], offset=0.0
        )
        for rows in cases:
            least = min(least, Relaxation(search, with_rows(program, "sample", rows)).solve().bound)
            if least == -np.inf:
                break
        if least == np.inf:  # no case is feasible
            return with_box(instance, np.ones_like(instance.lower), np.zeros_like(instance.upper))
        box = np.array([instance.lower, instance.upper])
        box[side, variable] = sign * (least - 1e-6 * abs(least) - 1e-9)
        instance = with_box(instance, *box)
    return propagate(instance)
