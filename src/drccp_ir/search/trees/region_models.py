"""Handing a region's whole mixed-integer model to the solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.backend.contract import Verdict
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import make_rows, stack
from drccp_ir.passes.formulate import formulate
from drccp_ir.passes.mixing import mixing_for
from drccp_ir.search.points.descent import best_near, polish
from drccp_ir.search.state.ledger import SolverFailure
from drccp_ir.search.state.regions import Region
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.integer_programs import solve_mixed_integer
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.search.trees.count_split import mixing_rounds

_RETURNING_PAIRS = 200


@dataclass(frozen=True, eq=False)
class _DroppedRows:
    """Tightening drops a pair because of cuts that the model does not hold, so a point can violate it."""

    region: Region

    def separate(self, point: Array) -> Rows:
        instance, found = self.region.instance, []
        columns = np.arange(len(instance.cost))
        for requirement, limits in zip(instance.requirements, self.region.limits):
            form = requirement.form
            if limits is None or form.constant_gradients:
                continue
            room = np.where(limits.live, np.inf, form.slack(point[columns]) + limits.violation).ravel()
            worst = smallest(room, _RETURNING_PAIRS)
            rows, samples = np.divmod(worst[room[worst] < 0], form.sample_count)
            least = -limits.violation[rows, samples] - form.terms.constants[rows, samples]
            found.append(make_rows(len(rows), (columns[None], form.slopes(rows, samples)), lower=least))
        return stack(found)


def solve_regions(search: Search, regions: list[Region]) -> None:
    """Solve the compact model of each region, weakest bound first. Together they hold all that matters."""
    ledger, settled = search.ledger, np.inf
    waiting = sorted(regions, key=lambda region: -region.bound)
    while waiting and not ledger.closed:
        region = waiting.pop()
        others = min([settled, *(each.bound for each in waiting)])

        def on_bound(bound: float, others: float = others, known: float = region.bound) -> None:
            ledger.raise_bound_below_cutoff(min(max(bound, known), others))

        bound = region.bound
        if not ledger.settles(bound):
            bound = max(bound, _solve(search, _program_of(search, region), on_bound, use_cutoff=True))
        settled = min(settled, bound)
    if not waiting:
        ledger.raise_bound_below_cutoff(settled)


def solve_paper_model(search: Search, region: Region) -> None:
    """The baseline: no cutoff, no cuts and no tightening."""
    program = formulate(region.instance, region.limits, paper=True)[0]
    search.ledger.raise_bound(_solve(search, program, search.ledger.raise_bound, use_cutoff=False))


def _program_of(search: Search, region: Region) -> Program:
    instance = region.instance
    program, blocks = formulate(instance, region.limits)
    right_hand = [index for index in blocks if instance.requirements[index].form.constant_gradients]
    if right_hand:
        relaxation = Relaxation(search, program)
        mixings = [mixing_for(blocks[index], instance.requirements[index].most_discards) for index in right_hand]
        point = mixing_rounds(search, relaxation, mixings).point
        if point is not None:
            relaxation.keep_cuts(relaxation.cuts.violation(point) > -1e-6)
            program = with_rows(program, "mixing", relaxation.cuts)
    return replace(program, separator=_DroppedRows(region))


def _solve(search: Search, program: Program, on_bound: Callable[[float], object], *, use_cutoff: bool) -> float:
    outcome = solve_mixed_integer(search, program, lambda x: polish(search, x), on_bound, use_cutoff=use_cutoff)
    if outcome.verdict != Verdict.UNBOUNDED:
        return outcome.bound
    # Or infeasible: look for any point. Polishing it finds the ray, if there is one.
    costless = search.on(replace(search.instance, cost=np.zeros_like(search.instance.cost), offset=0.0))
    feasibility = replace(program, cost=np.zeros_like(program.cost), offset=0.0)
    bound = solve_mixed_integer(costless, feasibility, lambda x: polish(costless, x), lambda bound: None).bound
    x = search.ledger.point if costless.ledger.point is None else costless.ledger.point
    if x is not None:
        search.ledger.offer(x)
        best_near(search, x)
    if not search.ledger.unbounded and (x is not None or bound < np.inf):
        raise SolverFailure("the solver could not tell unbounded from infeasible")
    return -np.inf if search.ledger.unbounded else np.inf
