"""solve: check the arguments, run the search in a worker, and verify what comes back."""

import os
import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, listed
from drccp_ir.model.checks import as_count, as_flag, as_point, as_seconds
from drccp_ir.model.feasibility import faults
from drccp_ir.model.labels import line_labels, require_one_order
from drccp_ir.model.loss_columns import with_worst_cases
from drccp_ir.model.methods import relation_of
from drccp_ir.model.problem import Problem, chance_labels
from drccp_ir.passes.formulations.epi import CUTS_PER_ROUND
from drccp_ir.passes.formulations.formulate import MAX_NONZEROS
from drccp_ir.risk.sets import ALPHA_GRID
from drccp_ir.search.job import Request
from drccp_ir.search.state.events import PointFound
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.solving.attempts import search
from drccp_ir.solving.prices import prices_at
from drccp_ir.solving.progress import Record
from drccp_ir.solving.request import make_request
from drccp_ir.solving.result import Result, Status
from drccp_ir.solving.risks import alphas_used, loss_fields, violations
from drccp_ir.tolerances import ROUNDING
from drccp_ir.workers.executors import as_executor


@dataclass(frozen=True, eq=False)
class Hint:
    """A start that nobody asked for, such as the last solve's point. If it does not fit, that needs no word."""

    x: Array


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
    prices: bool = False,
) -> Result:
    """Optimise over the method's set, and return a verified point with a valid bound.

    Args:
        problem: what to solve.
        method: "exact", "bigm", "epi", "cvar", "robust", "iccp" or "var".
        solver: "auto", "cbc", "highs", "scip", "clarabel", "gurobi", or the name of another installed backend.
        time_limit: seconds for the whole call. The best point so far is returned then, as on Ctrl-C.
        gap: the relative gap at which a point counts as optimal.
        start: a point to begin from. If it is not in the method's set, the result's message says what it fails.
        alpha: for "iccp", one value or one per chance constraint; None takes the best of all.
        verbose: print progress to standard error.
        max_nonzeros: refuse a model estimated to be larger than this.
        threads: the most cores to use. By default a long search takes two processes, with one thread each.
        cuts_per_round: for "epi", the most polymatroid cuts per constraint and round.
        executor: accepted for "iccp", and not used, as one search covers every value of alpha.
        prices: also find the marginal cost of each row, limit and radius, by one more convex solve.

    Returns:
        The result. A solver's failure is no error: it is in ``stop_reason``, beside the best point so far.

    Raises:
        DrccpError: an argument is not valid, the solver is not installed, or the method needs a bound that is missing.
    """
    started = time.monotonic()
    deadline = started + as_seconds("time_limit", time_limit)
    request = make_request(problem, method, solver, deadline, gap, alpha, max_nonzeros, cuts_per_round, in_full=False)
    cores = min(_core_count(), 2) if threads is None else as_count("threads", threads)
    request = replace(request, threads=cores, options=replace(request.options, threads=max(cores // 2, 1)))
    if as_executor(executor) is not None and method != "iccp":
        raise InputError(f"executor applies to method='iccp' only, got method={method!r}")
    ledger = Ledger(request.instance, request.gap)
    record = Record(ledger, problem.maximize, started, as_flag("verbose", verbose))
    is_hint = isinstance(start, Hint)
    if start is not None:
        start = start.x if is_hint else start
        require_one_order(names=problem.names, start=line_labels(start))
        start = with_worst_cases(problem, as_point("start", start, len(problem.c)))
        request = replace(request, start=start)
        record(PointFound("start", start))
    wants_prices = as_flag("prices", prices)

    stop_reason, message = search(request, ledger, record)
    status = _status(ledger)
    point = ledger.point if status in (Status.OPTIMAL, Status.FEASIBLE) else None
    x = None if point is None else point[: len(problem.c)]
    found = prices_at(problem, request, alpha, point) if wants_prices and point is not None else None
    if wants_prices and point is not None and found is None:
        message += " There are no prices, as the last convex solve gave no duals."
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
        solver=record.curve_solver or record.solver or solver,
        names=problem.names,
        chance_names=chance_labels(problem),
        message=" ".join(
            filter(
                None,
                [message.strip(), *([] if is_hint else _unused_start(problem, request, ledger)), *_advice(request)],
            )
        ),
        strategies=record.strategies(),
        prices=found,
        **loss_fields(problem, x),
    )


def _unused_start(problem: Problem, request: Request, ledger: Ledger) -> list[str]:
    start, method = request.start, request.options.method
    if start is None or ledger.checked(start) is not None:
        return []
    kind, indices = next(faults(request.instance, start))
    if kind in ("bounds", "integrality"):
        name, wrong = problem.names[indices[0]], "outside its bounds" if kind == "bounds" else "not a whole number"
        return [f"The start was not used, as {name} = {start[indices[0]]:g} is {wrong}."]
    if kind == "rows" and indices[0] >= len(problem.rows) and problem.losses:
        return ["The start was not used, as it exceeds the limit of a loss."]
    if kind in ("rows", "cones"):
        return [f"The start was not used, as it fails {'linear row' if kind == 'rows' else 'cone'} {indices[0]}."]
    pairs = zip(chance_labels(problem), problem.chance)
    failed = [
        label for label, chance in pairs if not chance.contains(start[: len(problem.c)], method, tolerance=ROUNDING)
    ]
    return [
        f"The start was not used, as it fails {listed(failed) or 'a chance constraint'} under the method {method!r}."
    ]


def _advice(request: Request) -> list[str]:
    instance = request.instance
    pairs = zip(instance.labels, instance.requirements) if request.options.method == "cvar" else ()
    if unequal := [label for label, requirement in pairs if not requirement.form.shares_norm]:
        return [
            f"The rows of {listed(unequal)} differ in norm, and 'cvar' uses the largest norm for every row, which "
            "can be very cautious. The methods 'robust' and 'exact' give each row its own."
        ]
    if any(len(each.discards) > 1 and each.budget.masses is None for each in instance.requirements):
        return [f"These weights allow too many values of alpha to try all, so {ALPHA_GRID} even steps were searched."]
    return []


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _status(ledger: Ledger) -> Status:
    if ledger.point is None:
        return Status.INFEASIBLE if ledger.bound == np.inf else Status.UNKNOWN
    if ledger.unbounded:
        return Status.UNBOUNDED
    return Status.OPTIMAL if ledger.closed else Status.FEASIBLE
