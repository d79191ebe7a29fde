"""The best of all α in iccp, with one task per value on the caller's executor."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.search.job import Request, solve_job
from drccp_ir.search.state.ledger import Report
from drccp_ir.workers.executors import run_tasks
from drccp_ir.workers.process import Stopped, past, run_in_worker


def _solve_option(request: Request, ends_at: float) -> tuple[bool, dict[str, Any]]:
    """Whether it finished, and the last report of each kind. ``ends_at`` is wall time, which machines share."""
    last: dict[str, Any] = {}
    request = replace(request, deadline=time.monotonic() + ends_at - time.time())
    try:
        return run_in_worker(solve_job, (request,), last.__setitem__, past(request.deadline + 0.2)), last
    except Stopped:
        return False, last


def sweep_alpha(request: Request, executor: Executor, report: Report, stop: Callable[[], bool]) -> bool:
    """Split the requirement with the most options. Returns whether every task ended in time."""
    instance, requests = request.instance, [request]
    if instance.requirements:
        index = int(np.argmax([len(each.discards) for each in instance.requirements]))
        whole, before, after = (
            instance.requirements[index],
            instance.requirements[:index],
            instance.requirements[index + 1 :],
        )
        options = (
            replace(whole, discards=whole.discards[[at]], margins=whole.margins[[at]])
            for at in range(len(whole.discards))
        )
        requests = [
            replace(request, instance=replace(instance, requirements=(*before, option, *after))) for option in options
        ]
    ends_at = time.time() + request.deadline - time.monotonic()
    tasks = [(replace(each, threads=1), ends_at) for each in requests]
    bounds, finished = np.full(len(tasks), -np.inf), True
    for task, answer in run_tasks(executor, _solve_option, tasks, stop):
        finished &= answer[0]
        bounds[task] = answer[1].pop("bound", -np.inf)
        for kind, payload in answer[1].items():
            report(kind, payload)
    report("bound", bounds.min())
    return finished
