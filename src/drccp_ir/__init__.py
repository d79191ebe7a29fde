"""Wasserstein distributionally robust chance constraints, solved exactly on free solvers."""

from drccp_ir.calibration.diagnosis import diagnose
from drccp_ir.calibration.plots import plot_distances, plot_radius, plot_sets
from drccp_ir.calibration.selection import select_radius
from drccp_ir.calibration.thresholds import largest_radius
from drccp_ir.errors import DrccpError, InputWarning
from drccp_ir.inputs.reading import read
from drccp_ir.ir import Program, Relation
from drccp_ir.model.chance import ChanceConstraint
from drccp_ir.model.curves import Cone
from drccp_ir.model.problem import Problem
from drccp_ir.solving.compile import compile
from drccp_ir.solving.result import Result, Status, StopReason
from drccp_ir.solving.solve import solve
from drccp_ir.solving.write import write

__all__ = [
    "ChanceConstraint",
    "Cone",
    "DrccpError",
    "InputWarning",
    "Problem",
    "Program",
    "Relation",
    "Result",
    "Status",
    "StopReason",
    "compile",
    "diagnose",
    "largest_radius",
    "plot_distances",
    "plot_radius",
    "plot_sets",
    "read",
    "select_radius",
    "solve",
    "write",
]
