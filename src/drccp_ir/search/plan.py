"""The plan: which strategies run, in what order, and on what share of the time. No routing happens elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drccp_ir.passes.formulations.epi import epi_lacks, in_chance_rows
from drccp_ir.passes.presolve.bounds import unbounded
from drccp_ir.search.binary.branch_and_cut import branch_and_cut
from drccp_ir.search.binary.enumeration import can_enumerate, enumerate_briefly, enumerate_by_levels, has_few_candidates
from drccp_ir.search.bounds.box import has_loose_bounds, shrink_box
from drccp_ir.search.bounds.own_conditions import bound_by_own_conditions
from drccp_ir.search.dense.box_split import can_split_box, split_box
from drccp_ir.search.dense.levels import raise_levels, raise_levels_on_all_cores
from drccp_ir.search.dense.region_models import solve_paper_model, solve_region_models
from drccp_ir.search.dense.sample_tree import can_branch_on_samples, try_short_tree
from drccp_ir.search.dense.tightening import can_tighten, tighten_region
from drccp_ir.search.outer.tree import solve_by_outer_models
from drccp_ir.search.pieces.convex import solve_convex
from drccp_ir.search.points.descent import descend_from_incumbent, exchange_from_incumbent, finish
from drccp_ir.search.points.neighbourhoods import round_safely, search_neighbourhoods
from drccp_ir.search.points.profiles import descend_on_profiles
from drccp_ir.search.points.safe_start import start_safely
from drccp_ir.search.state.regions import whole_region
from drccp_ir.search.state.search import Search

_FEW_DISCARDS = 20  # up to here the sample tree usually ends at once, with no tightening
_MANY_PAIRS = 3000  # a solver makes little headway on a model of more
_FEW_VARIABLES = 30  # with more, the sample tree grows deep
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
    always: bool = False  # whether it runs even once the gap is closed


# ---- The kinds of problem ----


def _continuous(search: Search) -> bool:
    return not search.instance.integer.any()


def _convex(search: Search) -> bool:
    return search.instance.is_convex


def _by_paper(search: Search) -> bool:
    return search.options.method == "bigm" and search.instance.has_program and not _convex(search)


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
    return _our_choice(search) and search.instance.has_program and can_tighten(search.instance)


def _has_tree(search: Search) -> bool:
    return _dense(search) and _continuous(search) and can_branch_on_samples(search.instance)


def _worth_tightening(search: Search) -> bool:
    if not _dense(search) or _has_tree(search):
        return _dense(search)
    return sum(limits.live.sum() for limits in whole_region(search.instance).limits if limits) > _FEW_PAIRS


def _worth_enumerating(search: Search) -> bool:
    """With many pairs a solver's nodes are so slow that enumeration wins, despite its far weaker bounds."""
    return _dense(search) and can_enumerate(search.instance) and _has_many_pairs(search) and has_few_candidates(search)


def _has_many_pairs(search: Search) -> bool:
    return sum(each.form.row_count * each.form.sample_count for each in search.instance.requirements) > _MANY_PAIRS


def _tightened(search: Search) -> bool:
    return search.ledger.region is not None


def _beyond_the_solver(search: Search) -> bool:
    """With this many discards on few variables the solver adds nothing, so the trees get both cores."""
    if not (_tightened(search) and _has_tree(search)) or len(search.instance.cost) > _FEW_VARIABLES:
        return False
    return search.instance.requirements[0].most_discards > 2 * _FEW_DISCARDS


def _by_cuts(search: Search) -> bool:
    instance = search.instance
    if not _our_choice(search):
        return _by_cuts_alone(search)
    if not instance.has_program:
        return bool(instance.integer[in_chance_rows(instance)].all())
    all_exact = all(each.kind == "exact" and not each.form.constant_gradients for each in instance.requirements)
    return instance.is_binary and all_exact and (_tightened(search) or not _dense(search))


def _by_outer_model(search: Search) -> bool:
    return _our_choice(search) and not _dense(search) and not _by_cuts(search)


_SOLVER_ROUTES = "branch and cut", "region models"

PLAN = (
    Strategy(
        "enumeration",
        lambda s: s.options.method not in ("bigm", "epi") and can_enumerate(s.instance),
        enumerate_briefly,
        0.3,
    ),
    # A real bound and a safe point come first.
    Strategy("relaxation", lambda s: not (_convex(s) and _continuous(s)), bound_by_own_conditions, 0.3, 30),
    Strategy("convex", lambda s: _convex(s) and _continuous(s), solve_convex, 0.8),
    Strategy("safe start", lambda s: _continuous(s) and not _by_cuts_alone(s), start_safely, 0.5),
    Strategy(
        "rounding", lambda s: not _continuous(s) and (_wants_points(s) or not _by_cuts_alone(s)), round_safely, 0.4, 30
    ),
    # Better points.
    Strategy("descent", _can_descend, descend_from_incumbent, 0.1, 20),
    Strategy(
        "profile descent", lambda s: _can_descend(s) and not s.instance.has_program, descend_on_profiles, 0.25, 30
    ),
    Strategy("long enumeration", _worth_enumerating, enumerate_by_levels, 0.9, 120, ("neighbourhoods",)),
    Strategy("box", has_loose_bounds, shrink_box, 0.3),
    Strategy(
        "neighbourhoods",
        lambda s: not _continuous(s) and (_our_choice(s) or _convex(s)),
        search_neighbourhoods,
        0.15,
        10,
    ),
    # Proofs, for uncertain coefficients on few variables.
    Strategy(
        "short tree",
        lambda s: _has_tree(s) and s.instance.requirements[0].most_discards <= _FEW_DISCARDS,
        try_short_tree,
        0.5,
    ),
    Strategy("exchange", lambda s: _can_descend(s) and _worth_tightening(s), exchange_from_incumbent, 0.1, 20),
    Strategy("tightening", _worth_tightening, tighten_region, 0.5),
    Strategy("box split", lambda s: _tightened(s) and can_split_box(s.instance), split_box, 0.8, 120, _SOLVER_ROUTES),
    Strategy("long levels", _beyond_the_solver, raise_levels_on_all_cores),
    Strategy("levels", _tightened, raise_levels, 0.8, 120, _SOLVER_ROUTES),
    Strategy("region models", lambda s: _dense(s) and not _by_cuts(s), solve_region_models),
    # Proofs, for everything else.
    Strategy("branch and cut", _by_cuts, branch_and_cut),
    Strategy(
        "outer model", _by_outer_model, solve_by_outer_models, beside=("neighbourhoods", "profile descent", "exchange")
    ),
    Strategy(
        "convex with integers", lambda s: _convex(s) and not _continuous(s), solve_convex, beside=("neighbourhoods",)
    ),
    Strategy("paper's model", _by_paper, solve_paper_model),
    Strategy("finish", _can_descend, finish, always=True),
)
