"""The best of all α in iccp, with one task per value on the caller's executor."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from drccp_ir.search.job import Request, solve_job
from drccp_ir.search.state.events import BoundRaised, Ended, Event, Report, Started
from drccp_ir.workers.executors import run_tasks
from drccp_ir.workers.process import Stopped, past, run_in_worker

_NAME = "alpha sweep"
_GRACE = 0.2  # seconds; less than solve's own, so that a task's answer still arrives


def sweep_alpha(request: Request, executor: Executor, report: Report, stop: Callable[[], bool]) -> bool:
    """Returns whether every task ended in time."""
    ends_at = time.time() + request.deadline - time.monotonic()
    tasks = [
        (replace(each, threads=1, options=replace(each.options, threads=1)), ends_at) for each in _options(request)
    ]
    bounds, all_finished = np.full(len(tasks), -np.inf), True
    report(Started(_NAME))
    for task, (finished, events) in run_tasks(executor, _solve_option, tasks, stop):
        all_finished &= finished
        for event in events:
            if isinstance(event, BoundRaised):
                bounds[task] = event.bound
            elif not isinstance(event, Started | Ended):
                report(replace(event, strategy=_NAME) if hasattr(event, "strategy") else event)
    report(BoundRaised(_NAME, bounds.min()))
    return all_finished


def _options(request: Request) -> Iterator[Request]:
    """One request for each option of the requirement that has the most."""
    requirements = list(request.instance.requirements)
    if not requirements:
        yield request
        return
    index = int(np.argmax([len(each.discards) for each in requirements]))
    whole = requirements[index]
    for at in range(len(whole.discards)):
        requirements[index] = replace(whole, discards=whole.discards[[at]], clearances=whole.clearances[[at]])
        yield replace(request, instance=replace(request.instance, requirements=tuple(requirements)))


def _solve_option(request: Request, ends_at: float) -> tuple[bool, list[Event]]:
    """Whether it finished, and the last event of each kind. ``ends_at`` is wall time, which machines share."""
    last: dict[type, Event] = {}
    request = replace(request, deadline=time.monotonic() + ends_at - time.time())
    try:
        finished = run_in_worker(
            solve_job, (request,), lambda event: last.update({type(event): event}), past(request.deadline + _GRACE)
        )
    except Stopped:
        finished = False
    return finished, list(last.values())
