"""The record of a solve: its history, what each strategy did, the log, and the live display."""

import logging
import sys
import time
from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.search.state.events import BoundRaised, Crashed, Ended, Event, PointFound, Prepared, Remark, Started
from drccp_ir.search.state.ledger import Ledger
from drccp_ir.solving.result import Progress, StrategyRun, format_gap

_RESOLUTION = 0.05  # seconds; bounds closer together than this share an entry
_PRINT_EVERY, _HEARTBEAT = 0.5, 5.0  # seconds between lines, with news and without

logger = logging.getLogger("drccp_ir")
logger.addHandler(logging.NullHandler())


@dataclass
class _Tally:
    seconds: float = 0.0
    points: int = 0
    objective_gain: float = 0.0
    bound_gain: float = 0.0


class Record:
    """Passes a search's events to the caller's own ledger, which checks them again, and notes what they gained."""

    def __init__(self, ledger: Ledger, maximize: bool, started: float, verbose: bool) -> None:
        self._ledger, self._sign, self._started, self._verbose = ledger, -1.0 if maximize else 1.0, started, verbose
        self.entries: list[Progress] = []
        self.solver: str | None = None
        self.bugs: list[str] = []
        self.curve_solver: str | None = None
        self.remark = Remark("")
        self._tallies: dict[str, _Tally] = {}
        self._running: dict[str, float] = {}
        self._printed: Progress | None = None
        self._slot_opened = -np.inf

    def __call__(self, event: Event) -> None:
        if isinstance(event, Prepared):
            self.solver, self.curve_solver = event.solver, event.curve_solver
            self._ledger.use_sizes(event.sizes)
            logger.info("solving on %s", event.solver)
        elif isinstance(event, Started):
            self._tallies.setdefault(event.strategy, _Tally())
            self._running[event.strategy] = time.monotonic()
            logger.debug("%s started", event.strategy)
        elif isinstance(event, Ended):
            self._end(event.strategy)
        elif isinstance(event, Crashed):
            self.bugs.append(event.traceback)
            logger.error("%s hit a bug in drccp-ir:\n%s", event.strategy, event.traceback)
        elif isinstance(event, Remark):
            self.remark = replace(event, text=self.remark.text or event.text)
        else:
            self._apply(event)

    def now(self) -> Progress:
        ledger = self._ledger
        objective = None if ledger.point is None else self._sign * ledger.value + 0.0
        return Progress(
            time.monotonic() - self._started, objective, self._sign * ledger.bound + 0.0, ledger.gap_to(ledger.bound)
        )

    def end_all(self) -> None:
        """For strategies whose process was ended before they could say so."""
        for name in list(self._running):
            self._end(name)

    def strategies(self) -> tuple[StrategyRun, ...]:
        return tuple(StrategyRun(name, **vars(tally)) for name, tally in self._tallies.items())

    def show(self, last: bool = False) -> None:
        """Print a line if there is news, or if there has been none for long."""
        if not self._verbose:
            return
        entry, printed = self.now(), self._printed
        if printed is None:
            print(f"{'time':>8} {'objective':>16} {'bound':>16} {'gap':>16}  strategy", file=sys.stderr)
        elif not last and entry.time - printed.time < (_HEARTBEAT if entry[1:] == printed[1:] else _PRINT_EVERY):
            return
        objective = "none yet" if entry.objective is None else f"{entry.objective:.8g}"
        figures = f"{entry.time:7.1f}s {objective:>16} {entry.bound:>16.8g} {format_gap(entry.gap):>16}"
        line = f"{figures}  {', '.join(self._running)}"
        print(line.rstrip(), file=sys.stderr, flush=True)
        if last and self._tallies:
            times = (f"{name} {tally.seconds:.2f} s" for name, tally in self._tallies.items())
            print("ran " + ", ".join(times), file=sys.stderr)
        self._printed = entry

    def _apply(self, event: Event) -> None:
        ledger, value, bound = self._ledger, self._ledger.value, self._ledger.bound
        ledger.apply(event)
        if isinstance(event, PointFound) and ledger.value < value:
            tally = self._tallies.setdefault(event.strategy, _Tally())
            tally.points, tally.objective_gain = tally.points + 1, tally.objective_gain + value - ledger.value
        elif isinstance(event, BoundRaised) and ledger.bound > bound:
            self._tallies.setdefault(event.strategy, _Tally()).bound_gain += ledger.bound - bound
        entry = self.now()
        same_point = bool(self.entries) and self.entries[-1].objective == entry.objective
        if same_point and entry.time - self._slot_opened < _RESOLUTION:
            self.entries[-1] = entry
        else:
            self._slot_opened = entry.time if same_point else -np.inf
            self.entries.append(entry)
        self.show()

    def _end(self, name: str) -> None:
        if name in self._running:
            seconds, now = time.monotonic() - self._running.pop(name), self.now()
            self._tallies[name].seconds += seconds
            logger.info("%s ran for %.2f s: objective %s, bound %.8g", name, seconds, now.objective, now.bound)
