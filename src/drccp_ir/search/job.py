"""What a worker does for one call of solve or compile: balance the instance, load the solver, and run the plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from drccp_ir.arrays import Array, least_products
from drccp_ir.backend.contract import Solver
from drccp_ir.backend.registry import load_solver
from drccp_ir.errors import InputError, SolverFailure
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.passes.presolve.balance import Balanced, balance, units_for
from drccp_ir.passes.presolve.coefficients import spreads, with_least_switches
from drccp_ir.passes.presolve.limits import Limits
from drccp_ir.passes.presolve.units import measured_sizes, natural_sizes
from drccp_ir.search.dense.tightening import tighten_fully
from drccp_ir.search.pieces.prices import Duals, piece_duals
from drccp_ir.search.plan import PLAN, Strategy, first_box, narrowing_plan
from drccp_ir.search.runner import run_plan
from drccp_ir.search.state.clock import Clock, OutOfTime
from drccp_ir.search.state.events import BoundRaised, Event, PointFound, Prepared, RayFound, Remark, Report
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.state.search import Options, Search, curve_solver_for
from drccp_ir.search.subproblems.relaxation import prefers_curves
from drccp_ir.tolerances import CONTRADICTION, FILE_ROOM, UNSAFE_SWITCH

_ORDINARY_SIZES = 1e-3, 1e8  # of a point's largest entry


class Units(Enum):
    """Where the sizes come from that the search's copy is balanced by."""

    FITTED = auto()  # to the data
    MEASURED = auto()  # at a point
    OWN = auto()  # nowhere: the variables stay as the user gave them


@dataclass(frozen=True, eq=False)
class Request:
    instance: Instance
    solvers: tuple[str, ...]  # the first that is installed and able is taken
    deadline: float
    gap: float
    options: Options
    threads: int = 1
    start: Array | None = None
    units: Units = Units.FITTED
    near: Array | None = None  # where the units are measured


@dataclass(frozen=True, eq=False)
class Narrowing:
    """What compile learns from a solver, in the balanced instance's units."""

    lower: Array
    upper: Array
    limits: tuple[Limits | None, ...] | None


def solve_job(report: Report, request: Request) -> bool:
    """Report points and bounds as they are found. Returns whether the work ended before the time did."""
    sizes = natural_sizes(request.instance)
    if (balanced := _balanced(request, sizes)) is None:
        return True
    name, solver = _choose_solver(request)
    # Every search checks its points alike, whatever its units.
    balanced = replace(balanced, sizes=np.r_[sizes / balanced.units, balanced.sizes[len(sizes) :]])

    def in_users_units(event: Event) -> None:
        if isinstance(event, RayFound):
            event = replace(event, ray=balanced.from_balanced(event.ray))
        if isinstance(event, PointFound | RayFound):
            event = replace(event, point=balanced.from_balanced(event.point))
        if not isinstance(event, BoundRaised) or request.units != Units.OWN:
            report(event)

    search = open_search(balanced, solver, request, in_users_units)
    ledger = search.ledger
    is_all_curves = not request.instance.integer.any() and request.instance.is_convex
    if is_all_curves and prefers_curves(search, base_program(balanced.instance)):
        report(Prepared(name, sizes, request.options.curve_solver))
    else:
        report(Prepared(name, sizes))
    if request.start is not None:
        ledger.offer(balanced.to_balanced(request.start), "start")
    try:
        _run(search, PLAN, name if request.threads > 1 else None)
    except OutOfTime:
        if not search.clock.has_stalled:
            return ledger.closed
    except SolverFailure:
        report(Remark("", _last_refused(balanced, ledger)))
        raise
    if request.units == Units.OWN and ledger.point is not None and _is_ordinary(balanced.from_balanced(ledger.point)):
        report(BoundRaised(ledger.strategy, ledger.bound))
    if not ledger.closed:
        report(Remark(_why_open(search), _last_refused(balanced, ledger), search.clock.has_stalled))
    return True


def _balanced(request: Request, fitted: Array) -> Balanced | None:
    """None if other units were asked for, and they are the fitted ones over again."""
    instance = request.instance
    if request.units == Units.FITTED:
        return balance(instance, fitted)
    if request.units == Units.OWN:
        return None if (units_for(fitted) == 1).all() else balance(instance, np.ones_like(fitted))
    assert request.near is not None
    sizes = measured_sizes(instance, fitted, request.near)
    is_linear = instance.curvature is None and not instance.cones
    if is_linear and (units_for(sizes) == units_for(fitted)).all():
        return None
    return balance(instance, sizes, near=request.near)


def _is_ordinary(x: Array) -> bool:
    """Whether a point shows that the user's own units suit the solvers' tolerances, so that their bounds count."""
    return bool(_ORDINARY_SIZES[0] <= np.abs(x).max() <= _ORDINARY_SIZES[1])


def _last_refused(balanced: Balanced, ledger: Ledger) -> Array | None:
    is_usable = ledger.refused is not None and np.isfinite(ledger.refused).all()
    return balanced.from_balanced(ledger.refused) if ledger.refused is not None and is_usable else None


def narrowing_job(report: Report, request: Request, balanced: Balanced, tighten: bool) -> Narrowing:
    """Bounds for compile. With ``tighten`` they hold only for the points that are about as good as a good one."""
    search = open_search(balanced, _choose_solver(request)[1], request, report)
    _run(search, narrowing_plan(tighten))
    ledger, instance = search.ledger, search.ledger.narrowed
    if not tighten:
        return Narrowing(instance.lower, instance.upper, None)
    whole, level = whole_region(instance), np.inf
    if ledger.point is not None and not ledger.unbounded:
        level = ledger.value + FILE_ROOM * (abs(ledger.value) + ledger.tolerance / CONTRADICTION)
    # An empty ledger has no cutoff, so the level alone decides, and it leaves room around the incumbent.
    region = tighten_fully(search.on(instance), replace(whole, level=level)) or whole
    limits: list[Limits | None] = []
    for tight, loose in zip(region.limits, whole.limits):
        # The cuts are not written, so every row that the box alone does not imply must stay.
        limits.append(None if tight is None or loose is None else replace(tight, live=loose.live))
    return Narrowing(region.instance.lower, region.instance.upper, tuple(limits))


def prices_job(report: Report, request: Request, x: Array) -> Duals | None:
    """Balancing changes the unit of no row, and not that of the objective."""
    balanced = balance(request.instance, natural_sizes(request.instance), near=x)
    instance, solver = balanced.instance, _choose_solver(replace(request, instance=_as_convex(request.instance)))[1]
    ledger = Ledger(instance, request.gap, sizes=balanced.sizes)
    curves = curve_solver_for(solver, request.options, instance)
    try:
        duals = piece_duals(
            Search(instance, ledger, solver, Clock(request.deadline), request.options, curves), balanced.to_balanced(x)
        )
    except OutOfTime:
        return None
    if duals is None:
        return None
    stated = duals.rows[: len(request.instance.rows)]  # the rows of a quadratic objective's columns follow these
    return replace(duals, rows=stated, point=balanced.from_balanced(duals.point))


def _as_convex(instance: Instance) -> Instance:
    return replace(instance.without_integrality(), requirements=())


def open_search(balanced: Balanced, solver: Solver, request: Request, report: Report) -> Search:
    instance, ledger = balanced.instance, Ledger(balanced.instance, request.gap, report, balanced.sizes)
    instance = first_box(instance, request.options)
    ledger.narrowed, ledger.units = with_least_switches(instance), balanced.units
    curves = curve_solver_for(solver, request.options, instance)
    return Search(ledger.narrowed, ledger, solver, Clock(request.deadline), request.options, curves)


def _run(search: Search, plan: Sequence[Strategy], solver_name: str | None = None) -> None:
    box = search.instance
    search.ledger.raise_bound(least_products(box.cost, box.lower, box.upper).sum() + box.offset, "box")
    run_plan(search, plan, solver_name=solver_name)


def _choose_solver(request: Request) -> tuple[str, Solver]:
    instance, errors = request.instance, []
    for name in request.solvers:
        try:
            solver = load_solver(name)
        except InputError as error:
            errors.append(error)
            continue
        if solver.abilities.integers or (instance.is_convex and not instance.integer.any()):
            return name, solver
        errors.append(
            InputError(
                f"solver {name!r} cannot handle integer columns, which method {request.options.method!r} needs here. "
                "Use the solver 'cbc', 'highs' or 'scip'."
            )
        )
    raise errors[0]


def _why_open(search: Search) -> str:
    instance = search.ledger.narrowed
    if search.clock.has_stalled:
        return (
            "The rows' gradients differ in norm, and the bound had stalled, so the search ended. "
            "Give a time_limit to make it go on until that limit or the gap."
        )
    ratios = spreads(instance.rows, instance.lower, instance.upper)
    if ratios.max(initial=0.0) > UNSAFE_SWITCH:
        row = int(ratios.argmax())
        entries = slice(instance.rows.indptr[row], instance.rows.indptr[row + 1])
        own = instance.rows.indices[entries] < len(instance.names)
        largest = instance.rows.indices[entries][np.abs(instance.rows.values[entries] * own).argmax()]
        return (
            f"The gap stayed open. The terms of linear row {row} differ by a factor of {ratios[row]:.0e}, "
            f"which no solver can resolve; the largest is that of {instance.names[largest]!r}. "
            "Shrink that coefficient, or bound the row's other variables."
        )
    if search.ledger.point is None:
        return (
            "The solver's points miss a row by more than our check allows, yet infeasibility could not be proved. "
            "The problem may be feasible or infeasible by rounding alone: loosen the rows or bounds that just meet."
        )
    return "The solver's tolerances did not let the gap close."
