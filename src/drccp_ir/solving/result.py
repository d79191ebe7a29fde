"""Result: what solve found and proved, in the user's sense."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Relation

_SHOWN_VARIABLES = 12


class Status(StrEnum):
    """What is known. "feasible" is a verified point whose gap is open, and "unknown" neither a point nor a proof."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNKNOWN = "unknown"


class StopReason(StrEnum):
    """Why a search ended. "internal_error" is a bug in drccp-ir, whose traceback is in the result's message."""

    FINISHED = "finished"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    SOLVER_FAILURE = "solver_failure"
    INTERNAL_ERROR = "internal_error"


class Progress(NamedTuple):
    time: float
    objective: float | None
    bound: float
    gap: float


class StrategyRun(NamedTuple):
    """What one strategy did. A gain is by how much it improved a value, and is infinite if there was none before."""

    name: str
    seconds: float
    points: int  # new best ones
    objective_gain: float
    bound_gain: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What solve found and proved. ``status``, ``bound`` and ``gap`` speak of the method's own set.

    Attributes:
        status: what is known.
        stop_reason: why the search ended.
        relation: how the method's set stands to the exact one.
        x: the best verified point, or None unless the status is optimal or feasible.
        objective: its value, or None.
        bound: no point of the set is better than this.
        gap: |bound − objective| / |objective|; 0 within rounding noise, and infinite when nothing is proved.
        time: seconds.
        violation: for each chance constraint, the share of its samples that x violates.
        worst_case_violation: for each, the probability of violation under the worst distribution within its radius.
        alpha: for each, the α that "iccp" used; empty for other methods.
        history: entries of (time, objective, bound, gap).
        method: as it was given.
        solver: the one that was used.
        names: of the variables.
        chance_names: of the chance constraints.
        message: what went wrong, or how to go on; usually empty.
        strategies: what ran, as entries of (name, seconds, points, objective_gain, bound_gain).
    """

    status: Status
    stop_reason: StopReason
    relation: Relation
    x: Array | None
    objective: float | None
    bound: float
    gap: float
    time: float
    violation: tuple[float, ...]
    worst_case_violation: tuple[float, ...]
    alpha: tuple[float, ...]
    history: tuple[Progress, ...]
    method: str
    solver: str
    names: tuple[str, ...]
    chance_names: tuple[str, ...]
    message: str = ""
    strategies: tuple[StrategyRun, ...] = ()

    def __repr__(self) -> str:
        stopped = "" if self.stop_reason == StopReason.FINISHED else f", stopped by {self.stop_reason}"
        lines = [f"{self.status} ({self.method} on {self.solver}, {self.time:.2f} s{stopped})"]
        if self.objective is not None:
            lines.append(f"  objective  {self.objective:.8g}")
        if self.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            lines.append(f"  bound      {self.bound:.8g}\n  gap        {format_gap(self.gap)}")
        for index, (name, seen, worst) in enumerate(zip(self.chance_names, self.violation, self.worst_case_violation)):
            alpha = f", alpha {self.alpha[index]:.4g}" if self.alpha else ""
            lines.append(f"  {name}: violation {seen:.2%} on the samples, {worst:.2%} in the worst case{alpha}")
        if self.x is not None:
            used = np.flatnonzero(self.x)
            shown = [f"{self.names[index]} = {self.x[index]:.6g}" for index in used[:_SHOWN_VARIABLES]]
            more = [f"and {len(used) - len(shown)} more non-zero"] if len(used) > len(shown) else []
            lines.append("  " + (", ".join(shown + more) or "every variable is 0"))
        lines += [f"  {remark}" for remark in remarks(self)]
        if self.status == Status.INFEASIBLE and self.chance_names:
            lines.append("  diagnose(problem) finds the largest radius and the smallest epsilon that would work.")
        return "\n".join(lines)


def format_gap(gap: float) -> str:
    return "nothing proved" if gap == np.inf else f"{gap:.4%}"


def remarks(result: Result) -> list[str]:
    """What went wrong, if anything, and what the result means for the problem as stated."""
    found = [result.message] if result.message else []
    if result.relation == Relation.INNER and result.status == Status.INFEASIBLE:
        found.append("This inner set is empty, but the problem may still be feasible: try the method 'exact'.")
    elif result.relation == Relation.INNER and result.x is not None:
        found.append(
            "The point is safe. The method 'exact' may find a better one; the bound is for this inner set only."
        )
    elif result.relation == Relation.OUTER and result.status == Status.INFEASIBLE:
        found.append("This outer set is empty, so the problem is infeasible too.")
    elif result.relation == Relation.OUTER and result.status != Status.UNKNOWN:
        found.append("This is an outer set: its bound holds for the problem, but its points may be unsafe.")
    return found
