"""solve: check the arguments, run the search in a worker, and verify what comes back."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.errors import DrccpError, InputError, InternalError, listed
from drccp_ir.model.checks import as_count, as_flag, as_point, as_seconds
from drccp_ir.model.methods import relation_of
from drccp_ir.model.problem import Problem, chance_labels
from drccp_ir.passes.epi import CUTS_PER_ROUND
from drccp_ir.passes.formulate import MAX_NONZEROS
from drccp_ir.search.job import Request, solve_job
from drccp_ir.search.state.events import Crashed, PointFound
from drccp_ir.search.state.ledger import FalseBound, Ledger
from drccp_ir.solving.alpha_sweep import sweep_alpha
from drccp_ir.solving.progress import Record, logger
from drccp_ir.solving.request import make_request
from drccp_ir.solving.result import Result, Status, StopReason
from drccp_ir.solving.risks import alphas_used, violations
from drccp_ir.solving.screening import solve_on_nearest_samples
from drccp_ir.workers.executors import as_executor
from drccp_ir.workers.process import Stopped, run_in_worker

_GRACE = 0.5  # seconds past the limit in which a solver may still hand over its last point
_LINGERING = 2.0  # seconds, and a share of the time so far, that a solver may go on once the gap is closed
_LINGERING_SHARE = 0.2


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
        problem: what to solve.
        method: "exact", "bigm", "epi", "cvar", "robust", "iccp" or "var".
        solver: "auto", "cbc", "highs", "scip", "clarabel", "gurobi", or the name of another installed backend.
        time_limit: seconds for the whole call. The best point so far is returned then, as on Ctrl-C.
        gap: the relative gap at which a point counts as optimal.
        start: a point to begin from. It is used if it is feasible.
        alpha: for "iccp", one value or one per chance constraint; None takes the best of all.
        verbose: print progress to standard error.
        max_nonzeros: refuse a model estimated to be larger than this.
        threads: the most cores to use. By default a long search takes two processes, with one thread each.
        cuts_per_round: for "epi", the most polymatroid cuts per constraint and round.
        executor: for "iccp", a concurrent.futures.Executor that solves the values of alpha side by side.

    Returns:
        The result. A solver's failure is no error: it is in ``stop_reason``, beside the best point so far.

    Raises:
        DrccpError: an argument is not valid, the solver is not installed, or the method needs a bound that is missing.
    """
    started = time.monotonic()
    deadline = started + as_seconds("time_limit", time_limit)
    request = make_request(problem, method, solver, deadline, gap, alpha, max_nonzeros, cuts_per_round, in_full=False)
    cores = min(_core_count(), 2) if threads is None else as_count("threads", threads)
    request = replace(
        request, threads=cores, options=replace(request.options, threads=max(cores // 2, 1), has_second_core=cores > 1)
    )
    if (executor := as_executor(executor)) is not None and method != "iccp":
        raise InputError(f"executor applies to method='iccp' only, got method={method!r}")
    ledger = Ledger(request.instance, request.gap)
    record = Record(ledger, problem.maximize, started, as_flag("verbose", verbose))
    if start is not None:
        request = replace(request, start=as_point("start", start, len(problem.c)))
        record(PointFound("start", as_point("start", start, len(problem.c))))

    stop_reason, message = _search(request, executor, ledger, record)
    status = _status(ledger)
    x = ledger.point if status in (Status.OPTIMAL, Status.FEASIBLE) else None
    seen, worst = ((), ()) if x is None else violations(problem, x)
    record.show(last=True)
    end = record.now()
    return Result(
        status=status,
        stop_reason=stop_reason,
        relation=relation_of(method),
        x=x,
        objective=None if x is None else end.objective,
        bound=end.bound,
        gap=end.gap,
        time=end.time,
        violation=seen,
        worst_case_violation=worst,
        alpha=alphas_used(problem, alpha, x) if method == "iccp" and x is not None else (),
        history=(*record.entries, end),
        method=method,
        solver=record.solver or solver,
        names=problem.names,
        chance_names=chance_labels(problem),
        message=" ".join(filter(None, [message, *_advice(request)])),
        strategies=record.strategies(),
    )


def _search(request: Request, executor: Executor | None, ledger: Ledger, record: Record) -> tuple[StopReason, str]:
    """Run the search. After a solver's failure it runs again: on the next solver, or set up differently."""
    stop_reason, failures = StopReason.SOLVER_FAILURE, list[str]()
    while stop_reason == StopReason.SOLVER_FAILURE:
        try:
            stop = _watch(request, ledger, record)
            finished = solve_on_nearest_samples(request, ledger, record, stop) or (
                run_in_worker(solve_job, (request,), record, stop)
                if executor is None
                else sweep_alpha(request, executor, record, stop)
            )
            stop_reason = StopReason.FINISHED if finished else StopReason.TIME_LIMIT
        except Stopped:
            stop_reason = StopReason.FINISHED if ledger.closed else StopReason.TIME_LIMIT
        except KeyboardInterrupt:
            stop_reason = StopReason.INTERRUPTED
        except InternalError as error:
            record(Crashed("the search", str(error)))
            stop_reason = StopReason.FINISHED
        except DrccpError as failure:
            if isinstance(failure, InputError) and not failures:
                raise
            if isinstance(failure, FalseBound):
                ledger.discard_bounds()
            if not isinstance(failure, InputError):
                failures.append(str(failure))
                logger.warning("%s failed: %s", record.solver or "the solver", failure)
            if isinstance(failure, InputError) or (retry := _retry(request, record.solver, ledger)) is None:
                break
            request = retry
        finally:
            record.end_all()
    if record.bugs:
        message = f"This is a bug in drccp-ir, not in your model or the solver. Please report it.\n{record.bugs[0]}"
        return (
            StopReason.INTERNAL_ERROR if stop_reason == StopReason.FINISHED and not ledger.closed else stop_reason,
            message,
        )
    if stop_reason == StopReason.SOLVER_FAILURE:
        return stop_reason, f"The search ended early: {failures[0]}."
    return stop_reason, record.remark if stop_reason == StopReason.FINISHED and not ledger.closed else ""


def _retry(request: Request, failed: str | None, ledger: Ledger) -> Request | None:
    later = request.solvers[request.solvers.index(failed) + 1 :] if failed in request.solvers else ()
    if later:
        return replace(request, solvers=later, start=ledger.point)
    if request.options.second_opinion:
        return None
    return replace(request, options=replace(request.options, second_opinion=True), start=ledger.point)


def _watch(request: Request, ledger: Ledger, record: Record) -> Callable[[], bool]:
    """Whether to end the worker: past the limit, or when a solver that cannot be interrupted outlasts the gap."""
    deadline = request.deadline + _GRACE

    def stop() -> bool:
        nonlocal deadline
        record.show()
        if ledger.closed:
            deadline = min(deadline, time.monotonic() + _LINGERING + _LINGERING_SHARE * record.now().time)
        return time.monotonic() > deadline

    return stop


def _advice(request: Request) -> list[str]:
    instance = request.instance
    pairs = zip(instance.labels, instance.requirements) if request.options.method == "cvar" else ()
    if unequal := [label for label, requirement in pairs if not requirement.form.shares_norm]:
        return [
            f"The rows of {listed(unequal)} differ in norm, and 'cvar' uses the largest norm for every row, which "
            "can be very cautious. The methods 'robust' and 'exact' give each row its own."
        ]
    return []


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _status(ledger: Ledger) -> Status:
    if ledger.point is None:
        return Status.INFEASIBLE if ledger.bound == np.inf else Status.UNKNOWN
    if ledger.unbounded:
        return Status.UNBOUNDED
    return Status.OPTIMAL if ledger.closed else Status.FEASIBLE
