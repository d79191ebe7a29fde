"""RadiusChoice: what select_radius found."""

from dataclasses import dataclass
from typing import NamedTuple

from drccp_ir.solving.result import Result, Status


class Trial(NamedTuple):
    """One radius that select_radius tried.

    Attributes:
        radius: its value.
        status: the weakest among its solves.
        objective: on all samples, or None.
        violation: out of sample, or None.
        violation_bound: the upper limit of that, which is held against epsilon.
        meets_target: whether it passed.
    """

    radius: float
    status: Status
    objective: float | None
    violation: float | None
    violation_bound: float | None
    meets_target: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RadiusChoice:
    """What select_radius found.

    Attributes:
        radius: the chosen one, or None if none can be defended.
        result: the solve at that radius, or None.
        table: every radius that was tried, in descending order.
        epsilon: the target for the violation.
        confidence: of the violation's upper limits.
        message: why that radius was chosen, or none.
    """

    radius: float | None
    result: Result | None
    table: tuple[Trial, ...]
    epsilon: float
    confidence: float
    message: str

    def __repr__(self) -> str:
        lines = [f"{'radius':>10} {'status':>10} {'objective':>14} {'violation':>10} {'at most':>8}"]
        for trial in self.table:
            objective = "-" if trial.objective is None else f"{trial.objective:.7g}"
            seen, bound = ("-" if share is None else f"{share:.2%}" for share in trial[3:5])
            mark = "  <- chosen" if trial.radius == self.radius else ""
            lines.append(f"{trial.radius:>10.4g} {trial.status:>10} {objective:>14} {seen:>10} {bound:>8}{mark}")
        return "\n".join([*lines, self.message] if self.table else [self.message])
