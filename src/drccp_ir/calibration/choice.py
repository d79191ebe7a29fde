"""RadiusChoice: what select_radius found."""

from dataclasses import dataclass
from typing import NamedTuple

from drccp_ir.solving.result import Result, Status


class Trial(NamedTuple):
    """One radius. The objective is that of all samples, and the status the weakest among its solves."""

    radius: float
    status: Status
    objective: float | None
    violation: float | None  # out of sample
    violation_bound: float | None  # what is held against ε
    meets_target: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RadiusChoice:
    """``radius`` and ``result`` are None if no radius can be defended; ``message`` then says why."""

    radius: float | None
    result: Result | None
    table: tuple[Trial, ...]  # by descending radius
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
