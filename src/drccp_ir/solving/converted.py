"""Solving a model that must be converted first, within one time limit."""

import time
from collections.abc import Callable
from typing import Any

from drccp_ir.model.checks import as_seconds
from drccp_ir.model.problem import Problem
from drccp_ir.solving.result import Result
from drccp_ir.solving.solve import solve


def solve_converted(convert: Callable[[], Problem], method: str, options: dict[str, Any]) -> Result:
    deadline = time.monotonic() + as_seconds("time_limit", options.get("time_limit"))
    problem = convert()
    return solve(problem, method, **{**options, "time_limit": max(deadline - time.monotonic(), 0.0)})
