"""Running the search until it ends well: in other units, on the next solver, or with the solver set up differently."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from drccp_ir.errors import DrccpError, InputError, InternalError
from drccp_ir.search.job import Request, Units, solve_job
from drccp_ir.search.plan import worth_screening
from drccp_ir.search.state.events import Crashed
from drccp_ir.search.state.ledger import FalseBound, Ledger
from drccp_ir.solving.progress import Record, logger
from drccp_ir.solving.result import StopReason
from drccp_ir.solving.screening import solve_on_nearest_samples
from drccp_ir.workers.process import Stopped, run_in_worker

_GRACE = 0.5  # seconds past the limit in which a solver may still hand over its last point
_LINGERING = 2.0  # seconds, and a share of the time so far, that a solver may go on once the gap is closed
_LINGERING_SHARE = 0.2
_CONFIRMING = 1.0  # seconds, beyond the time so far, in which the user's own units may refute "infeasible"


def search(request: Request, ledger: Ledger, record: Record) -> tuple[StopReason, str]:
    """Why it ended, and what to tell the user."""
    failures: list[str] = []
    stop_reason = _attempt(request, ledger, record, failures)
    for retry in _in_other_units(request, ledger, record):
        if stop_reason not in (StopReason.FINISHED, StopReason.SOLVER_FAILURE) or record.bugs or record.remark.is_final:
            break
        again = _attempt(retry, ledger, record, failures)
        # These attempts are extra, so one that gains nothing leaves the first one's reason standing.
        if ledger.closed or again == StopReason.INTERRUPTED:
            stop_reason = again if again == StopReason.INTERRUPTED else StopReason.FINISHED
    while stop_reason == StopReason.SOLVER_FAILURE and (other := _on_another_solver(request, record.solver)):
        request = replace(other, start=ledger.point)
        stop_reason = _attempt(request, ledger, record, failures)
    if record.bugs:
        message = f"This is a bug in drccp-ir, not in your model or the solver. Please report it.\n{record.bugs[0]}"
        is_cause = stop_reason == StopReason.FINISHED and not ledger.closed
        return StopReason.INTERNAL_ERROR if is_cause else stop_reason, message
    if stop_reason == StopReason.SOLVER_FAILURE:
        return stop_reason, f"The search ended early: {failures[0]}."
    return stop_reason, record.remark.text if stop_reason == StopReason.FINISHED and not ledger.closed else ""


def _attempt(request: Request, ledger: Ledger, record: Record, failures: list[str]) -> StopReason:
    stop = _watch(request, ledger, record)
    try:
        if worth_screening(request.instance) and solve_on_nearest_samples(request, ledger, record, stop):
            return StopReason.FINISHED
        finished = run_in_worker(solve_job, (request,), record, stop)
        return StopReason.FINISHED if finished else StopReason.TIME_LIMIT
    except Stopped:
        return StopReason.FINISHED if ledger.closed else StopReason.TIME_LIMIT
    except KeyboardInterrupt:
        return StopReason.INTERRUPTED
    except InternalError as error:
        record(Crashed("the search", str(error)))
        return StopReason.FINISHED
    except DrccpError as failure:
        if isinstance(failure, InputError):
            if not failures and request.units == Units.FITTED:
                raise
            return StopReason.SOLVER_FAILURE
        if isinstance(failure, FalseBound):
            ledger.discard_bounds()
        failures.append(str(failure))
        logger.warning("%s failed: %s", record.solver or "the solver", failure)
        return StopReason.SOLVER_FAILURE
    finally:
        record.end_all()


def _in_other_units(request: Request, ledger: Ledger, record: Record) -> Iterator[Request]:
    """While the gap is open, or the verdict is "infeasible": balanced at the best point, unbalanced, and again."""
    tried = None
    for units in (Units.MEASURED, Units.OWN, Units.MEASURED):
        near = record.remark.near if ledger.point is None else ledger.point
        is_empty, deadline = ledger.bound == np.inf, request.deadline
        if (ledger.closed and not is_empty) or (
            units == Units.MEASURED and (near is None or near is tried or is_empty)
        ):
            continue
        if is_empty:
            deadline = min(deadline, time.monotonic() + _CONFIRMING + record.now().time)
        tried = near if units == Units.MEASURED else tried
        yield replace(request, units=units, near=near, start=ledger.point, deadline=deadline)


def _on_another_solver(request: Request, failed: str | None) -> Request | None:
    later = request.solvers[request.solvers.index(failed) + 1 :] if failed in request.solvers else ()
    if later:
        return replace(request, solvers=later)
    if request.options.second_opinion:
        return None
    return replace(request, options=replace(request.options, second_opinion=True))


def _watch(request: Request, ledger: Ledger, record: Record) -> Callable[[], bool]:
    """Whether to end the worker: past the limit, or when a solver that cannot be interrupted outlasts the gap."""
    deadline, was_closed = request.deadline + _GRACE, ledger.closed

    def stop() -> bool:
        nonlocal deadline
        record.show()
        if ledger.closed and not was_closed:
            deadline = min(deadline, time.monotonic() + _LINGERING + _LINGERING_SHARE * record.now().time)
        return time.monotonic() > deadline

    return stop
