"""The plan: which strategies run, in what order, and on what share of the time. No routing happens elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.epi import epi_lacks, in_chance_rows
from drccp_ir.passes.presolve.blocks import block_labels
from drccp_ir.passes.presolve.bounds import propagate, propagate_missing, unbounded
from drccp_ir.search.binary.along_rows import can_enumerate_along_rows, enumerate_along_rows
from drccp_ir.search.binary.branch_and_cut import branch_and_cut, cut_in_the_solver, takes_lazy_rows
from drccp_ir.search.binary.enumeration import can_enumerate, enumerate_briefly, enumerate_by_levels, has_few_candidates
from drccp_ir.search.binary.pricing import solve_by_blocks
from drccp_ir.search.bounds.box import has_loose_bounds, shrink_box
from drccp_ir.search.bounds.lp_levels import raise_levels_by_lps
from drccp_ir.search.bounds.own_conditions import bound_by_own_conditions, has_general_rows
from drccp_ir.search.bounds.solver_alone import solve_certain_part
from drccp_ir.search.dense.box_split import can_split_box, split_box
from drccp_ir.search.dense.levels import raise_levels
from drccp_ir.search.dense.region_models import solve_paper_model, solve_region_models
from drccp_ir.search.dense.sample_tree import can_branch_on_samples, try_short_tree
from drccp_ir.search.dense.tightening import can_tighten, tighten_region
from drccp_ir.search.outer.tree import solve_by_outer_models
from drccp_ir.search.pieces.convex import solve_convex
from drccp_ir.search.points.descent import descend_from_incumbent, finish
from drccp_ir.search.points.neighbourhoods import round_safely, search_neighbourhoods
from drccp_ir.search.points.profiles import descend_on_profiles
from drccp_ir.search.points.safe_start import start_safely
from drccp_ir.search.points.stand_in import find_by_stand_ins, improve_by_stand_ins
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.state.search import Options, Search

_FEW_DISCARDS = 20  # up to here the sample tree usually ends at once, with no tightening
_MANY_PAIRS = 3000  # a solver makes little headway on a model of more
_MANY_BYTES = 100_000_000  # of samples; a copy of fewer costs less than a second solve
_SMALL_TAIL = 0.2  # of the samples; screening keeps twice the tail, and keeping more would save little
_FEW_PAIRS = 300  # the solver needs no help with a model of these


@dataclass(frozen=True)
class Strategy:
    """It gets ``share`` of the time that is left, and at most ``seconds``. One that runs out may get more later."""

    name: str
    applies: Callable[[Search], bool]
    run: Callable[[Search], object]
    share: float = 1.0
    seconds: float = np.inf
    beside: tuple[str, ...] = ()  # a second core meanwhile runs the first of these that applies
    proves: bool = False  # whether it closes the gap, given the time
    leaves_the_rest: bool = False  # whether it takes all the time while a second core is on the proof that would follow
    is_last: bool = False  # whether it runs once at the end, even if the gap is closed
    for_compile: bool = False  # whether it finds a point for a tightened program


# ---- The kinds of problem ----


def _continuous(search: Search) -> bool:
    return not search.instance.integer.any()


def _convex(search: Search) -> bool:
    return search.instance.is_convex


def _by_paper(search: Search) -> bool:
    return search.options.method == "bigm" and not search.instance.has_unequal_norms and not _convex(search)


def _by_cuts_alone(search: Search) -> bool:
    return search.options.method == "epi" and bool(search.instance.requirements)


def _our_choice(search: Search) -> bool:
    """Whether samples may be discarded, and the method does not prescribe a formulation."""
    return not (_convex(search) or _by_paper(search) or _by_cuts_alone(search))


def _wants_points(search: Search) -> bool:
    """A prescribed formulation gets help only where it takes an incumbent to bound a variable."""
    if _by_paper(search):
        return bool(unbounded(search.instance).any())
    return bool(epi_lacks(search.instance).any()) if _by_cuts_alone(search) else not _convex(search)


def _can_descend(search: Search) -> bool:
    return _wants_points(search) and search.ledger.point is not None and not search.instance.integer.all()


def _dense(search: Search) -> bool:
    """Uncertain coefficients on few enough variables for dense arrays."""
    return _our_choice(search) and not search.instance.has_unequal_norms and can_tighten(search.instance)


def _has_tree(search: Search) -> bool:
    return _dense(search) and _continuous(search) and can_branch_on_samples(search.instance)


def _worth_tightening(search: Search) -> bool:
    if not _dense(search) or _has_tree(search):
        return _dense(search)
    return sum(limits.live.sum() for limits in whole_region(search.instance).limits if limits) > _FEW_PAIRS


def _worth_enumerating(search: Search) -> bool:
    """With many pairs a solver's nodes are so slow that enumeration wins, despite its far weaker bounds."""
    return _dense(search) and can_enumerate(search.instance) and _has_many_pairs(search) and has_few_candidates(search)


def _may_follow_rows(search: Search) -> bool:
    """With constant gradients the outer model is exact, and a solver is quicker."""
    if search.ledger.point is None or all(each.form.constant_gradients for each in search.instance.requirements):
        return False
    return _our_choice(search) and can_enumerate_along_rows(search.instance)


def _has_many_pairs(search: Search) -> bool:
    return sum(each.form.row_count * each.form.sample_count for each in search.instance.requirements) > _MANY_PAIRS


def _tightened(search: Search) -> bool:
    return search.ledger.region is not None


def _suits_levels(search: Search) -> bool:
    """With integers and no sample tree, the dense engine refutes no level."""
    return can_branch_on_samples(search.instance) or _continuous(search)


def _worth_levels(search: Search) -> bool:
    return _tightened(search) and _suits_levels(search)


def _by_cuts(search: Search) -> bool:
    instance = search.instance
    if not _our_choice(search):
        return _by_cuts_alone(search)
    if instance.has_unequal_norms:
        return bool(instance.integer[in_chance_rows(instance)].all())
    all_exact = all(each.kind == "exact" and not each.form.constant_gradients for each in instance.requirements)
    return instance.is_binary and all_exact and (_tightened(search) or not _dense(search))


def _by_outer_model(search: Search) -> bool:
    return _our_choice(search) and not _dense(search) and not _by_cuts(search)


def _may_enumerate(search: Search) -> bool:
    return search.options.method not in ("bigm", "epi") and can_enumerate(search.instance)


def _has_short_tree(search: Search) -> bool:
    return _has_tree(search) and search.instance.requirements[0].allowance <= _FEW_DISCARDS


def _wants_rounding(search: Search) -> bool:
    if search.ledger.point is not None and search.instance.integer.all() and _worth_a_stand_in(search):
        return False
    return not _continuous(search) and (_wants_points(search) or not _by_cuts_alone(search))


def _has_neighbourhoods(search: Search) -> bool:
    """On integers alone, the stand-ins' programs are far smaller than the pieces'."""
    if search.instance.integer.all() and _worth_a_stand_in(search):
        return False
    return not _continuous(search) and (_our_choice(search) or _convex(search))


def _has_integers_to_choose(search: Search) -> bool:
    """Whether a search of our own choice must set integers."""
    return not _continuous(search) and search.options.method not in ("bigm", "epi")


def _may_be_plain(search: Search) -> bool:
    """An integer program that a solver takes as it is, should the chance constraints not bind."""
    return _has_integers_to_choose(search) and search.instance.is_linear


def _has_general_rows(search: Search) -> bool:
    return any(map(has_general_rows, search.instance.requirements))


def _worth_trimming(search: Search) -> bool:
    """The short tree and enumeration are over sooner, and tightening makes these cuts too."""
    if _by_paper(search) or _has_short_tree(search) or _worth_enumerating(search):
        return False
    return _has_general_rows(search) and _has_relaxation(search)


def _has_relaxation(search: Search) -> bool:
    return not (_convex(search) and _continuous(search))


def _worth_a_stand_in(search: Search) -> bool:
    """Enumeration's dive and the pieces serve one small constraint as well."""
    is_small = _dense(search) and len(search.instance.requirements) == 1 and search.ledger.point is not None
    return _has_integers_to_choose(search) and _has_general_rows(search) and not is_small


def _lacks_a_point(search: Search) -> bool:
    return _has_integers_to_choose(search) and search.ledger.point is None and bool(search.instance.requirements)


def _has_stand_in_neighbourhoods(search: Search) -> bool:
    return _worth_a_stand_in(search) and search.ledger.point is not None


def _has_blocks(search: Search) -> bool:
    return _has_integers_to_choose(search) and block_labels(search.instance) is not None


def _worth_lp_levels(search: Search) -> bool:
    return _our_choice(search) and _has_general_rows(search) and not (_dense(search) and _suits_levels(search))


def _by_solver_cuts(search: Search) -> bool:
    return _by_cuts(search) and (takes_lazy_rows(search) or not (_by_cuts_alone(search) or _dense(search)))


def _by_own_tree(search: Search) -> bool:
    return _by_cuts(search) and not takes_lazy_rows(search)


_SOLVER_ROUTES = "solver's cuts", "branch and cut", "region models"
_POINT_ROUTES = "local stand-ins", "neighbourhoods", "profile descent"

PLAN = (
    Strategy("solver alone", _may_be_plain, solve_certain_part),
    Strategy("enumeration", _may_enumerate, enumerate_briefly, share=0.3),
    # A real bound and a safe point come first.
    Strategy("relaxation", _has_relaxation, bound_by_own_conditions, share=0.3, seconds=30),
    Strategy("convex", lambda s: not _has_relaxation(s), solve_convex, share=0.8),
    Strategy(
        "safe start", lambda s: _continuous(s) and not _by_cuts_alone(s), start_safely, share=0.5, for_compile=True
    ),
    Strategy("trimmed cuts", _worth_trimming, partial(bound_by_own_conditions, general=True), share=0.1, seconds=1),
    Strategy("stand-in", _worth_a_stand_in, find_by_stand_ins, share=0.3, seconds=5, for_compile=True),
    Strategy("blocks", _has_blocks, solve_by_blocks, share=0.6, seconds=20, beside=_POINT_ROUTES),
    Strategy("rounding", _wants_rounding, round_safely, share=0.4, seconds=30, for_compile=True),
    Strategy("last stand-in", _lacks_a_point, find_by_stand_ins, share=0.3, seconds=10, for_compile=True),
    # Better points.
    Strategy("descent", _can_descend, descend_from_incumbent, share=0.1, seconds=20, for_compile=True),
    Strategy(
        "profile descent",
        lambda s: _can_descend(s) and s.instance.has_unequal_norms,
        descend_on_profiles,
        share=0.25,
        seconds=30,
    ),
    Strategy("along the rows", _may_follow_rows, enumerate_along_rows, share=0.7, beside=_POINT_ROUTES),
    Strategy(
        "long enumeration", _worth_enumerating, enumerate_by_levels, share=0.9, seconds=120, beside=("neighbourhoods",)
    ),
    Strategy("box", has_loose_bounds, shrink_box, share=0.3),
    Strategy("local stand-ins", _has_stand_in_neighbourhoods, improve_by_stand_ins, share=0.15, seconds=3),
    Strategy("neighbourhoods", _has_neighbourhoods, search_neighbourhoods, share=0.15, seconds=10, for_compile=True),
    # Proofs, for uncertain coefficients on few variables.
    Strategy("short tree", _has_short_tree, try_short_tree, share=0.5),
    Strategy("tightening", _worth_tightening, tighten_region, share=0.5),
    Strategy(
        "box split",
        lambda s: _tightened(s) and can_split_box(s.instance),
        split_box,
        share=0.8,
        seconds=120,
        beside=_SOLVER_ROUTES,
        leaves_the_rest=True,
    ),
    Strategy(
        "levels", _worth_levels, raise_levels, share=0.8, seconds=120, beside=_SOLVER_ROUTES, leaves_the_rest=True
    ),
    # Bounds and proofs, for everything else.
    Strategy("levels by LPs", _worth_lp_levels, raise_levels_by_lps, share=0.6, seconds=20, beside=_POINT_ROUTES),
    Strategy(
        "branch and cut", _by_own_tree, branch_and_cut, seconds=2, proves=True, beside=(*_POINT_ROUTES, "solver's cuts")
    ),
    Strategy("solver's cuts", _by_solver_cuts, cut_in_the_solver, seconds=4, proves=True),
    Strategy("outer model", _by_outer_model, solve_by_outer_models, proves=True, beside=_POINT_ROUTES),
    Strategy(
        "convex with integers",
        lambda s: _convex(s) and not _continuous(s),
        solve_convex,
        proves=True,
        beside=_POINT_ROUTES,
    ),
    Strategy("region models", lambda s: _dense(s) and not _by_cuts(s), solve_region_models, proves=True),
    Strategy("paper's model", _by_paper, solve_paper_model, proves=True),
    Strategy("finish", _can_descend, finish, is_last=True),
)


def narrowing_plan(tighten: bool) -> list[Strategy]:
    """What compile runs: the box, and for a tightened program the search for a good point."""
    return [each for each in PLAN if each.run is shrink_box or (tighten and each.for_compile)]


def first_box(instance: Instance, options: Options) -> Instance:
    """The instance in the box that the search starts from. The paper's model takes the user's as given."""
    if options.method == "bigm":
        return propagate_missing(instance)
    return instance if instance.is_convex and not instance.integer.any() else propagate(instance)


def worth_screening(instance: Instance) -> list[int]:
    """The requirements of which the worker should first get only the nearest samples. The caller screens them."""
    if not instance.is_convex or instance.integer.any():
        return []
    return [
        index
        for index, each in enumerate(instance.requirements)
        if each.kind == "cvar"
        and each.form.samples.nbytes >= _MANY_BYTES
        and each.most_discards <= _SMALL_TAIL * each.form.sample_count
    ]
