"""CVaR on very many samples, without a copy of them all in the worker.

Only the samples nearest to violation count. Leaving the others out is a relaxation, so its bound holds, and its
point is checked on all of them like any other.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.risk.sets import Requirement, make_requirement
from drccp_ir.search.job import Request, solve_job
from drccp_ir.search.plan import worth_screening
from drccp_ir.search.state.events import BoundRaised, Event, PointFound, RayFound, Remark, Report
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.workers.process import run_in_worker

_PILOT_THINNING = 20
_TAILS_KEPT = 2.0  # times εN; the optimum's tail nearly always lies among this many nearest at the pilot's point
_ROUNDS = 3


def solve_on_nearest_samples(request: Request, ledger: Ledger, report: Report, stop: Callable[[], bool]) -> bool:
    """Returns whether that closed the gap. If not, the search on all samples must follow."""
    instance = request.instance
    large = {index: instance.requirements[index] for index in worth_screening(instance)}

    def best_point(changed: dict[int, Requirement], is_relaxation: bool) -> Array | None:
        points: list[Array] = []

        def on_event(event: Event) -> None:
            if isinstance(event, PointFound):
                points.append(event.point)
            if not isinstance(event, RayFound | Remark) and (is_relaxation or not isinstance(event, BoundRaised)):
                report(event)

        requirements = tuple(changed.get(index, each) for index, each in enumerate(instance.requirements))
        run_in_worker(
            solve_job, (replace(request, instance=replace(instance, requirements=requirements)),), on_event, stop
        )
        return points[-1] if points else None

    x = best_point({index: _thinned(each) for index, each in large.items()}, is_relaxation=False)
    kept = {index: np.zeros(0, dtype=int) for index in large}
    for _ in range(_ROUNDS):
        if x is None or ledger.closed:
            break
        for index, each in large.items():
            kept[index] = np.union1d(
                kept[index], smallest(each.distances(x), int(_TAILS_KEPT * (each.most_discards + 1)))
            )
        x = best_point({index: each.on(kept[index]) for index, each in large.items()}, is_relaxation=True)
    return ledger.closed


def _thinned(requirement: Requirement) -> Requirement:
    """The same ε and radius on every so many samples."""
    count, budget = requirement.form.sample_count, requirement.budget
    thin = requirement.on(np.arange(0, count, _PILOT_THINNING))
    return make_requirement(thin.form, "cvar", budget.size / count, budget.transport / count, None, thin.budget.weights)
