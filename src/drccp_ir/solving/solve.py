"""solve: check the arguments, run the search in a worker, and verify what comes back."""

import os
import time
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.backend.registry import require_solver_name
from drccp_ir.errors import InputError
from drccp_ir.model.chance import statement_of
from drccp_ir.model.checks import as_count, as_finite, as_flag, as_number, as_point, as_seconds
from drccp_ir.model.instance import checked_alphas, make_instance, relation_of
from drccp_ir.model.problem import Problem, chance_labels
from drccp_ir.passes.epi import CUTS_PER_ROUND, require_integers
from drccp_ir.passes.formulate import MAX_NONZEROS, require_size
from drccp_ir.risk.sets import ROUNDING, make_requirement
from drccp_ir.search.job import Request, solve_job
from drccp_ir.search.state.ledger import FalseBound, Ledger, SolverFailure
from drccp_ir.solving.alpha_sweep import sweep_alpha
from drccp_ir.solving.progress import History
from drccp_ir.solving.result import Result, Status, StopReason
from drccp_ir.workers.executors import as_executor
from drccp_ir.workers.process import Stopped, run_in_worker

_GRACE = 0.5  # seconds past the limit in which a solver may still hand over its last point


def solve(
    problem: Problem,
    method: str = "exact",
    *,
    solver: str = "auto",
    time_limit: float | None = None,
    gap: float = 1e-4,
    start: Any = None,
    alpha: Any = None,
    verbose: bool = False,
    max_nonzeros: int = MAX_NONZEROS,
    threads: int | None = None,
    cuts_per_round: int = CUTS_PER_ROUND,
    executor: Executor | None = None,
) -> Result:
    """Optimise over the method's set, and return a verified point with a valid bound.

    Args:
        method: "exact", "bigm", "epi", "cvar", "robust", "iccp" or "var".
        solver: "auto", "cbc", "highs", "scip", "clarabel", or the name of another installed backend.
        time_limit: seconds for the whole call. The best point so far is returned then, as on Ctrl-C.
        gap: the relative gap at which a point counts as optimal.
        start: a point to begin from. It is used if it is feasible.
        alpha: for "iccp", one value or one per chance constraint; None takes the best of all.
        verbose: print progress to standard error.
        max_nonzeros: refuse a model estimated to be larger than this.
        threads: 1 keeps a long search to one core; by default it takes a second.
        cuts_per_round: for "epi", the most polymatroid cuts per constraint and round.
        executor: for "iccp", a concurrent.futures.Executor that solves the values of alpha side by side.
    """
    started = time.monotonic()
    request = make_request(problem, method, solver, time_limit, gap, alpha, max_nonzeros, started)
    request = replace(
        request,
        start=None if start is None else as_point("start", start, len(problem.c)),
        threads=_core_count() if threads is None else as_count("threads", threads),
        cuts_per_round=as_count("cuts_per_round", cuts_per_round),
    )
    executor = as_executor(executor)
    if executor is not None and method != "iccp":
        raise InputError(f"executor applies to method='iccp' only, got method={method!r}")
    ledger = Ledger(request.instance, request.gap)
    history = History(ledger, problem.maximize, started, as_flag("verbose", verbose))
    solver_used, stop_reason, message = solver, StopReason.FINISHED, ""

    def report(kind: str, payload: Any) -> None:
        nonlocal solver_used
        if kind == "solver":
            solver_used = payload
        else:
            ledger.apply(kind, payload)
            history.record()

    def stop() -> bool:
        history.show()
        return time.monotonic() > request.deadline + _GRACE

    try:
        if request.start is not None:
            report("point", request.start)
        finished = (
            run_in_worker(solve_job, (request,), report, stop)
            if executor is None
            else sweep_alpha(request, executor, report, stop)
        )
        if not finished:
            stop_reason = StopReason.TIME_LIMIT
    except Stopped:
        stop_reason = StopReason.TIME_LIMIT
    except KeyboardInterrupt:
        stop_reason = StopReason.INTERRUPTED
    except SolverFailure as failure:
        stop_reason, message = StopReason.SOLVER_FAILURE, f"The search ended early: {failure}."
        if isinstance(failure, FalseBound):
            ledger.bound = -np.inf

    status = _status(ledger)
    if stop_reason == StopReason.FINISHED and not ledger.closed:
        message = (
            "The solver's tolerances did not let the gap close."
            if request.instance.has_program
            else "The rows' gradients differ in norm, so the bound comes from an outer set and need not be reached."
        )
    x = ledger.point if status in (Status.OPTIMAL, Status.FEASIBLE) else None
    measured = () if x is None else problem.chance
    risks = {
        "violation": tuple(chance.violation(x) for chance in measured),
        "worst_case_violation": tuple(chance.worst_case_violation(x) for chance in measured),
    }
    history.show(last=True)
    end = history.now()
    return Result(
        status=status,
        stop_reason=stop_reason,
        relation=relation_of(method),
        x=x,
        objective=None if x is None else end.objective,
        bound=end.bound,
        gap=end.gap,
        time=end.time,
        alpha=_alphas_used(problem, alpha, x) if method == "iccp" and x is not None else (),
        history=(*history.entries, end),
        method=method,
        solver=solver_used,
        names=problem.names,
        chance_names=chance_labels(problem),
        message=message,
        **risks,
    )


def make_request(
    problem: Problem, method: str, solver: str, time_limit: Any, gap: Any, alpha: Any, max_nonzeros: Any, started: float
) -> Request:
    """The checked arguments that solve and compile share."""
    instance = make_instance(problem, method, alpha)
    require_solver_name(solver)
    seconds = as_seconds("time_limit", time_limit)
    require_size(instance, method, as_number("max_nonzeros", max_nonzeros, "a positive number", 1))
    if method == "epi":
        require_integers(instance)
    return Request(instance, method, solver, started + seconds, as_finite("gap", gap, non_negative=True))


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _status(ledger: Ledger) -> Status:
    if ledger.point is None:
        return Status.INFEASIBLE if ledger.bound == np.inf else Status.UNKNOWN
    if ledger.unbounded:
        return Status.UNBOUNDED
    return Status.OPTIMAL if ledger.closed else Status.FEASIBLE


def _alphas_used(problem: Problem, alpha: Any, x: Any) -> tuple[float, ...]:
    """The given α, or the smallest whose set holds x."""
    used = []
    for chance, given in zip(problem.chance, checked_alphas(problem, "iccp", alpha)):
        requirement = make_requirement(statement_of(chance).form, "iccp", chance.epsilon, chance.radius)
        holding = requirement.room_by_option(requirement.distances(x, 2 * ROUNDING)) >= 0
        used.append(float(requirement.discards[holding.argmax()] / chance.sample_count) if given is None else given)
    return tuple(used)
