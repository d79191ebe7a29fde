"""The history of a solve, and its live display."""

import sys
import time

import numpy as np

from drccp_ir.search.state.ledger import Ledger
from drccp_ir.solving.result import Progress, format_gap

_RESOLUTION = 0.05  # seconds; bounds closer together than this share an entry
_PRINT_EVERY = 0.5
_HEARTBEAT = 5.0


class History:
    def __init__(self, ledger: Ledger, maximize: bool, started: float, verbose: bool) -> None:
        self._ledger, self._sign, self._started, self._verbose = (ledger, -1.0 if maximize else 1.0, started, verbose)
        self.entries: list[Progress] = []
        self._printed: Progress | None = None
        self._slot_opened = -np.inf

    def now(self) -> Progress:
        ledger = self._ledger
        objective = None if ledger.point is None else self._sign * ledger.value + 0.0
        return Progress(
            time.monotonic() - self._started, objective, self._sign * ledger.bound + 0.0, ledger.gap_to(ledger.bound)
        )

    def record(self) -> None:
        entry = self.now()
        if (
            self.entries
            and self.entries[-1].objective == entry.objective
            and entry.time - self._slot_opened < _RESOLUTION
        ):
            self.entries[-1] = entry
        else:
            self._slot_opened = (
                entry.time if self.entries and self.entries[-1].objective == entry.objective else -np.inf
            )
            self.entries.append(entry)
        self.show()

    def show(self, last: bool = False) -> None:
        """Print a line if there is news, or if there has been none for long."""
        if not self._verbose:
            return
        entry, printed = self.now(), self._printed
        if printed is None:
            print(f"{'time':>8} {'objective':>16} {'bound':>16} {'gap':>16}", file=sys.stderr)
        elif not last and entry.time - printed.time < (_HEARTBEAT if entry[1:] == printed[1:] else _PRINT_EVERY):
            return
        objective = "none yet" if entry.objective is None else f"{entry.objective:.8g}"
        print(
            f"{entry.time:7.1f}s {objective:>16} {entry.bound:>16.8g} {format_gap(entry.gap):>16}",
            file=sys.stderr,
            flush=True,
        )
        self._printed = entry
