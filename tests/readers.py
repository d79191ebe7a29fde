"""Independent ways to solve a program or a file. None goes through the package's own solving."""

import re
import shutil
import subprocess
from pathlib import Path

import cbcbox
import highspy
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from drccp_ir.passes.cones.polyhedra import linearise


def solve_program(program, x=None, room=0.0):
    """scipy's result for a program, perhaps with its first columns fixed."""
    program = linearise(program, 1e-6, inner=False)
    lower, upper, rows = program.lower.copy(), program.upper.copy(), program.rows
    if x is not None:
        lower[: len(x)], upper[: len(x)] = (
            np.maximum(lower[: len(x)], np.subtract(x, room)),
            np.minimum(upper[: len(x)], np.add(x, room)),
        )
    cost = program.cost * (-1 if program.maximize else 1) * (x is None)
    constraints = LinearConstraint(rows.matrix(program.column_count).copy(), rows.lower, rows.upper)
    options = {"mip_rel_gap": 1e-7}
    found = milp(
        cost, constraints=constraints, bounds=Bounds(lower, upper), integrality=program.integer, options=options
    )
    assert found.status in (0, 2), found.message  # a failure must not pass for infeasibility
    return found


def is_feasible_in(program, x, room=0.0):
    return solve_program(program, x, room).status == 0


def run_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-7)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def run_cbc(path, *options):
    """The solution file that CBC's own program writes."""
    solution = Path(f"{path}.sol")
    subprocess.run(
        [cbcbox.cbc_bin_path(), path, *options, "-solve", "-solu", solution], check=True, capture_output=True
    )
    return solution


def optimum_by(reader, path):
    if reader == "highs":
        return run_highs(path).getObjectiveValue()
    if reader == "cbc":
        return float(re.match(r"Optimal.* - objective value (\S+)", run_cbc(path).read_text())[1])
    if not shutil.which("glpsol"):
        pytest.skip("glpsol is not installed")
    kind, report = "--lp" if ".lp" in path.name else "--freemps", Path(f"{path}.txt")
    subprocess.run(["glpsol", kind, path, "-o", report], check=True, capture_output=True)
    return float(re.search(r"OPTIMAL\nObjective:.* = (\S+)", report.read_text())[1])


def licensed_gurobi():
    gurobipy = pytest.importorskip("gurobipy")
    try:
        gurobipy.Model()
    except gurobipy.GurobiError as error:
        pytest.skip(f"Gurobi has no licence: {error}")
    return gurobipy
