"""Chance constraints, losses and states inside CVXPY problems."""

from drccp_ir.cvxpy.chance import Chance, States
from drccp_ir.cvxpy.conversion import convert
from drccp_ir.cvxpy.losses import Loss
from drccp_ir.cvxpy.solving import certify, load, solve

__all__ = ["Chance", "Loss", "States", "certify", "convert", "load", "solve"]
