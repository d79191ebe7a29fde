"""Chance and States: the constraints of ours that stand in a CVXPY problem."""

import copy
from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from drccp_ir.cvxpy.leaves import described
from drccp_ir.cvxpy.samples import checked_data
from drccp_ir.errors import InputError
from drccp_ir.model.chance import checked_settings
from drccp_ir.model.states import ADVICE

STATES_ADVICE = ADVICE.format("drccp_ir.cvxpy.States")


class OurConstraint(cp.Constraint):
    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        """The same constraint. CVXPY's transforms, which pass new arguments, cannot rewrite it."""
        if args is not None and any(new is not old for new, old in zip(args, self.args)):
            self._refuse()
        return copy.copy(self)

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "this problem has a chance constraint or states, which CVXPY cannot solve or transform by itself. "
            "Use drccp_ir.cvxpy.solve(problem); its result has each chance constraint's violation."
        )

    # Every route of CVXPY's to a solver asks one of these first.
    is_dcp = is_dgp = is_dqcp = is_dnlp = _refuse
    residual = property(_refuse)


class Chance(OurConstraint):
    """Rows that must hold together with probability 1 − epsilon, within ``radius`` of the samples.

    Put it among a problem's constraints, and solve that with ``drccp_ir.cvxpy.solve``.

    Args:
        rows: one inequality or several, of any shape. Each must be affine in the variables for fixed parameters,
            and affine in the random parameters for fixed variables. It may hold abs, norm_inf, max and maximum on the
            small side, min and minimum on the large side, and convex terms with no random data.
        samples: a dict from each random cp.Parameter to its samples. An array has the sample first, then the
            parameter's shape. A DataFrame's columns are labelled with the entries' positions: 0, 1, ..., or (0, 1).
        epsilon: the allowed probability of violation.
        radius: in the samples' units; 0 gives the plain sample chance constraint. Only certify needs none.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: "std", or the unit of each random entry, in the order of ``samples`` and then row by row.
            A Series goes by its labels.
        name: a label for results and messages.
        weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.

    Raises:
        DrccpError: a row is no inequality, or the samples do not fit their parameter.
    """

    def __init__(
        self,
        rows: Any,
        *,
        samples: Any,
        epsilon: float,
        radius: float | None = None,
        norm: float = 2,
        scale: Any = None,
        name: str | None = None,
        weights: Any = None,
    ) -> None:
        self.settings = checked_settings(epsilon, radius, norm, "<=", name)
        self.rows = _listed(rows)
        if not self.rows:
            raise InputError("rows must hold at least one inequality")
        self.data = checked_data(samples, scale, weights)
        super().__init__([_at_most_zero(row) for row in self.rows])

    def name(self) -> str:
        """The rows and their probability, as text."""
        return f"P[{', '.join(map(str, self.rows))}] >= {1 - self.settings['epsilon']:g}"

    def parameters(self) -> list[Any]:
        """The certain parameters. The random ones need no value."""
        random = {parameter.id for parameter in self.data.random}
        return [parameter for parameter in super().parameters() if parameter.id not in random]


class States(OurConstraint):
    """Variables that equalities determine from the decisions and the random data, such as a stock or a voltage angle.

    Put it among a problem's constraints. The states may then stand in chance rows and in losses. After a solve they
    hold their value at the mean sample.

    Args:
        states: one whole cp.Variable or several, continuous and with no bounds.
        equalities: one or several. They may be more than the states, and the surplus then holds for every sample.

    Raises:
        DrccpError: a state is no such variable, or a row is no equality.
    """

    def __init__(self, states: Any, equalities: Any) -> None:
        self.states, self.equalities = _listed(states), _listed(equalities)
        if not self.states or not self.equalities:
            raise InputError("States needs at least one state and one equality")
        for state in self.states:
            if not isinstance(state, cp.Variable):
                raise InputError(f"states: each must be a whole cp.Variable, got {described(state)}")
            if any(value is not None and value is not False for value in state.attributes.values()):
                raise InputError(
                    f"the state {state.name()} is declared with a sign, bounds or another attribute, but its value is "
                    "random. Declare it plain, and put its limits into a chance constraint."
                )
        for row in self.equalities:
            if not isinstance(row, cp.constraints.Equality | cp.Zero):
                raise InputError(f"equalities: {described(row)} is not an equality of CVXPY's")
        super().__init__([*self.states, *(row.expr for row in self.equalities)])

    def name(self) -> str:
        """The states and their equalities, as text."""
        return f"states {', '.join(each.name() for each in self.states)}: {', '.join(map(str, self.equalities))}"


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, cp.Expression) else [items]


def _at_most_zero(row: Any) -> Any:
    if isinstance(row, cp.constraints.Inequality | cp.NonPos):
        return row.expr
    if isinstance(row, cp.NonNeg):
        return -row.expr
    if isinstance(row, cp.constraints.Equality | cp.Zero):
        raise InputError(f"rows: {described(row)} is an equality, which uncertain data cannot meet. {STATES_ADVICE}")
    raise InputError(f"rows: {described(row)} is not an inequality of CVXPY's")
