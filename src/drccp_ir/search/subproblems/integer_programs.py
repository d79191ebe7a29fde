"""One mixed-integer program on a solver, whose "infeasible" is confirmed and whose near-integers are branched on."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, owners
from drccp_ir.backend.contract import Outcome, Settings, Verdict
from drccp_ir.errors import SolverFailure
from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import term_sizes
from drccp_ir.passes.presolve.coefficients import safe_for_solvers, unsafe_switches
from drccp_ir.passes.presolve.scaling import scale
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.best_first import OnBound
from drccp_ir.search.subproblems.solver_calls import guarded, with_native_squares
from drccp_ir.tolerances import CLEARLY_VIOLATED, NOISE

_RESERVE = 0.1  # seconds kept back for turning the solver's last point into a verified one
_GAP_SHARE = 0.5  # of the allowed gap; the rest is left for the cones and the repair
_ANY_POINT = 1e9  # a gap that the first point meets
_PROBE_SECONDS = 0.05  # for a solve without the cutoff, which may find a point that the cutoff was said to exclude


@dataclass(frozen=True, eq=False)
class Task:
    """How a program is to be solved. With no ``on_bound`` only points are wanted, and no verdict is confirmed."""

    on_point: Callable[[Array], object]
    on_bound: OnBound | None = None
    use_cutoff: bool = True
    wants_points: bool = False
    gap: float = 0.0  # if above the ledger's
    is_exact: bool = True  # whether the master, fully refined, holds no point that is outside the set
    gives_up: Callable[[], bool] = lambda: False  # asked during the solve


def solve_integer_program(search: Search, program: Program, task: Task) -> Outcome:
    """The outcome's bound is capped at the cutoff, and is infinite only if the program is infeasible."""
    cutoff = search.ledger.cutoff if task.use_cutoff else np.inf
    rows = safe_for_solvers(program, search.instance.linear_row_count)
    program = with_native_squares(replace(program, rows=rows), search.solver.abilities)
    outcome = _call(search, program, task, cutoff, search.options.second_opinion)
    if outcome.verdict == Verdict.FAILED or (
        outcome.verdict == Verdict.INFEASIBLE and _is_doubtful(search, program, task, cutoff)
    ):
        outcome = _call(search, program, task, cutoff, not search.options.second_opinion)
        if outcome.verdict == Verdict.INFEASIBLE and task.on_bound:
            _require_honesty(search, program)
    if outcome.verdict == Verdict.FAILED:
        raise SolverFailure("the solver failed on a mixed-integer program")
    return replace(outcome, bound=min(outcome.bound, cutoff))


def doubtful_integer(search: Search, program: Program, point: Array) -> int | None:
    """An integer column to branch on, because a row fails at the rounded point.

    The row leans on the solver's tolerance for whole numbers, or it was too wide to be given to the solver at all.
    """
    point, rows = point[: program.column_count], program.rows
    rounded = np.where(program.integer, np.clip(np.round(point), program.lower, program.upper), point)
    row, free = owners(rows.indptr), (program.integer & (program.lower < program.upper))[rows.indices]
    missed = rows.violation(rounded)
    by_rounding = missed > np.maximum(rows.violation(point), 0.0) + NOISE * np.minimum(rows.largest_coefficients(), 1.0)
    harm = np.abs(rows.values) * np.abs(point - rounded)[rows.indices] * (free & by_rounding[row])
    if not harm.any():
        withheld = unsafe_switches(program, search.instance.linear_row_count) & (
            missed > NOISE * term_sizes(rows, rounded)
        )
        harm = np.abs(rows.values) * (free & withheld[row])
    return int(rows.indices[harm.argmax()]) if harm.any() else None


def _is_doubtful(search: Search, program: Program, task: Task, cutoff: float) -> bool:
    """Whether "infeasible" needs a full second solve. Under a cutoff, a search probes its first such verdict only."""
    if task.on_bound is None:
        return False
    if cutoff == np.inf:
        return True
    if search.cache.get("cutoff probed"):
        return False
    search.cache["cutoff probed"] = True
    probe = Outcome(Verdict.STOPPED)
    with search.clock.at_most(_PROBE_SECONDS):
        probe = _call(search, program, Task(task.on_point, gap=_ANY_POINT), np.inf, True)
    if probe.verdict == Verdict.INFEASIBLE:
        _require_honesty(search, program)
    if probe.point is None:
        return False
    value = program.cost @ probe.point[: program.column_count] + program.offset
    return bool(value < cutoff - search.ledger.tolerance)


def _require_honesty(search: Search, program: Program) -> None:
    """The same rows, widened to hold a point that we know, must not be called infeasible too."""
    known = np.clip(0.0, program.lower, program.upper)
    activity, rows = program.rows.activity(known), program.rows
    rows = replace(
        rows,
        lower=np.minimum(rows.lower, activity - CLEARLY_VIOLATED),
        upper=np.maximum(rows.upper, activity + CLEARLY_VIOLATED),
    )
    lower, upper = (
        np.where(program.integer, np.clip(known + step, program.lower, program.upper), known) for step in (-1, 1)
    )
    widened = Program(np.zeros_like(known), lower, upper, program.integer, rows)
    if _call(search, widened, Task(lambda x: None, gap=_ANY_POINT), np.inf, False).verdict == Verdict.INFEASIBLE:
        raise SolverFailure("the solver called a program infeasible that holds a known point")


def _call(search: Search, program: Program, task: Task, cutoff: float, second_opinion: bool) -> Outcome:
    ledger, count, remaining = search.ledger, program.column_count, search.clock.remaining()
    scaled, factor = scale(program)
    if program.offset:  # as the cost of a fixed column, so that the solver's relative gap is ours
        builder = Builder(scaled)
        unit = max(1.0, abs(program.offset * factor) / np.abs(scaled.cost).max(initial=1.0))
        builder.add_columns("constant", 1, unit, unit)
        scaled = replace(builder.build(), cost=np.append(scaled.cost, program.offset * factor / unit))
    errors: list[Exception] = []
    best_bound = -np.inf

    def shielded(function: Callable[..., object], *arguments: object) -> None:
        """Our exceptions must not pass through the solver's own code."""
        try:
            with suppress(OutOfTime):
                function(*arguments)
        except Exception as error:
            errors.append(error)

    def note_bound(bound: float) -> None:
        nonlocal best_bound
        if task.on_bound and np.isfinite(bound) and bound > best_bound:
            best_bound = bound
            shielded(task.on_bound, min(bound / factor, cutoff))

    settings = Settings(
        time_limit=max(remaining - _RESERVE, 0.5 * remaining),
        gap=max(_GAP_SHARE * ledger.target_gap, task.gap),
        cutoff=cutoff * factor,
        start=ledger.point if search.solver.abilities.starts and cutoff == np.inf and task.gap < _ANY_POINT else None,
        on_point=lambda point: shielded(task.on_point, point[:count]),
        on_bound=note_bound,
        threads=search.options.threads,
        should_stop=lambda: bool(errors) or ledger.closed or search.clock.has_stalled or task.gives_up(),
        wants_points=task.wants_points,
        second_opinion=second_opinion,
    )
    outcome = guarded(search.solver.solve, scaled, settings)
    if errors:
        raise errors[0]
    bound = np.inf if outcome.verdict == Verdict.INFEASIBLE else outcome.bound / factor
    return Outcome(outcome.verdict, None if outcome.point is None else outcome.point[:count], bound)
