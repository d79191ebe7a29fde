"""Reading the command's files within its time limit."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from threading import TIMEOUT_MAX, Thread
from typing import TypeVar

_GRACE = 1.0  # seconds; small files are always read, so that their faults are reported at any limit
T = TypeVar("T")


def by_deadline(work: Callable[[], T], deadline: float) -> T | None:
    """The work's result, or None if the deadline passes first. The work then ends with the process."""
    if math.isinf(deadline):
        return work()
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = Thread(target=run, daemon=True)
    thread.start()
    thread.join(min(max(deadline - time.monotonic(), _GRACE), TIMEOUT_MAX))
    return outcome.result() if outcome.done() else None
