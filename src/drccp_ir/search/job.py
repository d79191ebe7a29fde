"""What a worker does for one call of solve or compile: balance the instance, load the solver, and run the plan."""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, least_products
from drccp_ir.backend.contract import Solver
from drccp_ir.backend.registry import load_solver
from drccp_ir.errors import InputError
from drccp_ir.model.instance import Instance
from drccp_ir.passes.balance import Balanced, balance
from drccp_ir.passes.bounds import propagate, propagate_missing
from drccp_ir.passes.coefficients import spreads, with_least_big_m
from drccp_ir.passes.limits import Limits
from drccp_ir.passes.units import natural_sizes
from drccp_ir.search.bounds.tightening import tighten_fully
from drccp_ir.search.plan import PLAN
from drccp_ir.search.runner import run_plan
from drccp_ir.search.state.clock import Clock, OutOfTime
from drccp_ir.search.state.events import Event, PointFound, Prepared, Remark, Report
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.state.search import Options, Search
from drccp_ir.tolerances import FILE_ROOM, NOISE, UNSAFE_SWITCH

_POINT_STRATEGIES = "safe start", "rounding", "descent", "neighbourhoods", "exchange"


@dataclass(frozen=True, eq=False)
class Request:
    instance: Instance
    solvers: tuple[str, ...]  # the first that is installed and able is taken
    deadline: float
    gap: float
    options: Options
    threads: int = 1
    start: Array | None = None


@dataclass(frozen=True, eq=False)
class Narrowing:
    """What compile learns from a solver, in the balanced instance's units."""

    lower: Array
    upper: Array
    limits: tuple[Limits | None, ...] | None


def solve_job(report: Report, request: Request) -> bool:
    """Report points and bounds as they are found. Returns whether the work ended before the time did."""
    sizes = natural_sizes(request.instance)
    balanced = balance(request.instance, sizes)
    name, solver = _choose_solver(request)
    report(Prepared(name, sizes))

    def in_users_units(event: Event) -> None:
        report(replace(event, point=balanced.from_balanced(event.point)) if isinstance(event, PointFound) else event)

    search = open_search(balanced, solver, request, in_users_units)
    ledger = search.ledger
    if request.start is not None:
        ledger.offer(balanced.to_balanced(request.start), "start")
    try:
        run_plan(search, solver_name=name if request.threads > 1 else None)
    except OutOfTime:
        if not search.clock.has_stalled:
            return ledger.closed
    if not ledger.closed:
        report(Remark(_why_open(search)))
    return True


def narrowing_job(report: Report, request: Request, balanced: Balanced, tighten: bool) -> Narrowing:
    """Bounds for compile. With ``tighten`` they hold only for the points that are about as good as a good one."""
    search = open_search(balanced, _choose_solver(request)[1], request, report)
    wanted = ("box", *_POINT_STRATEGIES) if tighten else ("box",)
    run_plan(search, [each for each in PLAN if each.name in wanted])
    ledger, instance = search.ledger, search.ledger.narrowed
    if not tighten:
        return Narrowing(instance.lower, instance.upper, None)
    whole, level = whole_region(instance), np.inf
    if ledger.point is not None and not ledger.unbounded:
        level = ledger.value + FILE_ROOM * (abs(ledger.value) + ledger.noise / NOISE)
    # An empty ledger has no cutoff, so the level alone decides, and it leaves room around the incumbent.
    region = tighten_fully(search.on(instance), replace(whole, level=level)) or whole
    limits: list[Limits | None] = []
    for tight, loose in zip(region.limits, whole.limits):
        # The cuts are not written, so every row that the box alone does not imply must stay.
        limits.append(None if tight is None or loose is None else replace(tight, live=loose.live))
    return Narrowing(region.instance.lower, region.instance.upper, tuple(limits))


def open_search(balanced: Balanced, solver: Solver, request: Request, report: Report) -> Search:
    instance, ledger = balanced.instance, Ledger(balanced.instance, request.gap, report, balanced.sizes)
    if request.options.method == "bigm":  # the paper's model takes its box as given
        instance = propagate_missing(instance)
    elif not instance.is_convex or instance.integer.any():
        instance = propagate(instance)
    ledger.narrowed = replace(
        instance, rows=with_least_big_m(instance.rows, instance.lower, instance.upper, instance.integer)
    )
    ledger.raise_bound(least_products(instance.cost, instance.lower, instance.upper).sum() + instance.offset, "box")
    return Search(ledger.narrowed, ledger, solver, Clock(request.deadline), request.options)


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
    return "The solver's tolerances did not let the gap close."
