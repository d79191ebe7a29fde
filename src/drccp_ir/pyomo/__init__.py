"""Chance constraints, losses and states inside Pyomo models. Importing this also registers SolverFactory("drccp")."""

from drccp_ir.pyomo.chance import add_chance, add_loss, add_states
from drccp_ir.pyomo.conversion import convert
from drccp_ir.pyomo.solving import certify, load, solve

__all__ = ["add_chance", "add_loss", "add_states", "certify", "convert", "load", "solve"]
