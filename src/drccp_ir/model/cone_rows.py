"""ConeRows: all of a problem's certain cones in one matrix, each as p·q ≥ ‖w‖² with p, q ≥ 0.

A plain cone has p = q. A square such as x² ≤ y arrives as ‖(2x, y − 1)‖ ≤ y + 1, whose head and one member agree in all
their large digits. Their sum and their difference, here 2y and 2, are then p and q, and each is measured by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from drccp_ir.arrays import (
    Array,
    Sparse,
    owners,
    pointers,
    reduce_segments,
    scaled_columns,
    scaled_lines,
    stacked_matrices,
)
from drccp_ir.model.curves import Cone

_ALIKE = 0.01  # the share by which an entry of a member may differ from the head's, and still cancel it


@dataclass(frozen=True, eq=False)
class ConeRows:
    """The lines are matrix·x + shifts: every p, then every q, then each cone's members."""

    matrix: Sparse
    shifts: Array
    pointer: Array  # of the members
    is_rotated: Array

    def __len__(self) -> int:
        return len(self.is_rotated)

    def split(self, lines: Array) -> tuple[Array, Array, Array]:
        """(p, q, ‖w‖) from a value for each line."""
        count = len(self)
        return (
            lines[:count],
            lines[count : 2 * count],
            np.sqrt(reduce_segments(np.add, lines[2 * count :] ** 2, self.pointer)),
        )

    def outside(self, lines: Array, errors: Array, share: float) -> Array:
        """Which cones fail, although each line may be off by its error, and the length of the members by a share."""
        (p, q, length), (p_error, q_error, length_error) = self.split(lines), self.split(errors)
        p, q = p + p_error, q + q_error
        return (p < 0) | (q < 0) | (np.sqrt(np.abs(p)) * np.sqrt(np.abs(q)) < (1 - share) * length - length_error)

    def in_units(self, units: Array) -> "ConeRows":
        return replace(self, matrix=scaled_columns(self.matrix, units))


def cone_rows(cones: Sequence[Cone], width: int) -> ConeRows | None:
    if not cones:
        return None

    def lines(matrices: list[Sparse], shifts: Array) -> Sparse:
        return sparse.csr_array(sparse.hstack([stacked_matrices(matrices, width), sparse.csr_array(shifts[:, None])]))

    heads = lines([each.B for each in cones], np.array([each.b for each in cones]))
    members = lines([each.A for each in cones], np.concatenate([each.a for each in cones]))
    cone_of = owners(pointers(np.array([len(each.a) for each in cones])))
    partner, is_rotated = _partners(heads, members, cone_of)
    tilts = scaled_lines(members[partner], 1.0 * is_rotated)
    rest = np.delete(np.arange(len(cone_of)), partner[is_rotated])
    whole = sparse.csr_array(sparse.vstack([heads + tilts, heads - tilts, members[rest]]))
    whole.eliminate_zeros()
    pointer = pointers(np.bincount(cone_of[rest], minlength=len(cones)))
    return ConeRows(whole[:, :width], whole[:, [width]].toarray()[:, 0], pointer, is_rotated)


def _partners(heads: Sparse, members: Sparse, cone_of: Array) -> tuple[Array, Array]:
    """For each cone, the member that cancels most of the head's entries, and whether it cancels any."""
    line, constant = owners(members.indptr), members.shape[1] - 1
    counts: Array = np.zeros(len(cone_of))
    if members.nnz:
        own, of_head = np.abs(members.data), np.abs(heads[cone_of[line], members.indices])
        # A constant that only shifts a variable, as in ‖x − 1‖ ≤ 1, cancels nothing.
        may_cancel = (members.indices != constant) | (np.diff(members.indptr)[line] == 1)
        counts = np.bincount(line, may_cancel & (np.abs(own - of_head) <= _ALIKE * own), len(cone_of))
    order = np.lexsort((-counts, cone_of))
    partner = order[np.diff(cone_of[order], prepend=-1) > 0]
    return partner, counts[partner] > 0
