"""A second process, which runs one strategy beside the first and reports to the same ledger."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.registry import load_solver
from drccp_ir.errors import DrccpError, InternalError
from drccp_ir.model.instance import Instance
from drccp_ir.search.plan import PLAN, Strategy
from drccp_ir.search.state.clock import Clock, OutOfTime
from drccp_ir.search.state.events import BoundRaised, Crashed, Ended, Event, Report
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.search.state.regions import Region
from drccp_ir.search.state.search import Options, Search, curve_solver_for
from drccp_ir.search.turns import run_strategy
from drccp_ir.workers.process import Stopped, run_in_worker
from drccp_ir.workers.serving import listen

_HELPER_DELAY = 0.3  # seconds; a search that ends sooner would only pay for starting a process


class Helpers:
    def __init__(self, plan: Sequence[Strategy], solver_name: str | None) -> None:
        """With no solver's name there is no second process."""
        self._plan = {each.name: each for each in plan}
        self._solver_name = solver_name
        self._started: dict[str, _Helper] = {}

    def start_beside(self, search: Search, strategy: Strategy) -> bool:
        """Give an idle second core the first of the strategy's companions. Returns whether that core is on a proof."""
        busy = [name for name, helper in self._started.items() if helper.is_alive]
        for name in () if busy or self._solver_name is None else strategy.beside:
            if name in self._plan and name not in self._started and self._plan[name].applies(search):
                assert self._solver_name is not None
                self._started[name], busy = _Helper(search, name, self._solver_name), [name]
                break
        return any(self._plan[name].proves for name in busy)

    def is_running(self, strategy: Strategy) -> bool:
        """Whether the second core has this strategy, or has finished its proof."""
        return strategy.name in self._started and (strategy.proves or self._started[strategy.name].is_alive)

    def wait_for_proofs(self) -> None:
        for name, helper in self._started.items():
            if self._plan[name].proves:
                helper.wait()

    def dismiss(self) -> list[DrccpError]:
        return [failure for helper in self._started.values() for failure in helper.dismiss()]


@dataclass(frozen=True, eq=False)
class _Errand:
    """What a second process needs to run one strategy."""

    strategy: str
    instance: Instance
    narrowed: Instance
    region: Region | None
    sizes: Array
    point: Array | None
    guide: Array | None
    gap: float
    solver: str
    deadline: float
    options: Options


def _run_errand(report: Report, errand: _Errand) -> None:
    ledger = Ledger(errand.instance, errand.gap, sizes=errand.sizes)
    ledger.narrowed, ledger.region = errand.narrowed, errand.region
    ledger.guide = errand.guide
    if errand.point is not None:
        ledger.offer(errand.point)
    ledger.report = report
    listen(ledger.offer)
    solver = load_solver(errand.solver)
    curves = curve_solver_for(solver, errand.options, errand.instance)
    search = Search(errand.narrowed, ledger, solver, Clock(errand.deadline), errand.options, curves)
    strategy, failures = next(each for each in PLAN if each.name == errand.strategy), list[DrccpError]()
    try:
        run_strategy(search, strategy, np.inf, 1.0, failures)
    except OutOfTime:
        return
    if failures:
        raise failures[0]


class _Helper:
    """One strategy in a second process. It reports to the same ledger, and hears of each new incumbent."""

    def __init__(self, search: Search, name: str, solver_name: str) -> None:
        self._search, self._name, self._solver_name = search, name, solver_name
        self._leaving, self._wanted = threading.Event(), threading.Event()
        self._failures: list[DrccpError] = []
        self._told = search.ledger.point
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def wait(self) -> None:
        self._wanted.set()
        self._thread.join()
        if not self._search.ledger.closed:
            self._search.clock.remaining()

    def dismiss(self) -> list[DrccpError]:
        self._leaving.set()
        self._wanted.set()
        self._thread.join()
        return self._failures

    def _run(self) -> None:
        search, ledger = self._search, self._search.ledger
        self._wanted.wait(_HELPER_DELAY)
        if self._should_stop():
            return
        errand = _Errand(
            self._name,
            ledger.instance,
            search.instance,
            ledger.region,
            ledger.sizes,
            ledger.point,
            ledger.guide,
            ledger.target_gap,
            self._solver_name,
            search.clock.end,
            search.options,
        )
        try:
            run_in_worker(_run_errand, (errand,), self._on_event, self._should_stop, news=self._news, from_worker=True)
        except Stopped:
            ledger.report(Ended(self._name))
        except InternalError as error:
            ledger.report(Crashed(self._name, str(error)))
        except DrccpError as failure:
            self._failures.append(failure)

    def _should_stop(self) -> bool:
        return self._leaving.is_set() or self._search.ledger.closed

    def _on_event(self, event: Event) -> None:
        if isinstance(event, BoundRaised):
            self._search.ledger.raise_bound_below_cutoff(event.bound, event.strategy)
        else:
            self._search.ledger.apply(event)

    def _news(self) -> Array | None:
        point = self._search.ledger.point
        news, self._told = None if point is self._told else point, point
        return news
