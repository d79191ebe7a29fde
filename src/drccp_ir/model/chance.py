"""ChanceConstraint: rows that must hold with probability 1 − ε, and the risk of a point."""

import warnings
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, InputWarning, require_choice
from drccp_ir.model.checks import as_finite, as_number, as_point, as_probability
from drccp_ir.model.statements import Statement, state_affine, state_by_row
from drccp_ir.risk import worst_case
from drccp_ir.risk.sets import SET_OF_METHOD, make_requirement

_SIGNS = {"<=": 1.0, ">=": -1.0}


class ChanceConstraint:
    """P[ coefficients[i]·x + constants[i] <= B[i]·x + b[i] for every row i ] >= 1 − epsilon,
    under every distribution within Wasserstein distance ``radius`` of the samples.

    Args:
        coefficients: (N, I, n) samples, (N, n) for one row, or None for right-hand uncertainty.
        constants: (N, I) samples, (N,) for one row, or None for left-hand uncertainty.
        B: (I, n), dense or sparse.
        b: a scalar or (I,).
        epsilon: the allowed probability of violation.
        radius: in the samples' units; 0 gives the plain sample chance constraint.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        sense: "<=" or ">=".
        name: a label for results and messages.
    """

    _statement: Statement
    _settings: dict[str, Any]

    def __init__(
        self,
        *,
        coefficients: Any = None,
        constants: Any = None,
        B: Any = None,
        b: Any = 0.0,
        epsilon: float,
        radius: float,
        norm: float = 2,
        sense: str = "<=",
        name: str | None = None,
    ) -> None:
        self._settings = checked_settings(epsilon, radius, norm, sense, name)
        self._statement = state_by_row(coefficients, constants, B, b, _SIGNS[sense], self.norm)
        _warn_if_complement(self.epsilon)

    @classmethod
    def affine(
        cls,
        samples: Any,
        *,
        A: Any = None,
        a: Any = None,
        B: Any = None,
        b: Any = 0.0,
        epsilon: float,
        radius: float,
        norm: float = 2,
        sense: str = "<=",
        name: str | None = None,
    ) -> "ChanceConstraint":
        """P[ (A[i]·x + a[i])·ξ <= B[i]·x + b[i] for every row i ] >= 1 − epsilon, for one random ξ.

        ``samples`` is (N, d), ``A`` is (I, d, n) or I sparse (d, n) matrices, and ``a`` is (I, d).
        """
        chance = cls.__new__(cls)
        chance._settings = checked_settings(epsilon, radius, norm, sense, name)
        chance._statement = state_affine(samples, A, a, B, b, _SIGNS[sense], chance.norm)
        _warn_if_complement(chance.epsilon)
        return chance

    @property
    def epsilon(self) -> float:
        return self._settings["epsilon"]

    @property
    def radius(self) -> float:
        return self._settings["radius"]

    @property
    def norm(self) -> float:
        return self._settings["norm"]

    @property
    def sense(self) -> str:
        return self._settings["sense"]

    @property
    def name(self) -> str | None:
        return self._settings["name"]

    @property
    def sample_count(self) -> int:
        return self._statement.form.sample_count

    def contains(self, x: Any, method: str = "exact", *, tolerance: float = 1e-6) -> bool:
        """Whether x is in the method's set. ``tolerance`` is relative to the size of a row's terms."""
        require_choice("method", method, SET_OF_METHOD)
        requirement = make_requirement(self._statement.form, method, self.epsilon, self.radius)
        return requirement.contains(self._point(x), as_finite("tolerance", tolerance, non_negative=True))

    def violation(self, x: Any) -> float:
        """The share of the samples that x violates by more than rounding noise."""
        return float(worst_case.violated_samples(self._statement.form, self._point(x)).mean())

    def worst_case_violation(self, x: Any) -> float:
        """The supremum of the violation probability over the Wasserstein ball."""
        return worst_case.worst_case_violation(self._statement.form, self._point(x), self.radius)

    def worst_case_distribution(self, x: Any) -> worst_case.Distribution:
        """(atoms, weights, mask) of the limit distribution that attains the worst case.

        The masked atoms lie on or past the boundary, and their weights sum to the worst-case violation.
        Atoms are shaped like the samples; with coefficients and constants, the constant comes last.
        """
        flat = worst_case.worst_case_distribution(self._statement.form, self._point(x), self.radius)
        return flat._replace(atoms=flat.atoms.reshape(len(flat.atoms), *self._statement.sample_shape))

    def max_radius(self, x: Any) -> float:
        """The largest radius at which x is feasible, or 0 if it is feasible at no positive radius."""
        return worst_case.max_radius(self._statement.form, self._point(x), self.epsilon)

    def replace(self, **changes: Any) -> "ChanceConstraint":
        """A copy with some of the arguments that made this constraint changed."""
        statement = self._statement
        affine = "samples" in statement.sampled
        samples = {} if affine else dict.fromkeys(("coefficients", "constants"))
        data = {**samples, **statement.split(statement.form.samples.T), **statement.fixed}
        for key in changes:
            require_choice("an argument of replace", key, [*data, *self._settings])
        copy = type(self).__new__(type(self))
        copy._settings = checked_settings(**{key: changes.get(key, old) for key, old in self._settings.items()})
        if changes.keys() <= {"epsilon", "radius", "name"}:
            copy._statement = statement
        else:
            arguments = {key: changes.get(key, old) for key, old in data.items()}
            state: Any = state_affine if affine else state_by_row
            copy._statement = state(**arguments, sign=_SIGNS[copy.sense], norm=copy.norm)
        if "epsilon" in changes:
            _warn_if_complement(copy.epsilon)
        return copy

    def __repr__(self) -> str:
        label = "" if self.name is None else f"{self.name!r}, "
        size = f"rows={self._statement.form.row_count}, samples={self.sample_count}"
        return f"ChanceConstraint({label}{size}, epsilon={self.epsilon:g}, radius={self.radius:g}, norm={self.norm:g})"

    def _point(self, x: Any) -> Array:
        return as_point("x", x, self._statement.form.variable_count)


def statement_of(chance: ChanceConstraint) -> Statement:
    """The internal form, for the other layers of this package."""
    return chance._statement


def checked_settings(epsilon: Any, radius: Any, norm: Any, sense: Any, name: Any) -> dict[str, Any]:
    require_choice("sense", sense, _SIGNS)
    if name is not None and not isinstance(name, str):
        raise InputError(f"name must be a string or None, got {name!r}")
    return {
        "epsilon": as_probability("epsilon", epsilon),
        "radius": as_finite("radius", radius, non_negative=True),
        "norm": as_number("norm", norm, "1, 2, numpy.inf or another number p >= 1", 1, np.inf),
        "sense": sense,
        "name": name,
    }


def _warn_if_complement(epsilon: float) -> None:
    if epsilon > 0.5:
        message = f"epsilon={epsilon:g} is the allowed probability of violation."
        warnings.warn(f"{message} Did you mean 1 - epsilon = {1 - epsilon:g}?", InputWarning, stacklevel=3)
