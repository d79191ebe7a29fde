"""Running the plan: sharing the time, and coming back to what was cut short."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drccp_ir.errors import DrccpError
from drccp_ir.search.bounds.box import has_loose_bounds
from drccp_ir.search.plan import PLAN, Strategy
from drccp_ir.search.second_core import Helpers
from drccp_ir.search.state.ledger import FalseBound
from drccp_ir.search.state.search import Search
from drccp_ir.search.turns import run_strategy

_MOST_PASSES = 4  # through the plan, when there is no time limit; each has twice the seconds of the last


def run_plan(search: Search, plan: Sequence[Strategy] = PLAN, *, solver_name: str | None = None) -> None:
    """Given the solver's name, a second process may help. Raises the first failure if the gap stays open."""
    ledger, helpers, failures = search.ledger, Helpers(plan, solver_name), list[DrccpError]()
    done: set[str] = set()  # the strategies that have nothing more to give
    try:
        for number in itertools.count():
            value, unfinished = ledger.value, False
            for strategy in plan:
                if strategy.name not in done and not ledger.unbounded and (strategy.always or not ledger.closed):
                    finished = _take_turn(
                        replace(search, instance=ledger.narrowed), strategy, 2**number, helpers, failures
                    )
                    unfinished |= finished is False
                    done |= {strategy.name} if finished else set()
            # The box was shrunk under a poorer incumbent, or none, and that may be what kept the gap open.
            if ledger.value < value and has_loose_bounds(replace(search, instance=ledger.narrowed)):
                done, unfinished = set(), True
            if ledger.closed or not unfinished or (number + 1 >= _MOST_PASSES and not search.clock.is_limited):
                break
    finally:
        failures += helpers.dismiss()
    if false := [each for each in failures if isinstance(each, FalseBound)]:
        raise false[0]
    if failures and not ledger.closed:
        raise failures[0]


def _take_turn(
    search: Search, strategy: Strategy, factor: float, helpers: Helpers, failures: list[DrccpError]
) -> bool | None:
    """Whether the strategy finished in its share of the time, or None if it does not apply."""
    if helpers.wait_for(strategy):
        return True
    if not strategy.applies(search):
        return None
    if helpers.start_beside(search, strategy):
        return run_strategy(search, strategy, np.inf, 1.0, failures)
    return run_strategy(search, strategy, factor * strategy.seconds, strategy.share, failures)
