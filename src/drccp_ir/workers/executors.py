"""Independent tasks on any concurrent.futures.Executor, surviving the loss of its workers."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from drccp_ir.errors import DrccpError, InputError
from drccp_ir.workers.process import Stopped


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
    seen = 0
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
            if local:
                index = local.popleft()
                yield index, function(*tasks[index])
                continue
            for future in wait(futures, timeout=0.1, return_when=FIRST_COMPLETED).done:
                index = futures.pop(future)
                if future.cancelled() or not isinstance(future.exception(), DrccpError | None):
                    local.append(index)
                else:
                    yield index, future.result()
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor | None, function: Callable[..., Any], task: tuple[Any, ...]) -> Future[Any] | None:
    try:
        return None if executor is None else executor.submit(function, *task)
    except BrokenExecutor:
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
