"""Rows for solvers whose own rows have one side, so that a range takes two."""

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Rows

AT_LEAST, AT_MOST, EQUAL = 0, 1, 2


def one_sided(rows: Rows) -> tuple[Array, Array, Array]:
    """(the row that it comes from, its sense, its side) of each one-sided row. A free row gives none."""
    equal = rows.lower == rows.upper
    source, side = np.nonzero(np.c_[np.isfinite(rows.lower), np.isfinite(rows.upper) & ~equal])
    return source, np.where(equal[source], EQUAL, side), np.where(side, rows.upper[source], rows.lower[source])


class Sources:
    """Which of a program's rows each of the solver's rows comes from, as rows are added and deleted."""

    def __init__(self) -> None:
        self._copies = np.zeros(0, dtype=int)

    def add(self, source: Array, count: int) -> None:
        self._copies = np.concatenate([self._copies, np.bincount(source, minlength=count)])

    def delete(self, indices: Array) -> Array:
        """Which of the solver's rows go with these."""
        deleted = np.zeros(len(self._copies), dtype=bool)
        deleted[indices] = True
        own, self._copies = np.repeat(deleted, self._copies), self._copies[~deleted]
        return own

    def duals(self, own: Array) -> Array:
        return np.bincount(np.repeat(np.arange(len(self._copies)), self._copies), own, len(self._copies))

    def __len__(self) -> int:
        return int(self._copies.sum())
