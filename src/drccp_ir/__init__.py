"""Wasserstein distributionally robust chance constraints, solved exactly on free solvers."""

from drccp_ir.errors import DrccpError
from drccp_ir.ir import Program, Relation
from drccp_ir.model.chance import ChanceConstraint
from drccp_ir.model.problem import Problem
from drccp_ir.solving.export import compile, write
from drccp_ir.solving.result import Result, Status, StopReason
from drccp_ir.solving.solve import solve

__all__ = [
    "ChanceConstraint",
    "DrccpError",
    "Problem",
    "Program",
    "Relation",
    "Result",
    "Status",
    "StopReason",
    "compile",
    "solve",
    "write",
]
