"""Solving a mixed-integer program on a solver that may know neither cones nor lazy rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Outcome, Settings, Verdict
from drccp_ir.ir import Program, Rows
from drccp_ir.ir.builder import with_rows
from drccp_ir.ir.rows import NO_ROWS, make_rows, stack
from drccp_ir.passes.polyhedra import linearise
from drccp_ir.passes.scaling import scale, scale_rows
from drccp_ir.search.state.ledger import SolverFailure
from drccp_ir.search.state.search import OutOfTime, Search

_FINEST = 1e-8
_RESERVE = 0.1  # seconds kept back for turning the solver's last point into a verified one


def solve_once(
    search: Search, program: Program, cutoff: float = np.inf, on_bound: Callable[[float], object] | None = None
) -> Outcome:
    """One call of the solver, scaled. Its points go to the ledger, and its bound is capped at the cutoff."""
    ledger, count = search.ledger, len(search.instance.cost)
    scaled, factor = scale(program)
    best_bound = -np.inf

    def note_bound(bound: float) -> None:
        nonlocal best_bound
        if on_bound and np.isfinite(bound) and bound > best_bound:
            best_bound = bound
            on_bound(min(bound / factor + program.offset, cutoff))

    # Half the gap is left for the cones. The solver sees no offset, which would distort a relative gap.
    gap, remaining = 0.5 * ledger.target_gap, search.remaining()
    settings = Settings(
        time_limit=max(remaining - _RESERVE, 0.5 * remaining),
        gap=gap if program.offset == 0 else 0.0,
        absolute_gap=0.0 if ledger.point is None or program.offset == 0 else gap * abs(ledger.value) * factor,
        cutoff=(cutoff - program.offset) * factor,
        start=ledger.point if search.solver.abilities.starts and cutoff == np.inf else None,
        on_point=lambda point: ledger.offer(point[:count]),
        on_bound=note_bound,
    )
    outcome = search.solver.solve(scaled, settings)
    if outcome.verdict == Verdict.FAILED:
        raise SolverFailure("the solver failed on a mixed-integer program")
    bound = np.inf if outcome.verdict == Verdict.INFEASIBLE else outcome.bound / factor + program.offset
    return replace(outcome, bound=min(bound, cutoff))


def solve_mixed_integer(
    search: Search,
    program: Program,
    on_point: Callable[[Array], object],
    on_bound: Callable[[float], object] | None = None,
    *,
    use_cutoff: bool = True,
) -> Outcome:
    """Solve outer approximations until the ledger's point is within the gap of their bound.

    ``on_point`` gets each approximate x, to turn it into a verified one. With no ``on_bound``
    only a point is wanted, so the cones are not refined.
    """
    ledger, separator = search.ledger, program.separator
    program = replace(program, separator=None)
    bridged = bool(program.cones) and not search.solver.abilities.integer_cones
    accuracy, bound = float(np.clip(5 * ledger.target_gap, 1e-6, 1e-3)), -np.inf
    while True:
        master = linearise(program, accuracy, inner=False) if bridged else program
        value_before = ledger.value
        outcome = solve_once(search, master, ledger.cutoff if use_cutoff else np.inf, on_bound)
        bound = max(bound, outcome.bound)
        if outcome.point is not None:
            on_point(outcome.point[: len(search.instance.cost)])
        if on_bound:
            on_bound(bound)
        if ledger.settles(bound):
            return replace(outcome, bound=bound)
        if outcome.verdict == Verdict.STOPPED:
            raise OutOfTime
        if outcome.point is None:
            return replace(outcome, bound=bound)
        point = outcome.point[: program.column_count]
        rows = NO_ROWS if separator is None else scale_rows(separator.separate(point))
        rows = rows.take(np.flatnonzero(rows.violation(point) > 1e-6))
        if not len(rows):
            refinable = bridged and accuracy > _FINEST
            # With an offset, a better point can have made the solver's absolute gap too wide.
            if on_bound is None or not (refinable or (program.offset and ledger.value < value_before)):
                return replace(outcome, bound=bound)
            accuracy /= 50
        program = with_rows(program, "cut", stack([rows, _gradient_cuts(program, point)]))


def _gradient_cuts(program: Program, point: Array) -> Rows:
    cuts = []
    for cones in program.cones:
        lengths = np.linalg.norm(point[cones.members], axis=1)
        some = lengths > point[cones.heads] + 1e-9
        slopes = point[cones.members[some]] / lengths[some, None]
        slopes[np.abs(slopes) < 1e-7] = 0.0
        cuts.append(make_rows(len(slopes), (cones.heads[some], 1.0), (cones.members[some], -slopes), lower=0))
    return stack(cuts)
