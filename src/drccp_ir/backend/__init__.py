"""What a solver or a file format must offer, how it is found, and how it is tested (see spec/backends.md)."""

from drccp_ir.backend.contract import (
    Abilities,
    GrowingLp,
    Outcome,
    Settings,
    Solver,
    Verdict,
    WarmLp,
    WarmSolver,
    Writer,
    require_abilities,
)

__all__ = [
    "Abilities",
    "GrowingLp",
    "Outcome",
    "Settings",
    "Solver",
    "Verdict",
    "WarmLp",
    "WarmSolver",
    "Writer",
    "require_abilities",
]
