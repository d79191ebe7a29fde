"""Solving several problems over descending radii, side by side."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from drccp_ir.arrays import Array
from drccp_ir.calibration.samples import solve_or_interrupt
from drccp_ir.model.problem import Problem, with_chance
from drccp_ir.solving.result import Result
from drccp_ir.workers.executors import run_tasks

# A single problem has its radii cut into runs of this length, or an executor would have nothing to share out.
_RUN = 4
_QUIET_SECONDS = 1.0


def sweep_radii(
    problems: Sequence[Problem],
    index: int,
    radii: Sequence[float],
    start: Array | None,
    options: dict[str, Any],
    executor: Executor | None,
    progress: bool,
) -> list[list[Result]]:
    """Results by radius and problem. Each solve starts from the last point, which a smaller radius still allows."""
    run = _RUN if len(problems) == 1 else len(radii)
    places: list[tuple[int, int]] = []
    tasks: list[tuple[Problem, dict[str, Any]]] = []
    results = {}

    def add(step: int, which: int, start: Array | None) -> None:
        problem = problems[which]
        changed = with_chance(problem, index, problem.chance[index].replace(radius=radii[step]))
        places.append((step, which))
        tasks.append((changed, {**options, "start": start}))

    for first in range(0, len(radii), run):
        for which in range(len(problems)):
            add(first, which, start)
    with _progress_bar(len(radii) * len(problems), progress) as advance:
        for task, result in run_tasks(executor, solve_or_interrupt, tasks):
            step, which = places[task]
            results[step, which] = result
            if (step + 1) % run and step + 1 < len(radii):
                add(step + 1, which, tasks[task][1]["start"] if result.x is None else result.x)
            advance()
    return [[results[step, which] for which in range(len(problems))] for step in range(len(radii))]


@contextmanager
def _progress_bar(total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    class AfterAWhile(Progress):
        def get_renderables(self) -> Any:
            return super().get_renderables() if time.monotonic() > visible_from else ()

    visible_from = time.monotonic() + _QUIET_SECONDS
    columns = "solving", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with AfterAWhile(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
