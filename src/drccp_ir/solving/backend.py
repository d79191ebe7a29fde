"""The released home of the backend contract, which lives in drccp_ir.backend."""

from drccp_ir.backend.contract import Abilities, Outcome, Settings, Solver, Verdict, WarmLp, WarmSolver, Writer

__all__ = ["Abilities", "Outcome", "Settings", "Solver", "Verdict", "WarmLp", "WarmSolver", "Writer"]
