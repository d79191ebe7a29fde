"""Which strategies solve which problem. Everything here runs in a worker."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, least_products, power_of_two
from drccp_ir.backend.registry import load_solver
from drccp_ir.errors import InputError
from drccp_ir.model.instance import Instance
from drccp_ir.passes.bounds import propagate, propagate_missing, unbounded
from drccp_ir.passes.epi import CUTS_PER_ROUND, epi_lacks, epi_program, in_chance_rows
from drccp_ir.search.bounds.box import find_bounds
from drccp_ir.search.plan import solve_anytime
from drccp_ir.search.points.descent import find_points, finish
from drccp_ir.search.state.ledger import Ledger, Report, SolverFailure
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.state.search import OutOfTime, Search
from drccp_ir.search.subproblems.convex import best_in_pieces, rough_point, solve_convex, whole_pieces
from drccp_ir.search.trees.branch_and_cut import branch_and_cut
from drccp_ir.search.trees.enumeration import can_enumerate, enumerate_points
from drccp_ir.search.trees.region_models import solve_paper_model

_ENUMERABLE = 26  # free variables; with more, enumeration is only asked for a first point
_ENUMERATION_NODES = 150_000
_FIRST_POINT_NODES = 2_000
_TINY = 2.0**-6
# The first installed solver of each line is taken. docs/benchmarks.md has the measurements.
_PREFERENCES = {"convex": ("highs", "cbc", "scip", "clarabel"), "integer": ("highs", "cbc", "scip")}


@dataclass(frozen=True, eq=False)
class Request:
    instance: Instance
    method: str
    solver: str
    deadline: float
    gap: float
    threads: int = 1
    start: Array | None = None
    cuts_per_round: int = CUTS_PER_ROUND


def open_search(report: Report, request: Request, instance: Instance) -> Search:
    """Load the solver, and report its name."""
    needs_integers = bool(instance.integer.any()) or not instance.is_convex
    names = _PREFERENCES["integer" if needs_integers else "convex"] if request.solver == "auto" else (request.solver,)
    for name in names:
        try:
            solver = load_solver(name)
        except InputError:
            if name == names[-1]:
                raise
        else:
            break
    if needs_integers and not solver.abilities.integers:
        raise InputError(
            f"solver {name!r} cannot handle integer columns, which method {request.method!r} needs here. "
            "Use the solver 'cbc', 'highs' or 'scip'."
        )
    report("solver", name)
    return Search(instance, Ledger(instance, request.gap, report), solver, request.deadline, request.threads)


def solve_job(report: Report, request: Request) -> bool:
    """Report points and bounds as they are found. Returns whether the work ended before the time did."""
    instance = request.instance
    if not instance.is_convex:
        instance = propagate_missing(instance) if request.method == "bigm" else propagate(instance)
    instance, units = _in_natural_units(instance)
    search = open_search(
        lambda kind, payload: report(kind, payload * units if kind == "point" else payload), request, instance
    )
    search.ledger.raise_bound(least_products(instance.cost, instance.lower, instance.upper).sum() + instance.offset)
    if request.start is not None:
        search.ledger.offer(request.start / units)
    try:
        _solve(search, request)
    except OutOfTime:
        return search.ledger.closed
    return True


def _solve(search: Search, request: Request) -> None:
    instance = search.instance
    if request.method == "epi":
        _solve_by_cuts(search, request.cuts_per_round)
        return
    if request.method == "bigm" and instance.has_program and not instance.is_convex:
        _solve_baseline(search)
        return
    if can_enumerate(instance):
        with search.at_most(np.inf, share=0.3) as hurried:
            few = (instance.lower < instance.upper).sum() <= _ENUMERABLE
            enumerate_points(hurried, _ENUMERATION_NODES if few else _FIRST_POINT_NODES)
    if search.ledger.closed:
        return
    if instance.is_convex:
        solve_convex(search)
    elif not instance.has_program and instance.integer[in_chance_rows(instance)].all():
        find_points(search)
        _solve_by_cuts(search, request.cuts_per_round)
    else:
        solve_anytime(search)
        finish(search)


def _solve_by_cuts(search: Search, cuts_per_round: int) -> None:
    if epi_lacks(search.instance).any():
        find_points(search)
    if not search.ledger.closed:
        search = replace(search, instance=find_bounds(search, epi_lacks))
        branch_and_cut(search, epi_program(search.instance, cuts_per_round))


def _solve_baseline(search: Search) -> None:
    """The paper's model, after one convex solve that gives something to return and to hold bounds against."""
    if unbounded(search.instance).any():
        find_points(search)
    else:
        with search.at_most(1.0, share=0.1) as hurried, suppress(SolverFailure):
            best_in_pieces(hurried, whole_pieces(search), rough_point(search))
    if not search.ledger.closed:
        search = replace(search, instance=find_bounds(search, unbounded))
        solve_paper_model(search, whole_region(search.instance))


def _in_natural_units(instance: Instance) -> tuple[Instance, Array]:
    """Variables confined to tiny values are measured in a unit that lifts them above solvers' tolerances."""
    box = propagate(instance) if instance.is_convex and instance.requirements else instance
    sizes = np.maximum(np.abs(box.lower), np.abs(box.upper))
    units = np.where((sizes < _TINY) & (sizes > 1e-12) & ~instance.integer, power_of_two(np.minimum(sizes, 1.0)), 1.0)
    if (units == 1).all():
        return instance, units
    diagonal = sparse.diags_array(units, format="csr")
    requirements = tuple(
        replace(each, form=each.form.substitute(diagonal).balanced()) for each in instance.requirements
    )
    rows = replace(instance.rows, values=instance.rows.values * units[instance.rows.indices])
    instance = replace(instance, cost=instance.cost * units, lower=box.lower / units, upper=box.upper / units)
    return replace(instance, rows=rows, requirements=requirements), units
