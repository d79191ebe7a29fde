"""A CVXPY problem beside its converted one, evaluated by CVXPY itself."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array
from drccp_ir.cvxpy.chance import Chance
from drccp_ir.cvxpy.copies import Columns, Randomness
from drccp_ir.cvxpy.leaves import described, holding
from drccp_ir.cvxpy.losses import Loss
from drccp_ir.cvxpy.maxima import Bound
from drccp_ir.cvxpy.samples import Data
from drccp_ir.model.problem import Problem
from drccp_ir.model.states import States


@dataclass(frozen=True, eq=False)
class CvxpyModel:
    problem: Problem
    own_count: int  # of the columns that are the user's variables
    columns: Columns
    random: Randomness
    goal: Any
    certain: Sequence[Any]
    affine: Sequence[Any]  # the constraints whose entries are the problem's first rows
    chances: Sequence[tuple[Chance, Array]]  # each with the entry of its inequalities that each row comes from
    losses: Sequence[tuple[Loss, int]]  # each with its column
    bounds: Sequence[Bound]
    states: States | None

    @contextmanager
    def at(self, x: Array) -> Iterator[None]:
        with holding(self.columns.variables, x), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sparse values, and of atoms at the edge of their domain
            self.remember_losses(x)
            try:
                yield
            finally:
                self.remember_losses(None)

    def remember_losses(self, x: Array | None) -> None:
        for loss, column in self.losses:
            loss.remember(None if x is None else float(x[column]))

    def tightened(self, x: Array) -> Array:
        point = x.copy()
        with self.at(x):
            for bound in (each for each in self.bounds if not each.atom.is_affine()):  # an equality has no room
                value = np.reshape(bound.atom.value, bound.variable.shape)
                places = self.columns.places_of(bound.variable)
                point[places] = np.where(np.isfinite(value), value, x[places])
        return point

    def objective(self) -> float:
        return float(_flat(self.goal.expr.value)[0])

    def excesses(self) -> Array:
        return np.array([_excess(each) for each in self.certain])

    def describe(self, constraint: int) -> str:
        return described(self.certain[constraint])

    def slacks(self, index: int, x: Array, sample: Array) -> tuple[Array, Array]:
        chance, owners = self.chances[index]
        with self._on_sample(chance.data, x, sample):
            return -np.concatenate([_flat(row.value) for row in chance.args]), owners

    def cost(self, index: int, x: Array, sample: Array) -> float:
        loss = self.losses[index][0]
        with self._on_sample(loss.data, x, sample):
            return float(_flat(loss.args[0].value)[0])

    @contextmanager
    def _on_sample(self, data: Data, x: Array, sample: Array) -> Iterator[None]:
        """Within ``at``."""
        with ExitStack() as stack:
            stack.enter_context(holding(data.random, sample))
            if self.states is not None:
                stack.enter_context(
                    holding(self.columns.variables, self.states.at(x, self.random.coordinates(data), sample))
                )
            yield


def _excess(constraint: Any) -> float:
    values = constraint.expr.value if isinstance(constraint, cp.constraints.Inequality) else constraint.residual
    return float(_flat(values).max(initial=-np.inf))


def _flat(value: Any) -> Array:
    return np.ravel(np.real(value.toarray() if sparse.issparse(value) else value), order="F")
