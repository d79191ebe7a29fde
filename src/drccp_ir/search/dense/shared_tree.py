"""The sample trees of one level on two cores. Each count has its own tree, so a second process takes every other."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import cast

from drccp_ir.backend.contract import Solver
from drccp_ir.errors import DrccpError, InternalError
from drccp_ir.search.dense.sample_tree import SampleTree
from drccp_ir.search.state.clock import Clock, OutOfTime
from drccp_ir.search.state.events import Crashed
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.regions import Region
from drccp_ir.search.state.search import Search
from drccp_ir.workers.process import Stopped, run_in_worker

_FAREWELL = 0.2  # seconds in which the second process may end by itself, so that the next level need not start another


def prove_on_two_cores(search: Search, region: Region) -> float:
    """As SampleTree.prove. Whatever the second process has not refuted in time, the first does."""
    tree, level = SampleTree(search, region), min(region.level, search.ledger.cutoff)
    own, others = tree.counts[::2], tree.counts[1::2]
    refuted, leaving = set[int](), threading.Event()

    def run_second() -> None:
        try:
            job = (replace(region, level=level), others, search.clock.deadline)
            run_in_worker(_refute_counts, job, refuted.add, leaving.is_set, from_worker=True)
        except InternalError as error:
            search.ledger.report(Crashed(search.ledger.strategy, str(error)))
        except (Stopped, DrccpError):
            pass

    second = threading.Thread(target=run_second, daemon=True)
    second.start()
    try:
        # The second process works down its counts, and this one meets it from below.
        return tree.prove(level, counts=(each for each in [*own, *reversed(others)] if each not in refuted))
    finally:
        second.join(_FAREWELL)
        leaving.set()
        second.join()


def _refute_counts(report: Callable[[int], object], region: Region, counts: list[int], deadline: float) -> None:
    """With no solver, a tree that reaches a leaf refutes nothing."""
    search = Search(region.instance, Ledger(region.instance, 0.0), cast(Solver, None), Clock(deadline))
    tree = SampleTree(search, region, settles_leaves=False)
    try:
        for count in counts:
            if tree.prove(region.level, counts=[count]) >= region.level:
                report(count)
    except OutOfTime:
        pass
