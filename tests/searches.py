"""Running the search's parts in the test's own process."""

import time
from dataclasses import replace

import numpy as np

from drccp_ir.backend.registry import load_solver
from drccp_ir.model.methods import make_instance
from drccp_ir.passes.presolve.balance import balance
from drccp_ir.search.plan import PLAN
from drccp_ir.search.state.clock import Clock
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.search import Options, Search

STRATEGIES = {strategy.name: strategy for strategy in PLAN}


def instance_of(problem, method="exact"):
    return balance(make_instance(problem, method), np.ones(len(problem.c))).instance


def search_of(instance, method="exact", solver="highs", gap=1e-6):
    deadline = time.monotonic() + 120  # a strategy that does not end fails its test, rather than hanging it
    return Search(instance, Ledger(instance, gap), load_solver(solver), Clock(deadline), Options(method))


def run_alone(search, *names):
    """Run strategies whether or not the plan would. Their errors are raised."""
    for name in names:
        STRATEGIES[name].run(replace(search, instance=search.ledger.narrowed))
    return search.ledger


def ran(result):
    return [each.name for each in result.strategies]
