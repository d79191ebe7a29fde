"""Chance constraints inside CVXPY problems."""

from drccp_ir.cvxpy.chance import Chance
from drccp_ir.cvxpy.conversion import convert
from drccp_ir.cvxpy.solving import load, solve

__all__ = ["Chance", "convert", "load", "solve"]
