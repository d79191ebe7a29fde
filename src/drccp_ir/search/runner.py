"""Running the plan: each strategy's record in this call decides its next share of the time."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.errors import DrccpError
from drccp_ir.search.bounds.box import has_loose_bounds
from drccp_ir.search.plan import PLAN, Strategy
from drccp_ir.search.second_core import Helpers
from drccp_ir.search.state.ledger import FalseBound
from drccp_ir.search.state.search import Search
from drccp_ir.search.turns import run_strategy
from drccp_ir.tolerances import TINY

_MOST_PASSES = 4  # through the plan, when there is no time limit and no strategy is left that can finish the proof
# A strategy's seconds grow by a factor between these, by its gain for each second as a share of the best one's.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 4.0


@dataclass
class _Record:
    seconds: float  # for its next turn
    rate: float = 0.0  # the share of the gap that its last turn closed, for each second


def run_plan(search: Search, plan: Sequence[Strategy] = PLAN, *, solver_name: str | None = None) -> None:
    """Given the solver's name, a second process may help. Raises the first failure if the gap stays open."""
    ledger, helpers, failures = search.ledger, Helpers(plan, solver_name), list[DrccpError]()
    records = {strategy.name: _Record(strategy.seconds) for strategy in plan}
    done: set[str] = set()  # the strategies that have nothing more to give

    def current() -> Search:
        return replace(search, instance=ledger.narrowed)

    def is_wanted(strategy: Strategy) -> bool:
        return strategy.name not in done and not helpers.is_running(strategy) and strategy.applies(current())

    try:
        for number in itertools.count(1):
            value, unfinished = ledger.value, list[Strategy]()
            for place, strategy in enumerate(plan):
                if ledger.closed or strategy.is_last or not is_wanted(strategy):
                    continue
                record = records[strategy.name]
                if (
                    strategy.proves
                    and not unfinished
                    and not any(each.proves and is_wanted(each) for each in plan[place + 1 :])
                ):
                    record.seconds = np.inf  # nothing else waits for its turn
                if _take_turn(current(), strategy, record, helpers, failures):
                    done.add(strategy.name)
                else:
                    unfinished.append(strategy)
            _share_out([records[each.name] for each in unfinished])
            # The box was shrunk under a poorer incumbent, or none, and that may be what kept the gap open.
            starts_over = ledger.value < value and has_loose_bounds(current())
            if starts_over:
                done.clear()
            may_go_on = number < _MOST_PASSES or search.clock.is_limited or any(each.proves for each in unfinished)
            if ledger.closed or not may_go_on or not (unfinished or starts_over):
                break
        helpers.wait_for_proofs()
        for strategy in plan:
            if strategy.is_last and not ledger.unbounded and is_wanted(strategy):
                _take_turn(current(), strategy, records[strategy.name], helpers, failures)
    finally:
        failures += helpers.dismiss()
    if false := [each for each in failures if isinstance(each, FalseBound)]:
        raise false[0]
    if failures and not ledger.closed:
        raise failures[0]


def _share_out(records: list[_Record]) -> None:
    """Where none has gained, all grow alike, since a proof may show nothing until it ends."""
    best = max((record.rate for record in records), default=0.0)
    for record in records:
        share = record.rate / best if best else 0.5
        record.seconds *= _LEAST_GROWTH + (_MOST_GROWTH - _LEAST_GROWTH) * share


def _take_turn(
    search: Search, strategy: Strategy, record: _Record, helpers: Helpers, failures: list[DrccpError]
) -> bool:
    """Returns whether the strategy finished in its share of the time."""
    seconds, share = record.seconds, strategy.share
    if helpers.start_beside(search, strategy) and strategy.leaves_the_rest:
        seconds, share = np.inf, 1.0
    started, credit = time.monotonic(), search.ledger.credits[strategy.name]
    is_finished = run_strategy(search, strategy, seconds, share, failures)
    record.rate = (search.ledger.credits[strategy.name] - credit) / (time.monotonic() - started + TINY)
    return is_finished
