"""What the benchmarks share: timing against a baseline, and Markdown tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

import drccp_ir as dr


@dataclass(frozen=True)
class Ratio:
    """Baseline time over ours. ``at_least`` says that the baseline was stopped before it finished."""

    value: float
    at_least: bool

    def __str__(self) -> str:
        return f"{'≥ ' if self.at_least else ''}{self.value:.{0 if self.value >= 10 else 1}f}×"


def geometric_mean(ratios: Sequence[Ratio]) -> Ratio:
    return Ratio(
        float(np.exp(np.mean([np.log(ratio.value) for ratio in ratios]))), any(ratio.at_least for ratio in ratios)
    )


def solve(problem: dr.Problem, method: str = "exact", **options: object) -> dr.Result:
    """dr.solve with its worker process already running, as the peers' imports are not timed either."""
    dr.solve(dr.Problem([1.0]), solver=options.get("solver", "auto"))
    result = dr.solve(problem, method, **options)
    if result.stop_reason not in ("finished", "time_limit"):
        raise RuntimeError(f"the benchmark cannot go on: {result}")
    return result


def proved(problem: dr.Problem, method: str = "exact", **options: object) -> dr.Result:
    result = solve(problem, method, **options)
    if result.status != "optimal":
        raise RuntimeError(f"expected a proof, got: {result}")
    return result


def require_agreement(problem: dr.Problem, first: dr.Result, second: dr.Result) -> None:
    """Neither run's point may pass the other's bound."""
    for one, other in ((first, second), (second, first)):
        if one.objective is not None and (1 if problem.maximize else -1) * (one.objective - other.bound) > 1e-5 * abs(
            one.objective
        ):
            raise RuntimeError(f"the two routes disagree:\n{first}\n{second}")


def ratio(slow: dr.Result, fast: dr.Result) -> Ratio:
    return Ratio(slow.time / fast.time, slow.status != "optimal")


def timed(function: Callable[..., object], *arguments: object) -> tuple[float, object]:
    started = time.perf_counter()
    value = function(*arguments)
    return time.perf_counter() - started, value


def seconds(result: dr.Result) -> str:
    """The time, and for a stopped run the gap that it had reached."""
    if result.status == "optimal":
        return f"{result.time:.2f} s" if result.time < 10 else f"{result.time:.0f} s"
    return (
        f"{percent(result.gap)} gap at {result.time:.0f} s"
        if result.gap < np.inf
        else f"no gap proved at {result.time:.0f} s"
    )


def percent(share: float) -> str:
    return f"{share:.2%}" if abs(share) < 0.05 else f"{share:.1%}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
