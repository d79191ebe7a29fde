"""The default route for sets that discard samples: a good point first, then a bound that tightens."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.instance import Instance
from drccp_ir.passes.bounds import unbounded
from drccp_ir.passes.epi import epi_program
from drccp_ir.search.bounds.box import find_bounds
from drccp_ir.search.points.descent import exchange, find_points, polish
from drccp_ir.search.state.ledger import Report, SolverFailure
from drccp_ir.search.state.regions import Region, whole_region
from drccp_ir.search.state.search import OutOfTime, Search
from drccp_ir.search.trees.box_split import BoxSplit, can_split_box
from drccp_ir.search.trees.branch_and_cut import branch_and_cut
from drccp_ir.search.trees.count_split import can_split_on_count, split_on_count
from drccp_ir.search.trees.levels import raise_levels, split_by_margin, tighten_fully
from drccp_ir.search.trees.region_models import solve_regions
from drccp_ir.search.trees.sample_tree import SampleTree, can_branch_on_samples
from drccp_ir.workers.process import Stopped, run_in_worker

_FEW_DISCARDS = 20  # up to here the tree usually ends at once, with no tightening
_QUICK_NODES = 40_000
_SMALL_MODEL = 300  # pairs; the solver needs no help with these
_LEVEL_SECONDS = 120.0


def solve_anytime(search: Search) -> None:
    ledger = search.ledger
    find_points(search)
    if ledger.closed:
        return
    search = replace(search, instance=find_bounds(search, unbounded))
    if not search.instance.has_program:
        _bound_from_outside(search)
    elif can_split_on_count(search.instance) and (ledger.point is not None or ledger.bound > -np.inf):
        split_on_count(search)
    elif all(each.is_convex or each.form.constant_gradients for each in search.instance.requirements):
        solve_regions(search, [whole_region(search.instance)])  # quantiles leave nothing to tighten
    else:
        _close_gap(search, whole_region(search.instance))


def _close_gap(search: Search, whole: Region) -> None:
    instance, ledger = search.instance, search.ledger
    has_tree = can_branch_on_samples(instance) and not instance.integer.any()
    if has_tree and instance.requirements[0].most_discards <= _FEW_DISCARDS:
        ledger.raise_bound_below_cutoff(SampleTree(search, whole).prove(np.inf, _QUICK_NODES))
    if ledger.closed:
        return
    if sum(limits.live.sum() for limits in whole.limits if limits is not None) <= _SMALL_MODEL and not has_tree:
        solve_regions(search, [whole])
        return
    with search.at_most(np.inf, share=0.1) as hurried:
        exchange(hurried)
    region = tighten_fully(search, whole, ledger.raise_bound_below_cutoff)
    if region is None:
        ledger.raise_bound_below_cutoff(np.inf)
    if region is None or ledger.closed:
        return
    if search.threads > 1:
        with _alongside(search, region) as helper:
            _raise_bound(search, region)
            helper.join()
    else:
        with search.at_most(_LEVEL_SECONDS, share=0.8 if has_tree else 0.5) as hurried:
            _raise_bound(hurried, region)
        if not ledger.closed:
            _solve_by_solver(search, region)


def _raise_bound(search: Search, region: Region) -> None:
    if can_split_box(region.instance):
        BoxSplit(search, region).run()
    raise_levels(search, region)


def _solve_by_solver(search: Search, region: Region) -> None:
    if search.instance.is_binary and all(each.kind == "exact" for each in search.instance.requirements):
        branch_and_cut(search, epi_program(region.instance))
    else:
        solve_regions(search, split_by_margin(search, region, depth=2))


def _helper_job(report: Report, search: Search, region: Region, point: Array | None) -> None:
    search = search.on(search.instance, report)
    if point is not None:
        search.ledger.offer(point)
    with suppress(OutOfTime):
        _solve_by_solver(search, region)


@contextmanager
def _alongside(search: Search, region: Region) -> Iterator[threading.Thread]:
    """Let the solver work on the region in a second process, reporting to the same ledger."""
    ledger, leaving, failures = search.ledger, threading.Event(), []

    def report(kind: str, payload: float) -> None:
        if kind == "bound":
            ledger.raise_bound_below_cutoff(payload)
        else:
            ledger.apply(kind, payload)

    def run() -> None:
        try:
            run_in_worker(
                _helper_job, (search, region, ledger.point), report, lambda: leaving.is_set() or ledger.closed
            )
        except Stopped:
            pass
        except SolverFailure as failure:
            failures.append(failure)

    helper = threading.Thread(target=run, daemon=True)
    helper.start()
    try:
        yield helper
    finally:
        leaving.set()
        helper.join()
        if failures and not ledger.closed:
            raise failures[0]


def _bound_from_outside(search: Search) -> None:
    """For rows that differ in norm: solve an outer set for the bound, and descend from its points."""
    ledger = search.ledger
    exchange(search)

    def report(kind: str, payload: Array) -> None:
        if kind == "bound":
            ledger.apply(kind, payload)

    outer = search.on(_outer_instance(search.instance), report)
    if ledger.point is not None:
        outer.ledger.offer(ledger.point)
    with search.at_most(np.inf, share=0.9) as hurried:
        solve_anytime(replace(outer, deadline=hurried.deadline))
    if outer.ledger.point is not None and not ledger.closed:
        polish(search, outer.ledger.point)
        exchange(search)
    if not outer.ledger.closed:
        raise OutOfTime


def _outer_instance(instance: Instance) -> Instance:
    """Every point of Z keeps all but k samples at a distance of δ/ε."""
    outer = (each if each.has_program else replace(each, kind="sampled") for each in instance.requirements)
    return replace(instance, requirements=tuple(outer))
