"""Search: what every strategy works with."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Solver
from drccp_ir.model.instance import Instance
from drccp_ir.passes.epi import CUTS_PER_ROUND
from drccp_ir.search.state.clock import Clock
from drccp_ir.search.state.events import Report
from drccp_ir.search.state.ledger import Ledger


@dataclass(frozen=True)
class Options:
    method: str = "exact"
    threads: int = 1  # for this process's solver
    has_second_core: bool = False
    cuts_per_round: int = CUTS_PER_ROUND
    second_opinion: bool = False  # an earlier search on this solver failed


@dataclass(frozen=True, eq=False)
class Search:
    instance: Instance  # the ledger's, perhaps in a smaller box that still holds an optimum
    ledger: Ledger
    solver: Solver
    clock: Clock
    options: Options = Options()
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
