"""Search: what every strategy works with."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Solver
from drccp_ir.backend.registry import load_solver
from drccp_ir.errors import InputError
from drccp_ir.model.instance import Instance
from drccp_ir.passes.formulations.epi import CUTS_PER_ROUND
from drccp_ir.search.state.clock import Clock
from drccp_ir.search.state.events import Report
from drccp_ir.search.state.ledger import Ledger

_LARGE_NORM = 30  # entries; from about here, Clarabel beats rounds of tangents


@dataclass(frozen=True)
class Options:
    method: str = "exact"
    threads: int = 1  # for this process's solver
    cuts_per_round: int = CUTS_PER_ROUND
    curve_solver: str | None = None  # its name, if it is not the solver itself
    second_opinion: bool = False  # an earlier search on this solver failed

    @property
    def in_bits(self) -> bool:
        """Whether the method prescribes cuts over the integers' bits."""
        return self.method == "epi"


@dataclass(frozen=True, eq=False)
class Search:
    instance: Instance  # the ledger's, perhaps in a smaller box that still holds an optimum
    ledger: Ledger
    solver: Solver
    clock: Clock
    options: Options = Options()
    curve_solver: Solver | None = None  # for continuous programs with cones or squares; it may be the solver itself
    cache: dict[str, Any] = field(default_factory=dict)  # saves time, and changes no answer

    def on(self, instance: Instance, report: Report | None = None) -> "Search":
        """A search of another problem, with a ledger of its own."""
        sizes = np.r_[self.ledger.sizes, np.ones(len(instance.cost))][: len(instance.cost)]
        return replace(
            self, instance=instance, ledger=Ledger(instance, self.ledger.target_gap, report, sizes), cache={}
        )

    def rough_point(self) -> Array:
        """A point to rank the samples by: the best that there is, or one in the middle of the box."""
        for known in (self.ledger.point, self.ledger.guide):
            if known is not None:
                return known
        lower, upper = self.instance.lower, self.instance.upper
        return (np.clip(-1.0, lower, upper) + np.clip(2.0, lower, upper)) / 2


def is_one_large_cone_program(instance: Instance) -> bool:
    """Whether the instance is convex and continuous, and a chance row's norm is a cone too large for tangents."""
    if not instance.is_convex or instance.integer.any():
        return False
    forms = [each.form for each in instance.requirements if each.budget.transport and 1 < each.form.exponent < np.inf]
    return any(not form.constant_gradients and np.diff(form.pointer).max() >= _LARGE_NORM for form in forms)


def curve_solver_for(solver: Solver, options: Options, instance: Instance) -> Solver | None:
    """The solver for curves that goes with this one."""
    if solver.abilities.cones and not hasattr(solver, "open_lp"):
        return solver
    if options.curve_solver is None or (instance.is_linear and not is_one_large_cone_program(instance)):
        return None
    try:
        return load_solver(options.curve_solver)
    except InputError:  # tangents need no other solver
        return None
