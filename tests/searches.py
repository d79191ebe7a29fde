"""Running the search's parts in the test's own process."""

import time
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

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
    deadline = time.monotonic() + 30  # a strategy that does not end fails its test, rather than hanging it
    return Search(instance, Ledger(instance, gap), load_solver(solver), Clock(deadline), Options(method))


def run_alone(search, *names):
    """Run strategies whether or not the plan would. Their errors are raised."""
    for name in names:
        STRATEGIES[name].run(replace(search, instance=search.ledger.narrowed))
    return search.ledger


def run_blind(search, level, *names):
    """Run proofs under a cutoff, with no point ever accepted, so that no incumbent can cap a bound that is too high."""
    ledger = search.ledger
    ledger.point, ledger.value = search.rough_point(), level
    ledger.offer = lambda x, strategy=None: ledger.checked(x)
    return run_alone(search, *names).bound


@contextmanager
def counting(owner, name):
    """The results of the calls of a function, to show that a test reached it."""
    results, function = [], getattr(owner, name)

    def counted(*arguments, **options):
        results.append(function(*arguments, **options))
        return results[-1]

    with mock.patch.object(owner, name, counted):
        yield results


def ran(result):
    return [each.name for each in result.strategies]
