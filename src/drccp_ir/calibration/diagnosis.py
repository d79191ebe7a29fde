"""What would make an infeasible problem feasible."""

import time
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from drccp_ir.calibration.samples import solve_or_interrupt
from drccp_ir.calibration.thresholds import Threshold, largest_radius, smallest_epsilon
from drccp_ir.model.checks import as_seconds
from drccp_ir.model.problem import Problem, chance_labels, edited, require_problem, require_radii, without_objective
from drccp_ir.solving.result import Status


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """One entry per chance constraint, each changed alone. There are none if the rest is infeasible by itself.

    Attributes:
        chance_names: of the chance constraints.
        largest_radius: for each, at its own epsilon.
        smallest_epsilon: for each, at its own radius.
        message: the same in words.
    """

    chance_names: tuple[str, ...]
    largest_radius: tuple[Threshold, ...]
    smallest_epsilon: tuple[Threshold, ...]
    message: str

    def __repr__(self) -> str:
        return self.message


def diagnose(
    problem: Problem, method: str = "exact", *, solver: str = "auto", time_limit: float | None = 60.0
) -> Diagnosis:
    """The largest radius and the smallest ε that would work. Every value offered has a verified point.

    Args:
        problem: usually one that solve called infeasible.
        method: as for solve.
        solver: as for solve.
        time_limit: seconds for the whole call.

    Returns:
        The diagnosis, with a ``message``. Its ``largest_radius`` and ``smallest_epsilon`` have one threshold, as
        largest_radius returns it, for each chance constraint changed alone.

    Raises:
        DrccpError: an argument is not valid.
    """
    require_problem(problem)
    require_radii(problem)
    deadline = time.monotonic() + as_seconds("time_limit", time_limit)
    certain = edited(without_objective(problem), chance=())
    options = {"method": method, "solver": solver, "time_limit": time_limit}
    if solve_or_interrupt(certain, options).status == Status.INFEASIBLE:
        parts = "bounds, the linear rows and the losses' limits" if certain.losses else "bounds and linear rows"
        return Diagnosis((), (), (), f"The {parts} are infeasible even without the chance constraints.")

    def share(searches_left: int) -> float:
        return max(deadline - time.monotonic(), 0.0) / searches_left

    labels, radii, epsilons, lines = chance_labels(problem), [], [], []
    for index, (label, chance) in enumerate(zip(labels, problem.chance)):
        left = 2 * (len(labels) - index)
        radii.append(largest_radius(problem, method=method, chance=index, solver=solver, time_limit=share(left)))
        epsilons.append(smallest_epsilon(problem, index, method, solver, share(left - 1)))
        lines.append(f"{label}: at epsilon {chance.epsilon:g}, {_offer('radius', radii[-1], ROUND_FLOOR)}.")
        lines.append(f"{label}: at radius {chance.radius:g}, {_offer('epsilon', epsilons[-1], ROUND_CEILING)}.")
    return Diagnosis(labels, tuple(radii), tuple(epsilons), "\n".join(lines) or "There is no chance constraint.")


def _offer(setting: str, threshold: Threshold, rounding: str) -> str:
    if threshold.value is None or threshold.bound is None:
        return f"no {setting} works" if threshold.bound is None else f"no {setting} was found to work in the time"
    # Rounded towards the side that works, so that the figure can be typed in as it is.
    value = float(Context(prec=4, rounding=rounding).create_decimal(threshold.value))
    extreme = "largest" if setting == "radius" else "smallest"
    if threshold.bound == threshold.value or abs(threshold.bound - threshold.value) <= 0.01 * threshold.value:
        return f"the {extreme} {setting} that works is {value:g}"
    return f"{setting} {value:g} works, and is the {extreme} that was found"
