"""ChanceConstraint: rows that must hold with probability 1 − ε, and the risk of a point."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, InputWarning, require_choice
from drccp_ir.model.checks import as_array, as_finite, as_number, as_point, as_probability
from drccp_ir.model.labels import entry_labels, is_series, line_labels, require_one_order
from drccp_ir.model.metric import scaled, weighted, with_kept_scale, zero_column_notes
from drccp_ir.model.statements import Statement, state_affine, state_by_row
from drccp_ir.risk import worst_case
from drccp_ir.risk.form import Form
from drccp_ir.risk.sets import SET_OF_METHOD, Requirement, make_requirement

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
        radius: in the samples' units; 0 gives the plain sample chance constraint. Only certify needs none.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        sense: "<=" or ">=".
        name: a label for results and messages.
        variables: the indices of the variables that ``coefficients`` covers, if not all. The others are certain.
        scale: the unit of each entry of a sample, so that the metric is ‖(ξ − ξ′) / scale‖. It is positive and
            broadcasts to one sample, in which the constant comes last; or "std", for the standard deviations.
        weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.

    Raises:
        DrccpError: an argument has the wrong shape or range, or holds NaN.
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
        radius: float | None = None,
        norm: float = 2,
        sense: str = "<=",
        name: str | None = None,
        variables: Any = None,
        scale: Any = None,
        weights: Any = None,
    ) -> None:
        self._settings = checked_settings(epsilon, radius, norm, sense, name)
        statement = state_by_row(coefficients, constants, B, b, variables, _SIGNS[sense], self.norm)
        self._statement, notes = scaled(weighted(statement, weights), scale)
        _warn([*epsilon_notes(self.epsilon), *notes, *(zero_column_notes(self._statement) if self.radius else ())])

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
        radius: float | None = None,
        norm: float = 2,
        sense: str = "<=",
        name: str | None = None,
        scale: Any = None,
        weights: Any = None,
    ) -> "ChanceConstraint":
        """P[ (A[i]·x + a[i])·ξ <= B[i]·x + b[i] for every row i ] >= 1 − epsilon, for one random ξ.

        Args:
            samples: (N, d) samples of ξ.
            A: (I, d, n), dense or a scipy.sparse.coo_array; or a list of I sparse (d, n) matrices.
            a: (I, d), dense or sparse.
            B: (I, n), dense or sparse.
            b: a scalar or (I,).
            epsilon: the allowed probability of violation.
            radius: in the samples' units; 0 gives the plain sample chance constraint. Only certify needs none.
            norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
            sense: "<=" or ">=".
            name: a label for results and messages.
            scale: the unit of each entry of ξ, as a positive scalar or (d,); or "std", for the standard deviations.
            weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.

        Returns:
            The constraint.

        Raises:
            DrccpError: an argument has the wrong shape or range, or holds NaN.
        """
        chance = cls.__new__(cls)
        chance._settings = checked_settings(epsilon, radius, norm, sense, name)
        statement = state_affine(samples, A, a, B, b, _SIGNS[sense], chance.norm)
        chance._statement, notes = scaled(weighted(statement, weights), scale)
        _warn([*epsilon_notes(chance.epsilon), *notes])
        return chance

    @property
    def epsilon(self) -> float:
        """The allowed probability of violation."""
        return self._settings["epsilon"]

    @property
    def radius(self) -> float | None:
        """The Wasserstein radius, or None if the constraint is meant for certify."""
        return self._settings["radius"]

    @property
    def norm(self) -> float:
        """The p of the metric on samples."""
        return self._settings["norm"]

    @property
    def sense(self) -> str:
        """Either "<=" or ">="."""
        return self._settings["sense"]

    @property
    def name(self) -> str | None:
        """The label for results and messages."""
        return self._settings["name"]

    @property
    def weights(self) -> Array | None:
        """The samples' probabilities, or None if none were given."""
        return self._statement.weights

    @property
    def sample_count(self) -> int:
        """N, the number of samples."""
        return self._statement.form.sample_count

    def contains(self, x: Any, method: str = "exact", *, tolerance: float = 1e-6) -> bool:
        """Whether x is in the method's set.

        Args:
            x: (n,) values of the variables.
            method: any method of solve.
            tolerance: by how much a row may be missed, relative to the size of its terms.

        Returns:
            True if it is.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        require_choice("method", method, SET_OF_METHOD)
        requirement = requirement_of(self, self._statement.form, method)
        return requirement.contains(point_for(self, x), as_finite("tolerance", tolerance, non_negative=True))

    def violation(self, x: Any) -> float:
        """The share of the samples, by weight, that x violates by more than rounding noise.

        Args:
            x: (n,) values of the variables.

        Returns:
            A number from 0 to 1.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        violated = worst_case.violated_samples(self._statement.form, point_for(self, x))
        return float(np.average(violated, weights=self.weights))

    def worst_case_violation(self, x: Any) -> float:
        """The supremum of the violation probability over the Wasserstein ball.

        Args:
            x: (n,) values of the variables.

        Returns:
            A number from 0 to 1.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        distances = worst_case.signed_distances(self._statement.form, point_for(self, x)).min(axis=0)
        return worst_case.worst_case_violation(distances, radius_of(self), self.weights)

    def worst_case_distribution(self, x: Any) -> worst_case.Distribution:
        """(atoms, weights, mask) of the limit distribution that attains the worst case.

        The masked atoms lie on or past the boundary, and their weights sum to the worst-case violation.
        Atoms are shaped like the samples; with coefficients and constants, the constant comes last.

        Args:
            x: (n,) values of the variables.

        Returns:
            A named tuple of three arrays, with the atoms in the samples' own units.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        flat = worst_case.worst_case_distribution(
            self._statement.form, point_for(self, x), radius_of(self), self.weights
        )
        scale = self._statement.scale
        atoms = flat.atoms if scale is None else flat.atoms * np.where(scale > 0, scale, 1.0)
        return flat._replace(atoms=atoms.reshape(len(flat.atoms), *self._statement.sample_shape))

    def max_radius(self, x: Any) -> float:
        """The largest radius at which x is feasible, or 0 if it is feasible at no positive radius.

        Args:
            x: (n,) values of the variables.

        Returns:
            The radius, which is infinite if the rows do not depend on the samples at x.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        return worst_case.max_radius(self._statement.form, point_for(self, x), self.epsilon, self.weights)

    def replace(self, **changes: Any) -> "ChanceConstraint":
        """A copy with some of the arguments that made this constraint changed.

        Args:
            **changes: those arguments. Unless ``scale`` is among them its values stay, even if it was "std".

        Returns:
            The copy.

        Raises:
            DrccpError: this constraint has no such argument, or the new value does not fit.
        """
        statement, notes = self._statement, list[str]()
        affine = "samples" in statement.sampled
        samples = {} if affine else dict.fromkeys(("coefficients", "constants"))
        data = {**samples, **statement.split(statement.samples.T), **statement.fixed}
        for key in changes:
            require_choice("an argument of replace", key, [*data, *self._settings, "scale", "weights"])
        settings = checked_settings(**{key: changes.get(key, old) for key, old in self._settings.items()})
        if not changes.keys() <= {"epsilon", "radius", "name"}:
            arguments = {key: changes.get(key, old) for key, old in data.items()}
            fresh = {
                key: entry_labels(changes[key])
                for key in statement.sampled
                if key in changes and not is_series(changes[key])
            }
            require_one_order(**{"the samples that it replaces": statement.entry_labels}, **fresh)
            state: Any = state_affine if affine else state_by_row
            statement = state(**arguments, sign=_SIGNS[settings["sense"]], norm=settings["norm"])
            old = self._statement
            statement = replace(
                weighted(statement, changes.get("weights", old.weights)),
                entry_labels=statement.entry_labels or old.entry_labels,
                variable_labels=statement.variable_labels or old.variable_labels,
            )
            if "scale" in changes:
                statement, notes = scaled(statement, changes["scale"])
            else:
                statement = with_kept_scale(statement, self._statement)
        if settings["radius"] and not self.radius:
            notes += zero_column_notes(statement)
        _warn([*(epsilon_notes(settings["epsilon"]) if "epsilon" in changes else ()), *notes])
        return assembled(statement, settings, type(self))

    def __repr__(self) -> str:
        label = "" if self.name is None else f"{self.name!r}, "
        size = f"rows={self._statement.form.row_count}, samples={self.sample_count}"
        radius = "None" if self.radius is None else f"{self.radius:g}"
        return f"ChanceConstraint({label}{size}, epsilon={self.epsilon:g}, radius={radius}, norm={self.norm:g})"


def point_for(chance: ChanceConstraint, x: Any) -> Array:
    """The user's point, over the variables of the constraint's own form."""
    count = chance._statement.form.variable_count
    require_one_order(**{"the constraint's variables": chance._statement.variable_labels}, x=line_labels(x))
    return as_point("x", np.atleast_1d(as_array("x", x))[:count] if chance._statement.open_ended else x, count)


def assembled(
    statement: Statement, settings: dict[str, Any], cls: type[ChanceConstraint] = ChanceConstraint
) -> ChanceConstraint:
    """A constraint from parts that are already valid."""
    chance = cls.__new__(cls)
    chance._statement, chance._settings = statement, settings
    return chance


def form_of(chance: ChanceConstraint, variable_count: int) -> Form:
    """The internal form over all of a problem's variables."""
    return chance._statement.form.widened(variable_count)


def radius_of(chance: ChanceConstraint, label: str = "the chance constraint") -> float:
    if chance.radius is None:
        raise InputError(
            f"{label} has no radius. Call certify for a plan that needs none; or give one, "
            "such as radius=0 for the plain sample constraint."
        )
    return chance.radius


def requirement_of(chance: ChanceConstraint, form: Form, method: str, alpha: float | None = None) -> Requirement:
    """The method's set for these rows, which have the constraint's samples."""
    return make_requirement(form, method, chance.epsilon, radius_of(chance), alpha, chance.weights)


def statement_of(chance: ChanceConstraint) -> Statement:
    """The internal form, for the other layers of this package."""
    return chance._statement


def checked_settings(epsilon: Any, radius: Any, norm: Any, sense: Any, name: Any) -> dict[str, Any]:
    require_choice("sense", sense, _SIGNS)
    if name is not None and not isinstance(name, str):
        raise InputError(f"name must be a string or None, got {name!r}")
    return {
        "epsilon": as_probability("epsilon", epsilon),
        "radius": None if radius is None else as_finite("radius", radius, non_negative=True),
        "norm": as_number("norm", norm, "1, 2, numpy.inf or another number p >= 1", 1, np.inf),
        "sense": sense,
        "name": name,
    }


def epsilon_notes(epsilon: float) -> list[str]:
    message = (
        f"epsilon={epsilon:g} is the allowed probability of violation. Did you mean 1 - epsilon = {1 - epsilon:g}?"
    )
    return [message] if epsilon > 0.5 else []


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)
