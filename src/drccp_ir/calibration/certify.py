"""certify: a plan that meets ε with a stated confidence, from the samples alone (see spec/certificates.md)."""

import itertools
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.registry import require_solver_name
from drccp_ir.calibration import evidence
from drccp_ir.calibration.holdout import Split, split_samples
from drccp_ir.calibration.path import constant_entries, solves_along
from drccp_ir.calibration.serial import dependence_note
from drccp_ir.errors import InputError, InputWarning, listed, require_choice
from drccp_ir.ir import Relation
from drccp_ir.model.checks import as_count, as_flag, as_probability, as_seconds
from drccp_ir.model.feasibility import is_feasible
from drccp_ir.model.loss_columns import with_worst_cases
from drccp_ir.model.methods import make_instance
from drccp_ir.model.problem import Problem, chance_labels, edited, require_problem
from drccp_ir.solving.result import CERTIFY, Certificate, Progress, Result, Status, StopReason
from drccp_ir.solving.risks import loss_fields, violations
from drccp_ir.workers.executors import as_executor

_SHOWN = 4  # constraints in a line of progress
_BETWEEN = 64  # even steps from one solve's plan to the next


def certify(
    problem: Problem,
    confidence: float = 0.95,
    *,
    seed: int = 0,
    split: str = "shuffled",
    validation: Any = None,
    solver: str = "auto",
    time_limit: float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    verbose: bool = False,
) -> Result:
    """A plan that meets every chance constraint's epsilon under the true distribution, with the given confidence.

    Some samples train a path of plans from safe to bold, and the others test them in that order. The promise holds for
    any distribution, if the samples are independent draws of it, and if nothing else in the problem was fitted to the
    held-out ones. Call it once: trying other seeds until a plan pleases voids the promise.

    Args:
        problem: the radius and the norm of its chance constraints are ignored. Its losses keep theirs.
        confidence: with which the plan meets all the constraints at once.
        seed: for choosing the held-out samples.
        split: "shuffled", or "forward" to hold out the last samples.
        validation: fresh samples to test on, as for select_radius, or a list of them for several constraints.
            All the problem's own samples then train.
        solver: as for solve.
        time_limit: seconds for the whole call. The best plan that has passed by then is returned, as on Ctrl-C.
        threads: the most cores for each solve. The default is one, which makes the plan repeatable.
        executor: a concurrent.futures.Executor or a Dask client, to solve ahead. The plan does not depend on it.
        verbose: print progress to standard error.

    Returns:
        A result with ``certificates`` and the status "feasible"; or "unknown", if no plan passed.

    Raises:
        DrccpError: an argument is not valid, the samples are weighted, or they are too few.
    """
    started = time.monotonic()
    deadline = started + as_seconds("time_limit", time_limit)
    require_problem(problem)
    if not problem.chance:
        raise InputError("problem has no chance constraint, so there is nothing to certify; use solve")
    confidence, seed = as_probability("confidence", confidence), as_count("seed", seed, 0)
    require_choice("split", split, evidence.SPLITS)
    require_solver_name(solver)
    options = {"solver": solver, "threads": 1 if threads is None else as_count("threads", threads)}
    parts = split_samples(problem, confidence, seed, split, validation)
    walk = _Walk(parts, confidence, started, as_flag("verbose", verbose))
    try:
        has_ended = walk.along(solves_along(parts.training, options, deadline, as_executor(executor)))
        stop_reason = StopReason.FINISHED if has_ended or time.monotonic() < deadline else StopReason.TIME_LIMIT
    except KeyboardInterrupt:
        stop_reason = StopReason.INTERRUPTED
    x, sign = walk.best, -1.0 if problem.maximize else 1.0
    message = walk.why_none() if x is None else dependence_note(problem, x)
    if x is not None and message:
        warnings.warn(message, InputWarning, stacklevel=2)
    seen = () if x is None else violations(problem, x)[0]
    end = Progress(time.monotonic() - started, None if x is None else sign * walk.value + 0.0, -sign * np.inf, np.inf)
    return Result(
        status=Status.UNKNOWN if x is None else Status.FEASIBLE,
        stop_reason=stop_reason,
        relation=Relation.INNER,
        x=x,
        objective=end.objective,
        bound=end.bound,
        gap=end.gap,
        time=end.time,
        violation=seen,
        worst_case_violation=seen,
        alpha=(),
        history=(end,),
        method=CERTIFY,
        solver=walk.solves[-1].solver if walk.solves else solver,
        names=problem.names,
        chance_names=chance_labels(problem),
        message=message,
        certificates=() if x is None else walk.certificates(),
        **loss_fields(parts.training, x),
    )


class _Walk:
    """The fixed-sequence test. The held-out samples decide where it stops, and nothing else."""

    def __init__(self, parts: Split, confidence: float, started: float, verbose: bool) -> None:
        self._parts, self._confidence, self._started, self._verbose = parts, confidence, started, verbose
        self._allowed = [
            int(evidence.allowed_violations(each.sample_count, each.epsilon, confidence)) for each in parts.tests
        ]
        self._certain = make_instance(edited(parts.training, chance=()), "cvar")
        self._refused: list[int] = []  # the counts of the plan that failed
        self.solves: list[Result] = []
        self.best: Array | None = None
        self.value = np.inf

    def along(self, solves: Iterator[Result]) -> bool:
        """Returns whether a plan failed, which ends the walk for good."""
        last: Array | None = None
        whole = self._parts.training.integrality
        for result in solves:
            self.solves.append(result)
            if result.x is None:
                continue
            steps = _BETWEEN if last is not None and (last[whole] == result.x[whole]).all() else 1
            between = [] if last is None else [last + step / steps * (result.x - last) for step in range(1, steps)]
            passed = list(itertools.takewhile(self._passes, [*between, result.x]))
            for x in passed:
                self._consider(x, is_verified=x is result.x)
            self._show(len(passed) == steps)
            if len(passed) < steps:
                return True
            last = result.x
        return False

    def _counts(self, x: Array) -> list[int]:
        return [evidence.count_violations(test, x) for test in self._parts.tests]

    def _passes(self, x: Array) -> bool:
        self._refused = self._counts(x)
        return all(count <= allowed for count, allowed in zip(self._refused, self._allowed))

    def _consider(self, x: Array, is_verified: bool) -> None:
        """A plan between two others keeps their convex constraints, up to a rounding that is checked."""
        point = with_worst_cases(self._parts.training, x)
        if (value := self._certain.value(point)) < self.value and (is_verified or is_feasible(self._certain, point)):
            self.best, self.value = point[: len(x)], value

    def _show(self, has_passed: bool) -> None:
        if self._verbose:
            counts = ", ".join(
                f"{count} of {allowed}" for count, allowed in list(zip(self._refused, self._allowed))[:_SHOWN]
            )
            verdict = "passed" if has_passed else "failed, which ends the search"
            line = (
                f"plan {len(self.solves)}, objective {self.solves[-1].objective:.8g}: {counts} allowed "
                f"violations, {verdict}"
            )
            print(f"{time.monotonic() - self._started:7.1f}s {line}", file=sys.stderr, flush=True)

    def certificates(self) -> tuple[Certificate, ...]:
        assert self.best is not None
        parts, found = self._parts, []
        for at, (name, count) in enumerate(zip(chance_labels(parts.training), self._counts(self.best))):
            test, allowed = parts.tests[at], self._allowed[at]
            # The walk chose the count that it saw, so only the limit of the allowed count is a bound.
            bound = evidence.upper_limit(allowed, test.sample_count, self._confidence)
            held_out = tuple(parts.held_out[at].tolist())
            found.append(
                Certificate(name, test.epsilon, self._confidence, held_out, test.sample_count, count, allowed, bound)
            )
        return tuple(found)

    def why_none(self) -> str:
        training = self._parts.training
        if not self._refused:
            statuses = ", ".join(sorted({each.status for each in self.solves})) or "none was run in the time"
            return f"No plan is certified, as no solve on the training samples gave one ({statuses})."
        at = int(np.argmax(np.subtract(self._refused, self._allowed)))
        message = (
            f"No plan is certified: the safest one violates {chance_labels(training)[at]} on {self._refused[at]} of "
            f"{self._parts.tests[at].sample_count} held-out samples, where {self._allowed[at]} are allowed."
        )
        if len(entries := constant_entries(training.chance[at])):
            message += (
                f" The entries {listed(list(map(str, entries)))} of a sample never vary in training, so their spread "
                "is not known. If they can vary, give scale as numbers."
            )
        return message
