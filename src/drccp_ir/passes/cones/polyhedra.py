"""Program → Program: cones replaced by Ben-Tal and Nemirovski's lifted polyhedra."""

import math
from dataclasses import replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Program
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.program import NO_SQUARES
from drccp_ir.ir.rows import make_rows


def linearise(program: Program, accuracy: float, *, inner: bool) -> Program:
    """Each cone as a polyhedron inside it or around it, off by at most the factor 1 + accuracy.

    A cone of w members becomes a tree of w − 1 two-member cones. Old columns keep their places. Squares
    must already be stated as cones.
    """
    builder = Builder(replace(program, cones=(), squares=NO_SQUARES))
    builder.prefix = "cone_"
    for cones in program.cones:
        members, signed = cones.members, program.lower[cones.members] < 0
        sizes = members.copy()
        sizes[signed] = _add_size(builder, members[signed, None], np.ones(1))
        depth = (members.shape[1] - 1).bit_length()
        widest_angle = math.acos((1 + accuracy) ** (-1 / max(depth, 1)))
        folds = max(1, math.ceil(math.log2(math.pi / widest_angle)) - 1)
        while sizes.shape[1] > 2:
            pairs = sizes.shape[1] // 2
            heads = builder.add_columns("head", len(sizes) * pairs)
            _add_pairs(builder, heads, sizes[:, : 2 * pairs].reshape(-1, 2), folds, inner)
            sizes = np.c_[heads.reshape(-1, pairs), sizes[:, 2 * pairs :]]
        if depth:
            _add_pairs(builder, cones.heads, sizes, folds, inner)
        else:
            builder.add_rows("head", make_rows(len(sizes), (cones.heads, 1.0), (sizes, -1.0), lower=0))
    return builder.build()


def _add_size(builder: Builder, columns: Array, coefficients: Array) -> Array:
    """A column for each line, at least the absolute value of coefficients·columns."""
    size = builder.add_columns("size", len(columns))
    for sign in (1.0, -1.0):
        builder.add_rows("size", make_rows(len(size), (size, 1.0), (columns, sign * coefficients[None]), lower=0))
    return size


def _add_pairs(builder: Builder, heads: Array, columns: Array, folds: int, inner: bool) -> None:
    """head ≥ the length of a pair of non-negative columns.

    Each fold turns the pair by half its range of angles and reflects it, so that in the end its first
    coordinate, ``along``·columns, is its length to within the cosine of the last angle.
    """
    along, angle = np.array([1.0, 0.0]), math.pi / 2
    for fold in range(folds):
        angle /= 2
        across = np.eye(len(along))[-1]
        turned = math.cos(angle) * across - math.sin(angle) * along
        along = math.cos(angle) * along + math.sin(angle) * across
        if fold < folds - 1:
            columns, along = np.c_[columns, _add_size(builder, columns, turned)], np.r_[along, 0.0]
    reach = math.cos(angle) if inner else 1.0
    builder.add_rows("head", make_rows(len(heads), (heads, reach), (columns, -along[None]), lower=0))
