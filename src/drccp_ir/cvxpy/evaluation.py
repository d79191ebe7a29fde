"""A CVXPY problem beside its converted one, evaluated by CVXPY itself."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.cvxpy.chance import Chance, described
from drccp_ir.cvxpy.leaves import holding
from drccp_ir.model.problem import Problem


@dataclass(frozen=True, eq=False)
class CvxpyModel:
    problem: Problem
    variables: Sequence[Any]
    goal: Any
    certain: Sequence[Any]
    chances: Sequence[Chance]

    @contextmanager
    def at(self, x: Array) -> Iterator[None]:
        with holding(self.variables, x), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sparse values, and of atoms at the edge of their domain
            yield

    def objective(self) -> float:
        return float(_flat(self.goal.expr.value)[0])

    def excesses(self) -> Array:
        return np.array([_excess(each) for each in self.certain])

    def describe(self, constraint: int) -> str:
        return described(self.certain[constraint])

    def slacks(self, chance: int, sample: Array) -> Array:
        with holding(self.chances[chance].random, sample):
            return -np.concatenate([_flat(row.value) for row in self.chances[chance].args])


def _excess(constraint: Any) -> float:
    values = constraint.expr.value if isinstance(constraint, cp.constraints.Inequality) else constraint.residual
    return float(_flat(values).max(initial=-np.inf))


def _flat(value: Any) -> Array:
    return np.ravel(np.real(value.toarray() if sparse.issparse(value) else value), order="F")
