"""Handing whole mixed-integer models to the solver: the compact one of each region, or the paper's."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.backend.contract import Verdict
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.rows import stack
from drccp_ir.passes.formulations.formulate import formulate
from drccp_ir.passes.formulations.slacks import plain_slacks
from drccp_ir.search.dense.tightening import split_by_margin
from drccp_ir.search.pieces.convex import Repairer, any_point
from drccp_ir.search.points.descent import polish
from drccp_ir.search.state.regions import Region, whole_region
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.best_first import BestFirst, Leaf, OnBound
from drccp_ir.search.subproblems.integer_programs import Task
from drccp_ir.search.subproblems.masters import PolyhedralMaster, solve_by_masters

_RETURNING_PAIRS = 200  # per round; each round is a whole integer program, so they come generously
_MARGIN_SPLITS = 2  # levels of them; more regions cost more than their smaller big-M values save


@dataclass(frozen=True, eq=False)
class DroppedRows:
    """Tightening drops a pair because of cuts that the model does not hold, so a point can violate it."""

    region: Region

    def separate(self, point: Array) -> Rows:
        instance, found = self.region.instance, []
        for requirement, limits in zip(instance.requirements, self.region.limits):
            form = requirement.form
            if limits is None or form.constant_gradients:
                continue
            excess = np.where(limits.live, np.inf, form.slack(point[: len(instance.cost)]) + limits.violation).ravel()
            worst = smallest(excess, _RETURNING_PAIRS)
            rows, samples = np.divmod(worst[excess[worst] < 0], form.sample_count)
            found.append(plain_slacks(form).at_least(rows, samples, lower=-limits.violation[rows, samples]))
        return stack(found)


def solve_region_models(search: Search) -> None:
    region = search.ledger.region
    solve_regions(
        search, [whole_region(search.instance)] if region is None else split_by_margin(search, region, _MARGIN_SPLITS)
    )


def solve_regions(search: Search, regions: list[Region]) -> None:
    """Solve the compact model of each region, weakest bound first. Together they hold all that matters."""
    ledger = search.ledger
    tree = BestFirst([Leaf(region.bound, region) for region in regions], ledger.raise_bound_below_cutoff)

    def solve(region: Region) -> list[Region]:
        if not ledger.settles(region.bound):
            program = replace(formulate(region.instance, region.limits), separator=DroppedRows(region))
            tree.raise_bound(_solve(search, program, tree.raise_bound, use_cutoff=True))
        return []

    tree.run(solve, lambda: ledger.closed)
    ledger.raise_bound_below_cutoff(tree.bound)


def solve_paper_model(search: Search) -> None:
    """The baseline: no cutoff, no cuts and no tightening."""
    region = whole_region(search.instance)
    program = formulate(region.instance, region.limits, paper=True)
    search.ledger.raise_bound(_solve(search, program, search.ledger.raise_bound, use_cutoff=False))


def _solve(search: Search, program: Program, on_bound: OnBound, *, use_cutoff: bool) -> float:
    task = Task(Repairer(lambda x: polish(search, x)), on_bound, use_cutoff)
    outcome = solve_by_masters(search, PolyhedralMaster(search, program), task)
    if outcome.verdict != Verdict.UNBOUNDED:
        return outcome.bound
    feasibility = replace(program, cost=np.zeros_like(program.cost), offset=0.0)
    return any_point(search, lambda costless: _solve(costless, feasibility, lambda bound: None, use_cutoff=False))[1]
