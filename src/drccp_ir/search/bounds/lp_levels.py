"""Tightening on the solver's LPs, for models that are too large for the dense engine (see spec/search.md).

Among the points below a level of the objective, one LP for each pair finds how far it can fall short. That
strengthens the share cuts, which shrink the next LPs. A level that is left with no point is a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array, smallest
from drccp_ir.backend.contract import Verdict
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.search.bounds.own_conditions import OwnConditions, own_conditions
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.lp import PERMANENT
from drccp_ir.search.subproblems.relaxation import Relaxation
from drccp_ir.tolerances import LP_ROOM, WORTH_A_CUT

_SAMPLES_PER_DISCARD = 6  # that get an LP in a round; farther ones seldom fall short
_WORTH_A_ROUND = 0.15  # the share of the way from the bound to the level that a round must go
_FIRST_STEP = 0.25  # of the way from the bound to the lowest level that has stood
_NARROWEST = 0.04  # of the gap; a level nearer than this to the bound is not worth trying
_SPARE_CUTS = 40  # idle ones that stay, as the next LP may need them


@dataclass
class _Progress:
    """What an earlier turn has learnt."""

    standing: float = np.inf  # the lowest level that could not be refuted
    is_tightened: bool = False


def raise_levels_by_lps(search: Search) -> None:
    ledger, own = search.ledger, own_conditions(search)
    progress = search.cache.setdefault("lp levels", _Progress())
    if not progress.is_tightened:
        _tighten(search, own, ledger.cutoff)
        progress.is_tightened = True
    while not ledger.closed and np.isfinite(gap := ledger.cutoff - ledger.bound):
        room = min(progress.standing, ledger.cutoff) - ledger.bound
        if room < _NARROWEST * gap:
            return
        level = ledger.bound + room * (_FIRST_STEP if progress.standing == np.inf else 0.5)
        if not _tighten(search, own.fork(), level):
            progress.standing = level


def _tighten(search: Search, own: OwnConditions, level: float) -> bool:
    """Rounds of it while they pay, which leave ``own`` valid below the level only. Returns whether that is empty."""
    instance, before = search.instance, -np.inf
    relaxation = Relaxation(search, base_program(instance))
    if level < np.inf:
        relaxation.lp.add_rows(instance.objective_row(level), PERMANENT)
    while True:
        relaxation.lp.set_objective(instance.cost, instance.offset)
        outcome = relaxation.solve(lambda point: own.separate(relaxation, point), accuracy=WORTH_A_CUT)
        search.ledger.raise_bound_below_cutoff(min(outcome.bound, level))
        if outcome.point is None:
            return outcome.verdict == Verdict.INFEASIBLE
        way = level - before if level < np.inf else abs(before)
        if outcome.bound == -np.inf or (before > -np.inf and outcome.bound - before <= _WORTH_A_ROUND * way):
            return False
        before, x = outcome.bound, outcome.point[: len(instance.cost)]
        for index in list(own.shares):
            _shrink_reach(relaxation, own, index, x, outcome.point)


def _shrink_reach(relaxation: Relaxation, own: OwnConditions, index: int, x: Array, point: Array) -> None:
    """For the pairs that are nearest to falling short at x. Each LP's point gets a cut too."""
    lp, shares = relaxation.lp, replace(own.shares[index], reach=own.shares[index].reach.copy())
    own.shares[index], form = shares, shares.excess
    lp.remove(lp.idle(point) & (np.arange(len(lp.notes)) < len(lp.notes) - _SPARE_CUTS))
    slack = form.slack(x)
    count = int(_SAMPLES_PER_DISCARD * (shares.requirement.allowance + 1))
    for sample in smallest(slack.min(axis=0), count):
        row = slack[:, sample].argmin()
        lp.set_objective(form.slopes(np.array([row]), np.array([sample]))[0], form.constants[row, sample])
        outcome = relaxation.solve(accuracy=1.0)
        if outcome.verdict == Verdict.INFEASIBLE:
            return
        if outcome.point is not None:
            most = -outcome.bound + LP_ROOM * (abs(outcome.bound) + abs(form.constants[row, sample]))
            shares.reach[row, sample] = min(shares.reach[row, sample], most)
            relaxation.cut(shares.cut(outcome.point[: len(x)]), outcome.point)
