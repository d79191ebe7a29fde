"""The largest radius and the smallest ε at which a problem is feasible, by bisection on verified points."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration.samples import chance_index, solve_or_interrupt
from drccp_ir.errors import require_choice
from drccp_ir.model.chance import ChanceConstraint, form_of, requirement_of, statement_of
from drccp_ir.model.checks import as_finite, as_number, as_seconds
from drccp_ir.model.loss_columns import with_objective_limit
from drccp_ir.model.problem import Problem, with_chance, without_objective
from drccp_ir.risk.sets import SET_OF_METHOD
from drccp_ir.solving.result import Result, Status
from drccp_ir.tolerances import ROUNDING

_ANY_POINT = 1e6  # a gap that the first verified point meets
_RANGE = 1e4  # radii are searched up to this factor above and below the samples' size
_LARGEST_EPSILON = 0.999
_PROBE_SHARE = 0.3  # of the time left, so that one hard proof does not use it all


@dataclass(frozen=True, eq=False)
class Threshold:
    """How far a radius or an epsilon can be pushed before the problem is infeasible.

    Attributes:
        value: the furthest that was found to work, or None.
        bound: nothing is feasible beyond this. None if no value can work.
        x: a point that is feasible at ``value``, or None.
    """

    value: float | None
    bound: float | None
    x: Array | None

    def __repr__(self) -> str:
        value, bound = ("None" if number is None else f"{number:.6g}" for number in (self.value, self.bound))
        return f"Threshold(value={value}, bound={bound})"


def largest_radius(
    problem: Problem,
    *,
    method: str = "exact",
    chance: str | int | None = None,
    objective_limit: float | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    tolerance: float = 1e-3,
) -> Threshold:
    """The largest radius at which the method's set is not empty.

    Args:
        problem: its constraint's own radius is ignored.
        method: as for solve.
        chance: the name or index of the constraint, if there are several. The others stay as they are.
        objective_limit: count only the points whose objective is at least this good.
        solver: as for solve.
        time_limit: seconds for the whole call. ``value`` and ``bound`` may then be far apart.
        tolerance: the relative distance between ``value`` and ``bound`` at which the search ends.

    Returns:
        A threshold: ``x`` is a verified point at the radius ``value``, and nothing is feasible beyond ``bound``.

    Raises:
        DrccpError: an argument is not valid.
    """
    index = chance_index(problem, chance)
    tolerance = as_number("tolerance", tolerance, "between 1e-6 and 0.5", 1e-6, 0.5)
    count = len(problem.c)
    if objective_limit is not None:
        problem = with_objective_limit(problem, as_finite("objective_limit", objective_limit))
    search = _Bisection(problem, index, "radius", method, solver, time_limit)
    size = float(np.abs(statement_of(search.chance).form.samples).max()) or 1.0
    found = search.run(0.0, size * _RANGE, size / _RANGE**2, tolerance, _next_radius(size))
    if found.x is not None and search.holds(found.x, 1e200):  # the rows do not depend on the samples at x
        return Threshold(np.inf, np.inf, found.x[:count])
    return found if found.x is None else replace(found, x=found.x[:count])


def smallest_epsilon(problem: Problem, index: int, method: str, solver: str, time_limit: float | None) -> Threshold:
    search = _Bisection(problem, index, "epsilon", method, solver, time_limit)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "epsilon=")  # a large ε is no slip here
        return search.run(
            _LARGEST_EPSILON, 1e-9, 0.0, 1e-3, lambda works, fails: np.sqrt(works * max(fails, works / 9))
        )


def _next_radius(size: float) -> Callable[[float, float], float]:
    def choose(works: float, fails: float) -> float:
        if fails == size * _RANGE and 8 * works < fails:
            return max(8 * works, size / 1000)
        return float(np.sqrt(fails * max(works, fails / 64)))

    return choose


class _Bisection:
    """Searches one setting of one constraint, between an easy end and a hard end."""

    def __init__(self, problem: Problem, index: int, setting: str, method: str, solver: str, time_limit: Any) -> None:
        require_choice("method", method, SET_OF_METHOD)
        self.chance: ChanceConstraint = problem.chance[index]
        self._problem, self._index, self._setting, self._method, self._solver = problem, index, setting, method, solver
        self._deadline = time.monotonic() + as_seconds("time_limit", time_limit)

    def run(
        self, easy: float, hard: float, floor: float, tolerance: float, choose: Callable[[float, float], float]
    ) -> Threshold:
        """``floor`` is the distance that counts as none. ``choose`` must stay strictly between its arguments."""
        first, bound = self._probe(easy, share=1.0), np.inf if hard > easy else 0.0
        if first.x is None:
            return Threshold(None, None if first.status == Status.INFEASIBLE else bound, None)
        x, works, fails = first.x, self._reach(first.x, easy, hard), hard
        while abs(fails - works) > max(tolerance * works, floor) and time.monotonic() < self._deadline:
            trial = choose(works, fails)
            result = self._probe(trial, _PROBE_SHARE)
            if result.x is not None:
                x, works = result.x, self._reach(result.x, trial, hard)
            else:  # without a proof the search turns back all the same, but the bound stays
                fails, bound = trial, trial if result.status == Status.INFEASIBLE else bound
            if (works - fails) * (hard - easy) > 0:  # the point went past a value that had only timed out
                fails = bound if 0 < bound < np.inf else hard
        return Threshold(float(works), float(bound), x)

    def holds(self, x: Array, value: float) -> bool:
        chance = self.chance.replace(**{self._setting: value})
        return requirement_of(chance, form_of(chance, len(x)), self._method).contains(x, ROUNDING / 2)

    def _reach(self, x: Array, works: float, fails: float) -> float:
        """The hardest value that this point meets, which takes no solver."""
        if self.holds(x, fails):
            return fails
        for _ in range(60):
            middle = (works + fails) / 2
            works, fails = (middle, fails) if self.holds(x, middle) else (works, middle)
        return works

    def _probe(self, value: float, share: float) -> Result:
        problem = with_chance(self._problem, self._index, self.chance.replace(**{self._setting: value}))
        seconds = share * max(self._deadline - time.monotonic(), 0.0)
        options = {"method": self._method, "solver": self._solver, "time_limit": seconds, "gap": _ANY_POINT}
        # The objective gives the search a direction, so it goes only if it has no bound.
        result = solve_or_interrupt(problem, options)
        if result.status == Status.UNBOUNDED:
            return solve_or_interrupt(without_objective(problem), options)
        return result
