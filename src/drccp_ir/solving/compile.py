"""compile: a problem as one program."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, InputWarning, InternalError, argument, listed, setting
from drccp_ir.ir import Block, Program, Relation
from drccp_ir.model.checks import as_flag
from drccp_ir.model.instance import Instance
from drccp_ir.model.methods import relation_of
from drccp_ir.model.problem import Problem
from drccp_ir.passes.cones.squares import with_square_cones
from drccp_ir.passes.formulations.epi import CUTS_PER_ROUND, epi_program
from drccp_ir.passes.formulations.formulate import MAX_NONZEROS, all_box_limits, formulate, require_program
from drccp_ir.passes.presolve.balance import Balanced, balance
from drccp_ir.passes.presolve.bounds import propagate, propagate_missing
from drccp_ir.passes.presolve.coefficients import with_least_big_m
from drccp_ir.passes.presolve.limits import Limits, for_inner_polyhedra, scaled_limits
from drccp_ir.passes.presolve.units import natural_sizes
from drccp_ir.passes.presolve.unsafe import has_huge_clearance, loose_variables
from drccp_ir.search.bounds.box import loose_sides
from drccp_ir.search.job import Request, narrowing_job
from drccp_ir.search.state.events import Crashed, Event
from drccp_ir.solving.request import make_request
from drccp_ir.workers.process import run_in_worker


def compile(
    problem: Problem,
    method: str = "exact",
    *,
    alpha: Any = None,
    max_nonzeros: int = MAX_NONZEROS,
    tighten: bool = False,
    solver: str = "auto",
    cuts_per_round: int = CUTS_PER_ROUND,
) -> Program:
    """The method's set as one mixed-integer conic program, whose first columns are x.

    It gives an InputWarning if a solver's default tolerances could defeat the program's big-M values.

    Args:
        problem: what to compile.
        method: "exact", "bigm", "epi", "cvar", "robust", "iccp" or "var".
        alpha: for "iccp", one value or one per chance constraint; None takes the best of all.
        max_nonzeros: refuse a model estimated to be larger than this.
        tighten: find a good point, and shrink the big-M values for the points that are at least as
            good. The program then keeps the optimum, but not the whole set.
        solver: used only to tighten, or to find bounds that interval arithmetic cannot.
        cuts_per_round: for "epi", the most polymatroid cuts per constraint and round.

    Returns:
        The program, which write turns into a file.

    Raises:
        DrccpError: an argument is not valid, a bound is missing, or the set has no single program.
    """
    request = make_request(problem, method, solver, np.inf, 0.0, alpha, max_nonzeros, cuts_per_round)
    if method != "epi":
        require_program(request.instance, method)
    if as_flag("tighten", tighten) and method in ("bigm", "epi"):
        raise InputError(f"tighten does not apply to method {method!r}; use the method 'exact'")
    sizes = natural_sizes(request.instance)
    kept = balance(request.instance, sizes, keep_variables=True)
    instance, limits, tightened = _narrowed(request, kept, sizes, bool(tighten))

    if method == "epi":
        program = epi_program(instance, request.options.cuts_per_round, in_full=True)
    else:
        limits = all_box_limits(instance) if limits is None else limits
        limits = tuple(its and for_inner_polyhedra(each, its) for each, its in zip(instance.requirements, limits))
        program = formulate(instance, limits, paper=method == "bigm", in_full=True)
        _warn_if_unsafe(instance, limits, kept.sizes, method, tightened)
    relation, notes = relation_of(method), tuple[str, ...]()
    if tightened:
        relation = Relation.INNER if relation == Relation.EXACT else relation
        notes = ("tightened: keeps the optimum of this objective, but not the whole set",)
    cost = (-program.cost if problem.maximize else program.cost) + 0.0
    program = replace(program, cost=cost, offset=problem.offset, maximize=problem.maximize)
    if (count := len(problem.c)) < len(program.names):  # the columns of the losses are not the user's
        blocks = Block("x", 0, count), Block("loss", count, len(program.names)), *program.column_blocks[1:]
        program = replace(program, names=problem.names, column_blocks=blocks)
    return replace(with_square_cones(program), method=method, relation=relation, notes=notes)


def _narrowed(
    request: Request, kept: Balanced, sizes: Array, tighten: bool
) -> tuple[Instance, tuple[Limits | None, ...] | None, bool]:
    """The instance in the user's units with its box shrunk; limits, if tightening gave any; and whether it ran."""
    instance, method, limits = kept.instance, request.options.method, None
    if not instance.is_convex or method == "epi":
        instance = propagate_missing(instance) if method == "bigm" else propagate(instance)
    is_loose = loose_sides(instance, kept.sizes, request.options.in_bits).any().item()
    tighten = tighten and (is_loose or not instance.is_convex)
    if not (tighten or is_loose):
        return instance, limits, False
    balanced, own = balance(request.instance, sizes), len(sizes)
    found = run_in_worker(narrowing_job, (request, balanced, tighten), _raise_bugs)
    lower, upper = instance.lower.copy(), instance.upper.copy()
    lower[:own], upper[:own] = balanced.from_balanced(found.lower), balanced.from_balanced(found.upper)
    if found.limits is not None:
        ratios = np.divide(kept.factors, balanced.factors)
        limits = tuple(its and scaled_limits(its, ratio) for its, ratio in zip(found.limits, ratios))
    rows, thresholds = (
        with_least_big_m(each, lower, upper, instance.integer) for each in (instance.rows, instance.thresholds)
    )
    return replace(instance, lower=lower, upper=upper, rows=rows, thresholds=thresholds), limits, tighten


def _raise_bugs(event: Event) -> None:
    if isinstance(event, Crashed):
        raise InternalError(event.traceback)


def _warn_if_unsafe(
    instance: Instance, limits: tuple[Limits | None, ...], sizes: Array, method: str, tightened: bool
) -> None:
    for label, requirement, its_limits in zip(instance.labels, instance.requirements, limits):
        if has_huge_clearance(requirement, its_limits, sizes):
            warnings.warn(
                f"for {label}, epsilon times the number of samples is barely above a whole number. The last alpha then "
                "needs a coefficient so large that a solver's default tolerances can make its solution unsafe. "
                f"Round {argument('epsilon')} or give {argument('alpha')}; "
                "and check any solution against the problem itself.",
                InputWarning,
                stacklevel=3,
            )
    if len(loose := loose_variables(instance, limits, sizes)):
        names = listed([instance.names[index] for index in loose if index < len(instance.names)])
        with_exact = f" with {setting('method', 'exact')}" if method == "bigm" else ""
        other_way = "" if tightened else f", or pass {setting('tighten', True)}{with_exact}"
        warnings.warn(
            "this program has big-M values so large that a solver's default tolerances can make its solution unsafe. "
            f"Give tighter bounds for {names}{other_way}; and check any solution against the problem itself.",
            InputWarning,
            stacklevel=3,
        )
