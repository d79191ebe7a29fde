"""What each strategy and device of the search is worth: the same solves, with one of them switched off."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from unittest import mock

import numpy as np

import applications
import instances
import operations
from drccp_ir.ir.rows import NO_ROWS
from drccp_ir.model.problem import edited
from drccp_ir.search import job
from drccp_ir.search.plan import PLAN
from drccp_ir.search.state.events import Started
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.solving.request import make_request
from measure import percent, table


def _half_binary(problem):
    return edited(problem, integrality=np.arange(len(problem.c)) % 2 == 0)


# Each with its seconds.
CASES = {
    "knapsack, N = 100": (8, lambda: instances.knapsack(0, 100, 0.1, 0.01)),
    "5 items, N = 1,000": (8, lambda: instances.knapsack(0, 1000, 0.05, 0.01, items=5)),
    "knapsack, N = 1,000": (30, lambda: instances.knapsack(0, 1000, 0.05, 0.01)),
    "60 binaries": (8, lambda: instances.knapsack(0, 1000, 0.05, 0.1, binary=True, items=60)),
    "transport": (15, lambda: instances.transport(1, 3000, 0.01)),
    "lot sizing": (8, lambda: applications.lot_sizing(1, 200)),
    "grid, individual": (5, lambda: applications.grid(1, 200, individual=True)),
    "grid, free shares": (8, lambda: applications.grid(1, 200, free_shares=True)),
    "10 of 200 assets": (12, lambda: applications.few_assets(1)),
    "24 items in 8 bins": (10, lambda: operations.bins(1, 500)),
    "a path": (8, lambda: operations.path(1, 500)),
    "a short path": (6, lambda: operations.path(1, 100, layers=8, width=4)),
    "30 jobs on 4 machines": (15, lambda: operations.machines(1, 500)),
    "a fleet": (8, lambda: operations.fleet(1, 500)),
    "knapsack, half binary": (8, lambda: _half_binary(instances.knapsack(0, 30, 0.1, 0.01))),
}
# What is replaced to switch a device off, and by what.
DEVICES = {
    "pair hull": ("drccp_ir.search.bounds.own_conditions.pair_hull", lambda requirement: NO_ROWS),
    "count cuts": ("drccp_ir.search.dense.sample_tree._DISCARDS_WORTH_CUTS", np.inf),
    "sums of rows": ("drccp_ir.search.outer.tree.with_row_sums", lambda search, x: search.instance),
    "count split": ("drccp_ir.search.outer.count_split._FEW_SAMPLES", np.inf),
}
_HOSTS = {
    "pair hull": "outer model",
    "count cuts": "tightening",
    "sums of rows": "profile descent",
    "count split": "outer model",
}
_NOISE = 1.25  # a ratio of times or gaps that two runs of the same solve can differ by
_BLINK = 0.2  # seconds that are added to both times
_LOST_PROOF = 10.0  # the ratio that it counts as


@dataclass(frozen=True)
class Run:
    seconds: float
    gap: float  # 0 once it is closed
    ran: frozenset[str]

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s" if not self.gap else "no gap" if self.gap == np.inf else f"{percent(self.gap)} gap"
        )

    def loss_against(self, whole: "Run") -> float:
        if whole.gap:
            return self.gap / whole.gap
        if self.gap:  # the proof is lost, however soon the search ended
            return _LOST_PROOF + self.gap
        return (self.seconds + _BLINK) / (whole.seconds + _BLINK)


@contextmanager
def _without(part: str) -> Iterator[None]:
    with ExitStack() as stack:
        if part in DEVICES:
            stack.enter_context(mock.patch(*DEVICES[part]))
        stack.enter_context(mock.patch.object(job, "PLAN", [each for each in PLAN if each.name != part]))
        yield


def _run(problem, limit: float, part: str = "") -> Run:
    """In this process and on one core, as a worker would not see what is switched off."""
    started, events = time.monotonic(), []
    request = make_request(problem, "exact", "auto", started + limit, 1e-4, None, 1e9, 1, in_full=False)
    with _without(part):
        job.solve_job(events.append, request)
    seconds, ledger = time.monotonic() - started, Ledger(request.instance, request.gap)
    for event in events:
        ledger.apply(event)
    ran = frozenset(event.strategy for event in events if isinstance(event, Started))
    return Run(seconds, 0.0 if ledger.closed else ledger.gap_to(ledger.bound), ran)


def _runs(label: str) -> tuple[Run, dict[str, Run]]:
    """The case with everything on, and without each part that it uses."""
    limit, make = CASES[label]
    problem = make()
    whole = _run(problem, limit)
    parts = [*sorted(whole.ran), *(device for device in DEVICES if _HOSTS[device] in whole.ran)]
    return whole, {part: _run(problem, limit, part) for part in parts}


def ablation(quick: bool) -> str:
    losses, labels = {}, list(CASES)[: 1 if quick else None]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for label, (whole, runs) in zip(labels, pool.map(_runs, labels)):
            for part, run in runs.items():
                print(f"{label}: {whole}, and {run} without {part}", flush=True)
                losses.setdefault(part, []).append((run.loss_against(whole), label, whole, run))
    lines = []
    for part, found in losses.items():
        _, label, whole, run = max(found, key=lambda entry: entry[0])
        lines.append([part, f"{sum(entry[0] > _NOISE for entry in found)} of {len(found)}", label, whole, run])
    return table(["switched off", "problems that lose", "the one that loses most", "with it", "without it"], lines)
