"""Calling a backend, so that its faults are reported as its own and ours as ours."""

import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drccp_ir.backend.contract import Abilities
from drccp_ir.errors import DrccpError, SolverFailure
from drccp_ir.ir import Program
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.passes.cones.squares import with_square_cones

_T = TypeVar("_T")
_OUR_FOLDERS = tuple(str(Path(__file__).parents[2] / name) for name in ("search", "passes", "risk", "model"))


def guarded(call: Callable[..., _T], *arguments: Any) -> _T:
    """Any exception is the solver's failure, unless the solver had called back into our code."""
    try:
        return call(*arguments)
    except (DrccpError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        if any(frame.filename.startswith(_OUR_FOLDERS) for frame in frames):
            raise
        raise SolverFailure(f"the solver raised {type(error).__name__}: {error}") from error


def with_native_squares(program: Program, abilities: Abilities) -> Program:
    """The squares as they are for a solver that takes a quadratic objective, and as cones for any other."""
    if not len(program.squares):
        return program
    if abilities.quadratic_objective and not np.isin(program.rows.indices, program.squares.heads).any():
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[program.squares.heads], upper[program.squares.heads] = 0.0, np.inf
        return replace(program, lower=lower, upper=upper)
    return replace(with_square_cones(program), squares=NO_SQUARES)
