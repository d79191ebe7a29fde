"""Candidate radii on the scale of the data."""

from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration.samples import solve_or_interrupt
from drccp_ir.calibration.thresholds import largest_radius
from drccp_ir.model.chance import form_of
from drccp_ir.model.problem import Problem, with_chance
from drccp_ir.risk.form import Form
from drccp_ir.tolerances import ROUNDING

_STEPS = 15
_SPAN = 100.0
_SPREADS = 4.0  # a radius δ keeps samples at least δ/ε from violation; more than this is never needed


def radius_grid(problem: Problem, index: int, options: dict[str, Any]) -> tuple[list[float], Array | None]:
    """Descending radii from the largest feasible one to 0, and a point that is feasible at the first."""
    chance = problem.chance[index]
    shared = {"solver": options.get("solver", "auto"), "time_limit": options.get("time_limit")}
    largest = largest_radius(problem, method=options["method"], chance=index, tolerance=0.01, **shared)
    if not largest.value:
        return [0.0], largest.x
    near = solve_or_interrupt(with_chance(problem, index, chance.replace(radius=0)), {**shared, "method": "cvar"}).x
    form = form_of(chance, len(problem.c))
    spread = _spread(form, near) or _spread(form, largest.x) or float(form.samples.std(axis=1).max())
    end = _rounded_down(largest.value) if largest.bound != np.inf else np.inf
    top = min(end, _SPREADS * chance.epsilon * (spread or float(np.abs(form.samples).max()) or 1.0))
    radii = {0.0, *map(_rounded_down, np.geomspace(top / _SPAN, top, _STEPS)), end} - {np.inf}
    return sorted(radii, reverse=True), largest.x


def _spread(form: Form, x: Array | None) -> float:
    """The largest standard deviation of a row's distance to violation."""
    if x is None:
        return 0.0
    norms = form.norms(x)
    return float((form.slack(x).std(axis=1)[norms > 0] / norms[norms > 0]).max(initial=0.0))


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (np.floor(np.log10(value)) - 2)
    return float(f"{np.floor(value / unit + ROUNDING) * unit:.3g}")
