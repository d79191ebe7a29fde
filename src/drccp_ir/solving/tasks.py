"""Independent tasks on any concurrent.futures.Executor, surviving the loss of its workers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from typing import Any

from drccp_ir.errors import DrccpError, InputError
from drccp_ir.solving.worker import Stopped


def run_tasks(
    executor: Executor | None,
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    stop: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[int, Any]]:
    """(index, function(*task)) as each task ends.

    What the executor loses is run here instead, so the answers do not depend on it. Our own errors
    would only come again, and are raised.
    """
    futures: dict[Future[Any], int] = {}
    unanswered = set(range(len(tasks)))
    try:
        for index, task in enumerate(tasks):
            if executor is not None:
                with suppress(BrokenExecutor):
                    futures[executor.submit(function, *task)] = index
        while futures:
            if stop():
                raise Stopped
            for future in wait(futures, timeout=0.1, return_when=FIRST_COMPLETED).done:
                index = futures.pop(future)
                try:
                    answer = future.result()
                except DrccpError:
                    raise
                except Exception:
                    continue
                unanswered.remove(index)
                yield index, answer
    finally:
        for future in futures:
            future.cancel()
    for index in sorted(unanswered):
        yield index, function(*tasks[index])


def as_executor(executor: Any) -> Executor | None:
    """A Dask client's futures are not the standard ones, but those of its executor are."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, got {type(executor).__name__}"
        )
    return executor
