"""What the MPS and LP writers share: portable programs, and fast text from arrays."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import orjson

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.program import split_objective

SLICE = 100_000  # entries turned into text at a time


def portable(program: Program) -> tuple[Program, Array]:
    """The program with a linear objective, and each column's curvature.

    The objective's constant becomes a column fixed at 1, since readers disagree on any other way.
    """
    if program.separator is not None:
        raise InputError("a file cannot hold the rows of this program's separator")
    if program.offset != 0:
        builder = Builder(program)
        builder.add_columns("constant", 1, 1.0, 1.0)
        program = replace(builder.build(), cost=np.append(program.cost, program.offset), offset=0.0)
    cost, curvature = split_objective(program)
    return replace(program, cost=cost), curvature


def texts(items: list[str]) -> Array:
    return np.array(items, dtype=object)


def numbers(values: Array, ending: str = "") -> Array:
    """The shortest digits that read back exactly, each with the ending. orjson finds them far faster than repr."""
    if not np.isfinite(values).all():
        raise InputError("a file cannot hold a coefficient or a side that is not finite")
    listing = orjson.dumps(np.array(values + 0.0, float, order="C"), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode()
    return texts((listing.replace(",", ending + ",") + ending).split(",") if len(values) else [])


def interleave(*fields: Array | str) -> str:
    """The first item of each field, then the second of each, and so on. A string stands for itself throughout."""
    table = np.empty((max(len(field) for field in fields if not isinstance(field, str)), len(fields)), dtype=object)
    for index, field in enumerate(fields):
        table[:, index] = field
    return "".join(table.ravel().tolist())


def each_cone(program: Program) -> Iterator[tuple[str, int, list[int]]]:
    """(row name, head, members) of every cone."""
    pairs = (pair for cones in program.cones for pair in zip(cones.heads.tolist(), cones.members.tolist()))
    return ((f"_quadratic_{index}", head, members) for index, (head, members) in enumerate(pairs))
