"""Result: what solve found and proved, in the user's sense."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Relation

CERTIFY = "certify"  # the method of a certified plan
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
    """One moment of a search.

    Attributes:
        time: seconds since the call began.
        objective: of the best point so far, or None.
        bound: the best so far.
        gap: between the two.
    """

    time: float
    objective: float | None
    bound: float
    gap: float


class StrategyRun(NamedTuple):
    """What one strategy did. A gain is by how much it improved a value, and is infinite if there was none before.

    Attributes:
        name: the strategy's.
        seconds: that it ran for.
        points: how many new best points it found.
        objective_gain: from those points.
        bound_gain: from its proofs.
    """

    name: str
    seconds: float
    points: int
    objective_gain: float
    bound_gain: float


@dataclass(frozen=True, eq=False)
class Prices:
    """The change in the objective for each unit's rise, with the integers and the discarded samples held fixed.

    Attributes:
        rows: for each row of ``constraints``; both sides of a range rise together.
        limits: for each loss's limit, and 0 for a loss with none.
        chance_radius: for each chance constraint's radius; NaN at radius 0, where its set jumps.
        loss_radius: for each loss's radius.
    """

    rows: Array
    limits: Array
    chance_radius: Array
    loss_radius: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """Why one chance constraint holds at a certified plan.

    Attributes:
        name: the constraint's.
        epsilon: its allowed probability of violation.
        confidence: with which the plan meets that, and every other constraint too, if the samples are independent.
        held_out: the indices, from 0, of the samples that only tested the plan; or of the validation samples.
        tested: their number.
        violations: how many of them the plan violates.
        allowed: the most that would have passed.
        violation_bound: the Clopper–Pearson limit of ``allowed`` in ``tested``, which is at most epsilon.
    """

    name: str
    epsilon: float
    confidence: float
    held_out: tuple[int, ...] = field(repr=False)
    tested: int
    violations: int
    allowed: int
    violation_bound: float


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
        loss: for each loss, its mean or its tail's mean on the samples.
        worst_case_loss: for each, the same under the worst distribution within its radius.
        loss_names: of the losses.
        prices: if they were asked for and found; otherwise None.
        certificates: from certify, one for each chance constraint; empty from solve.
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
    loss: tuple[float, ...] = ()
    worst_case_loss: tuple[float, ...] = ()
    loss_names: tuple[str, ...] = ()
    prices: Prices | None = None
    certificates: tuple[Certificate, ...] = ()

    def __repr__(self) -> str:
        stopped = "" if self.stop_reason == StopReason.FINISHED else f", stopped by {self.stop_reason}"
        lines = [f"{self.status} ({self.method} on {self.solver}, {self.time:.2f} s{stopped})"]
        if self.objective is not None:
            lines.append(f"  objective  {self.objective:.8g}")
        if has_bound(self):
            lines.append(f"  bound      {self.bound:.8g}\n  gap        {format_gap(self.gap)}")
        for index, (name, seen, worst) in enumerate(zip(self.chance_names, self.violation, self.worst_case_violation)):
            alpha = f", alpha {self.alpha[index]:.4g}" if self.alpha else ""
            other = tested(self.certificates[index]) if self.certificates else f"{worst:.2%} in the worst case{alpha}"
            lines.append(f"  {name}: violation {seen:.2%} on the samples, {other}")
        for name, seen, worst in zip(self.loss_names, self.loss, self.worst_case_loss):
            lines.append(f"  {name}: loss {seen:.6g} on the samples, {worst:.6g} in the worst case")
        if self.x is not None:
            used = np.flatnonzero(self.x)
            shown = [f"{self.names[index]} = {self.x[index]:.6g}" for index in used[:_SHOWN_VARIABLES]]
            more = [f"and {len(used) - len(shown)} more non-zero"] if len(used) > len(shown) else []
            lines.append("  " + (", ".join(shown + more) or "every variable is 0"))
        lines += [f"  {remark}" for remark in remarks(self)]
        if self.status == Status.INFEASIBLE and self.chance_names:
            lines.append("  diagnose(problem) finds the largest radius and the smallest epsilon that would work.")
        return "\n".join(lines)


def has_bound(result: Result) -> bool:
    return result.status not in (Status.INFEASIBLE, Status.UNBOUNDED) and result.method != CERTIFY


def tested(certificate: Certificate) -> str:
    return f"{certificate.violations} of {certificate.tested} held out ({certificate.allowed} allowed)"


def promise(certificates: tuple[Certificate, ...]) -> str:
    epsilons = {each.epsilon for each in certificates}
    what = "the chance constraint" if len(certificates) == 1 else "each chance constraint"
    level = f"{100 * (1 - min(epsilons)):g}%" if len(epsilons) == 1 else "1 - its epsilon"
    return (
        f"With {100 * certificates[0].confidence:g}% confidence, this plan meets {what} with probability at least "
        f"{level}, if the samples are independent draws of one distribution."
    )


def format_gap(gap: float) -> str:
    return "nothing proved" if gap == np.inf else f"{gap:.4%}"


def remarks(result: Result) -> list[str]:
    """What went wrong, if anything, and what the result means for the problem as stated."""
    found = [result.message] if result.message else []
    if result.method == CERTIFY:
        return [promise(result.certificates), *found] if result.certificates else found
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
