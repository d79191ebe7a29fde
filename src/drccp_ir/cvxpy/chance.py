"""Chance: the constraint that stands in a CVXPY problem."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from drccp_ir.cvxpy.leaves import require_known_attributes, require_possible
from drccp_ir.errors import InputError
from drccp_ir.model.chance import checked_settings
from drccp_ir.model.parameters import Entries, joined_samples, matched_scale, sample_pairs

_LONGEST_DESCRIPTION = 120


class Chance(cp.Constraint):
    """Rows that must hold together with probability 1 − epsilon, within ``radius`` of the samples.

    Put it among a problem's constraints, and solve that with ``drccp_ir.cvxpy.solve``.

    Args:
        rows: one inequality or several, of any shape. Each must be affine in the variables for fixed parameters,
            and affine in the random parameters for fixed variables.
        samples: a dict from each random cp.Parameter to its samples. An array has the sample first, then the
            parameter's shape. A DataFrame's columns are labelled with the entries' positions: 0, 1, ..., or (0, 1).
        epsilon: the allowed probability of violation.
        radius: in the samples' units; 0 gives the plain sample chance constraint.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: "std", or the unit of each random entry, in the order of ``samples`` and then row by row.
            A Series goes by its labels.
        name: a label for results and messages.

    Raises:
        DrccpError: a row is no inequality, or the samples do not fit their parameter.
    """

    def __init__(
        self,
        rows: Any,
        *,
        samples: Any,
        epsilon: float,
        radius: float,
        norm: float = 2,
        scale: Any = None,
        name: str | None = None,
    ) -> None:
        self.settings = checked_settings(epsilon, radius, norm, "<=", name)
        self.rows = list(rows) if isinstance(rows, Iterable) and not isinstance(rows, cp.Expression) else [rows]
        if not self.rows:
            raise InputError("rows must hold at least one inequality")
        pairs = sample_pairs(samples)
        self.random = [parameter for parameter, _ in pairs]
        entries = list(map(_entries, self.random))
        self.samples, self.labels = joined_samples([(own, given) for own, (_, given) in zip(entries, pairs)])
        self.scale = matched_scale(scale, entries)
        for parameter, own in zip(
            self.random, np.split(self.samples, np.cumsum([each.size for each in self.random]), 1)
        ):
            require_known_attributes(parameter)
            require_possible(parameter, own)
        if len({parameter.id for parameter in self.random}) < len(self.random):
            raise InputError("samples names a parameter twice")
        super().__init__([_at_most_zero(row) for row in self.rows])

    def name(self) -> str:
        """The rows and their probability, as text."""
        return f"P[{', '.join(map(str, self.rows))}] >= {1 - self.settings['epsilon']:g}"

    def parameters(self) -> list[Any]:
        """The certain parameters. The random ones need no value."""
        random = {parameter.id for parameter in self.random}
        return [parameter for parameter in super().parameters() if parameter.id not in random]

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "this problem has a chance constraint, which CVXPY cannot solve by itself. "
            "Use drccp_ir.cvxpy.solve(problem); its result has each chance constraint's violation."
        )

    # Every route of CVXPY's to a solver asks one of these first.
    is_dcp = is_dgp = is_dqcp = is_dnlp = _refuse
    residual = property(_refuse)


def described(constraint: Any) -> str:
    text = " ".join(str(constraint).split())
    return f"`{text if len(text) <= _LONGEST_DESCRIPTION else text[:_LONGEST_DESCRIPTION] + '...'}`"


def _entries(parameter: Any) -> Entries:
    if not isinstance(parameter, cp.Parameter) or isinstance(parameter, cp.CallbackParam):
        raise InputError(f"samples: each key must be a whole cp.Parameter, got {described(parameter)}")
    keys = [key[0] if len(key) == 1 else key for key in np.ndindex(parameter.shape)]
    return Entries(parameter.name(), keys, parameter.shape)


def _at_most_zero(row: Any) -> Any:
    if isinstance(row, cp.constraints.Inequality | cp.NonPos):
        return row.expr
    if isinstance(row, cp.NonNeg):
        return -row.expr
    if isinstance(row, cp.constraints.Equality | cp.Zero):
        raise InputError(f"rows: {described(row)} is an equality, which uncertain data cannot meet. Make it <= or >=.")
    raise InputError(f"rows: {described(row)} is not an inequality of CVXPY's")
