"""Chance constraints inside Pyomo models. Importing this also registers SolverFactory("drccp")."""

from drccp_ir.pyomo.chance import add_chance
from drccp_ir.pyomo.conversion import convert
from drccp_ir.pyomo.solving import load, solve

__all__ = ["add_chance", "convert", "load", "solve"]
