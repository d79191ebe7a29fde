"""Integer points from small integer programs over a convex piece, with most of the integers fixed."""

from collections.abc import Sequence

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.search.pieces.convex import PieceMaster, Repairer, follow_ray
from drccp_ir.search.pieces.piece_lp import piece_lp
from drccp_ir.search.pieces.pieces import Piece, pieces_holding, whole_piece
from drccp_ir.search.points.descent import descend_from_incumbent, polish
from drccp_ir.search.points.moves import improve
from drccp_ir.search.points.safe_start import inner_pieces, start_safely
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.integer_programs import Task
from drccp_ir.search.subproblems.masters import solve_by_masters
from drccp_ir.tolerances import INTEGRAL

_FIRST_GAP = 2e-3  # a first point is wanted soon, not proved
_SECONDS = 3.0  # for one small program
_FEW_INTEGERS = 40  # up to here none is fixed
_FIRST_FREED = 10  # integers that are freed at random, beside those on which the relaxation disagrees
_MOST_FAILURES = 12  # neighbourhoods in a row with no gain
_RELAXED_SHARE = 0.3  # of the time, for descending without integrality


def round_safely(search: Search) -> None:
    """A first point: round the optimum of an inner set, by a program over the integers that it leaves fractional."""
    convex = search.instance.is_convex
    for pieces in [list(map(whole_piece, search.instance.requirements))] if convex else inner_pieces(search):
        _solve_near(search, pieces, search.rough_point(), None, 0, first=True)
    if search.ledger.point is None and not convex and (x := _relaxed_descent(search)) is not None:
        _solve_near(search, pieces_holding(search.instance, x), x, None, 0, first=True)
    _improve(search)


def search_neighbourhoods(search: Search) -> None:
    """Solve the incumbent's piece again, over the integers where its relaxation disagrees and a few others."""
    instance, ledger, rng = search.instance, search.ledger, np.random.default_rng(0)
    if not instance.is_convex and (x := _relaxed_descent(search)) is not None:
        _solve_near(search, pieces_holding(instance, x), x, None, 0)
    failures, freed = 0, 0
    while ledger.point is not None and not ledger.closed and failures < _MOST_FAILURES:
        value, x = ledger.value, ledger.point
        finished = _solve_near(search, pieces_holding(instance, x), x, x, freed, rng=rng)
        if ledger.value < value:
            _improve(search)
            failures = 0
        elif instance.integer.sum() <= max(_FEW_INTEGERS, freed):
            return
        else:
            failures, freed = failures + 1, max(_FIRST_FREED, 2 * freed if finished else freed // 2)


def _improve(search: Search) -> None:
    if search.ledger.point is None or search.ledger.closed:
        return
    if search.instance.integer.all():
        improve(search, search.ledger.point)
    elif not search.instance.is_convex:
        descend_from_incumbent(search)


def _relaxed_descent(search: Search) -> Array | None:
    relaxed = search.on(search.instance.without_integrality())
    with search.clock.at_most(_SECONDS, _RELAXED_SHARE):
        start_safely(relaxed)
        descend_from_incumbent(relaxed)
    return relaxed.ledger.point


def _solve_near(
    search: Search,
    pieces: Sequence[Piece],
    near: Array,
    incumbent: Array | None,
    freed: int,
    *,
    first: bool = False,
    rng: np.random.Generator | None = None,
) -> bool:
    """Returns whether the program was solved in its time."""
    instance, ledger, lp = search.instance, search.ledger, piece_lp(search)
    outcome = lp.try_pieces(pieces, near, ledger.cutoff)
    if outcome.verdict == Verdict.UNBOUNDED:
        follow_ray(search, pieces)
    if outcome.point is None:
        return True
    relaxed = outcome.point[: len(instance.cost)]
    whole = np.round(relaxed) if incumbent is None else incumbent
    fixed = instance.integer & (np.abs(relaxed - whole) <= INTEGRAL) & (instance.integer.sum() > _FEW_INTEGERS)
    if rng is not None and freed:
        fixed[_around(search, fixed, freed, rng)] = False
    for held in (fixed, np.zeros_like(fixed)) if first and fixed.any() else (fixed,):
        box = np.where(held, whole, instance.lower), np.where(held, whole, instance.upper)
        master = PieceMaster(lp, pieces, outcome.point, box)
        repair = master.complete if first or instance.is_convex else lambda x: polish(search, x)
        task = Task(Repairer(repair), wants_points=True, gap=_FIRST_GAP if first else 0.0)
        with search.clock.at_most(_SECONDS if held.any() or ledger.point is not None else 3 * _SECONDS) as allowance:
            solve_by_masters(search, master, task)
        if ledger.point is not None:
            break
    return not allowance.ran_out


def _around(search: Search, fixed: Array, count: int, rng: np.random.Generator) -> Array:
    """Some of the fixed integers. Half are neighbours in the model's own order, which often means in time or place."""
    columns = np.flatnonzero(fixed)
    if len(columns) <= count:
        return columns
    start = rng.integers(len(columns) - count // 2)
    return np.r_[columns[start : start + count // 2], rng.choice(columns, count - count // 2, replace=False)]
