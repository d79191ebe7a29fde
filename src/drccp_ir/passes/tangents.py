"""Program → Program: cones replaced by tangents that are added as they are needed.

Each member gets a column of its own, with member² ≤ part·head and Σ part ≤ head. Tangents to these
small cones converge in far fewer rounds than tangents to the whole one.
"""

from dataclasses import dataclass, replace

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Cones, Program, Rows
from drccp_ir.ir.builder import Builder
from drccp_ir.ir.rows import make_rows, stack


@dataclass(frozen=True, eq=False)
class Tangents:
    lifted: tuple[tuple[Cones, Array], ...]  # with the part column of each member

    def separate(self, point: Array, accuracy: float) -> Rows:
        """Tangents for the cones whose head is too small by more than the share ``accuracy``."""
        found = []
        for cones, parts in self.lifted:
            members, heads = point[cones.members], point[cones.heads]
            lengths = np.linalg.norm(members, axis=1)
            short = np.flatnonzero(lengths - heads > accuracy * lengths + 1e-12)
            slopes = members[short] / lengths[short, None]
            lacking = 2 * slopes * members[short] - slopes**2 * heads[short, None] - point[parts[short]]
            cone, member = np.nonzero(lacking > 0.1 * accuracy * lengths[short, None] / members.shape[1])
            if len(cone):
                # The next point usually lands between two tangents, so bracket this one as well.
                spread = 0.5 * np.sqrt(lacking[cone, member] / lengths[short[cone]])
                slope = np.r_[slopes[cone, member], slopes[cone, member] - spread, slopes[cone, member] + spread]
                found.append(_tangents(cones, parts, np.tile(short[cone], 3), np.tile(member, 3), slope))
        return stack(found)


def _tangents(cones: Cones, parts: Array, cone: Array, member: Array, slope: Array) -> Rows:
    """part ≥ 2·slope·member − slope²·head."""
    slope = np.where(np.abs(slope) < 1e-5, 0.0, slope)  # its square would be dropped by solvers
    terms = ((parts[cone, member], 1.0), (cones.members[cone, member], -2 * slope), (cones.heads[cone], slope**2))
    return make_rows(len(cone), *terms, lower=0)


def lift_cones(program: Program, near: Array | None = None) -> tuple[Program, Tangents]:
    """A linear relaxation, and the tangents that refine it. ``near`` holds a guess at the first columns."""
    builder, lifted = Builder(replace(program, cones=())), []
    for cones in program.cones:
        count, width = cones.members.shape
        parts = builder.add_columns("cone_part", count * width).reshape(count, width)
        builder.add_rows("cone", make_rows(count, (cones.heads, 1.0), (parts, -1.0), lower=0))
        cone, member = np.divmod(np.arange(count * width), width)
        slopes = [np.full(count * width, sign * width**-0.5) for sign in (1, -1)]
        if near is not None and (cones.members < len(near)).all() and near[cones.members].any(axis=1).all():
            guess = near[cones.members]
            slopes.append((guess / np.linalg.norm(guess, axis=1, keepdims=True)).ravel())
        builder.add_rows("tangent", stack([_tangents(cones, parts, cone, member, slope) for slope in slopes]))
        lifted.append((cones, parts))
    return builder.build(), Tangents(tuple(lifted))
