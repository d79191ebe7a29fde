"""Program → Program: the squares of an objective as cones, and back."""

from dataclasses import replace

import numpy as np

from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows

_BLOCK = "square"


def with_square_cones(program: Program) -> Program:
    """head ≥ ½·member² is ‖(member, head − ½)‖ ≤ head + ½. These become the last cones."""
    squares = program.squares
    if not len(squares):
        return program
    builder = Builder(program)
    above, below = (builder.add_columns(_BLOCK, len(squares), lower=shift) for shift in (0.5, -0.5))
    for columns, shift in ((above, 0.5), (below, -0.5)):
        builder.add_rows(
            _BLOCK, make_rows(len(squares), (columns, 1.0), (squares.heads, -1.0), lower=shift, upper=shift)
        )
    builder.add_cones(above, np.c_[squares.members, below])
    return builder.build()


def without_square_cones(program: Program) -> Program:
    """The inverse, for whatever takes the squares themselves. The cones' columns stay, and constrain nothing."""
    own = [np.array_equal(cones.members[:, 0], program.squares.members) for cones in program.cones]
    return replace(program, cones=tuple(cones for cones, is_own in zip(program.cones, own) if not is_own))
