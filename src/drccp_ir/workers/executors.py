"""Independent tasks on any concurrent.futures.Executor, surviving the loss of its workers."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from typing import Any

from drccp_ir.errors import DrccpError, InputError
from drccp_ir.workers.process import Stopped

_POLL, _ASK_EVERY = 0.1, 1.0  # seconds
_PATIENCE = 10.0  # seconds without any worker; a cluster restarts a lost one in less


def run_tasks(
    executor: Executor | None,
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    stop: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[int, Any]]:
    """(index, function(*task)) as each task ends. The caller may append more tasks meanwhile.

    What the executor loses is run here instead, so the answers do not depend on it. Our own errors
    would only come again, and are raised.
    """
    futures: dict[Future[Any], int] = {}
    local: deque[int] = deque()
    seen, watch = 0, _ClusterWatch(executor)
    try:
        while seen < len(tasks) or futures or local:
            for index in range(seen, len(tasks)):
                if (future := _submit(executor, function, tasks[index])) is None:
                    local.append(index)
                else:
                    futures[future] = index
            seen = len(tasks)
            if stop():
                raise Stopped
            if futures and watch.is_deserted():
                executor = None
                local.extend(futures.values())
                _cancel(futures)
                futures.clear()
            if local:
                index = local.popleft()
                yield index, function(*tasks[index])
                continue
            for future in wait(futures, timeout=_POLL, return_when=FIRST_COMPLETED).done:
                index = futures.pop(future)
                if future.cancelled() or not isinstance(future.exception(), DrccpError | None):
                    local.append(index)
                else:
                    yield index, future.result()
    finally:
        _cancel(futures)


def _cancel(futures: Iterable[Future[Any]]) -> None:
    for future in futures:
        with suppress(Exception):  # a closed client cannot even cancel
            future.cancel()


class _ClusterWatch:
    """A Dask cluster with no workers keeps its tasks for ever, in the hope that one joins."""

    def __init__(self, executor: Executor | None) -> None:
        self._client = getattr(executor, "_client", None)
        self._asked = self._seen_workers = time.monotonic()

    def is_deserted(self) -> bool:
        now = time.monotonic()
        if self._client is None or now < self._asked + _ASK_EVERY:
            return False
        self._asked = now
        if self._client.status != "running":
            return True
        with suppress(Exception):  # a scheduler that does not answer has no workers for us
            if self._client.nthreads():
                self._seen_workers = now
        return now > self._seen_workers + _PATIENCE


def _submit(executor: Executor | None, function: Callable[..., Any], task: tuple[Any, ...]) -> Future[Any] | None:
    try:
        return None if executor is None else executor.submit(function, *task)
    except Exception:  # each kind of executor has its own error for being broken or closed
        return None


def as_executor(executor: Any) -> Executor | None:
    """A Dask client's futures are not the standard ones, but those of its executor are."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, got {type(executor).__name__}"
        )
    return executor
