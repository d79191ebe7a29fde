"""Reading LP and MPS files through HiGHS, with whatever it would drop turned into an error."""

import re
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from drccp_ir.backend.contract import ModelFile
from drccp_ir.errors import InputError
from drccp_ir.ir import Program
from drccp_ir.ir.rows import rows_from_matrix

_SEMI = (highspy.HighsVarType.kSemiContinuous, highspy.HighsVarType.kSemiInteger)


def read_model(path: Path) -> ModelFile:
    highs, log = highspy.Highs(), list[str]()
    for name, value in {"log_to_console": False, "small_matrix_value": 1e-12}.items():
        highs.setOptionValue(name, value)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    failed = highs.readModel(str(path)) == highspy.HighsStatus.kError
    # Coefficients below 1e-12 are rounding noise. Anything else that is ignored changes the model.
    faults = [line for line in log if line.startswith("ERROR") or ("ignored" in line and "|value|" not in line)]
    if failed or faults:
        raise InputError(_explained(faults[0]) if faults else "HiGHS cannot read it")

    lp = highs.getLp()
    names, kinds = tuple(lp.col_names_), lp.integrality_
    if np.any(highs.getModel().hessian_.value_):
        raise InputError("quadratic terms are not supported")
    if semi := [name for name, kind in zip(names, kinds) if kind in _SEMI]:
        raise InputError(f"semi-continuous columns are not supported, and {semi[0]!r} is one")
    if len(names) != lp.num_col_ or len(lp.row_names_) != lp.num_row_:
        raise InputError("a row's name is repeated, or a column's entries are not together")
    arrays = np.array(lp.a_matrix_.value_), np.array(lp.a_matrix_.index_, int), np.array(lp.a_matrix_.start_, int)
    matrix = sparse.csc_array(arrays, (lp.num_row_, lp.num_col_)).tocsr()
    program = Program(
        np.array(lp.col_cost_),
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        np.array([kind == highspy.HighsVarType.kInteger for kind in kinds] or [False] * len(names)),
        rows_from_matrix(matrix, lp.row_lower_, lp.row_upper_),
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
        names=names,
    )
    return ModelFile(program, tuple(lp.row_names_))


def _explained(message: str) -> str:
    """HiGHS's own words, with its pointer into the file as a line and a column."""
    text = re.sub(r"^(ERROR|WARNING):\s*|:? (is )?ignored$", "", message.strip().splitlines()[0])
    text = "HiGHS cannot parse it" if text.startswith("Parser error") else text
    place, advice = re.search(r"--> .*:(\d+):(\d+)", message), re.search(r"= help: (.*)", message)
    return (f"line {place[1]}, column {place[2]}: " if place else "") + text + (f"; {advice[1]}" if advice else "")
