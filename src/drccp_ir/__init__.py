"""Wasserstein distributionally robust chance constraints, solved exactly on free solvers."""

from importlib.metadata import version

from drccp_ir.calibration.certify import certify
from drccp_ir.calibration.choice import RadiusChoice, Trial
from drccp_ir.calibration.diagnosis import Diagnosis, diagnose
from drccp_ir.calibration.plots import plot_distances, plot_radius, plot_sets
from drccp_ir.calibration.selection import select_radius
from drccp_ir.calibration.thresholds import Threshold, largest_radius
from drccp_ir.errors import DrccpError, InputWarning
from drccp_ir.inputs.reading import read
from drccp_ir.ir import Program, Relation
from drccp_ir.model.chance import ChanceConstraint
from drccp_ir.model.curves import Cone
from drccp_ir.model.losses import Loss
from drccp_ir.model.problem import Problem
from drccp_ir.risk.worst_case import Distribution
from drccp_ir.solving.compile import compile
from drccp_ir.solving.result import Certificate, Prices, Progress, Result, Status, StopReason, StrategyRun
from drccp_ir.solving.solve import solve
from drccp_ir.solving.write import write

__version__ = version("drccp-ir")

__all__ = [
    "Certificate",
    "ChanceConstraint",
    "Cone",
    "Diagnosis",
    "Distribution",
    "DrccpError",
    "InputWarning",
    "Loss",
    "Prices",
    "Problem",
    "Program",
    "Progress",
    "RadiusChoice",
    "Relation",
    "Result",
    "Status",
    "StopReason",
    "StrategyRun",
    "Threshold",
    "Trial",
    "certify",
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
