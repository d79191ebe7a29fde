"""Loss: a cost that depends on the random data, at its worst mean or tail within a radius of the samples."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from drccp_ir.arrays import Array, Sparse, pointers
from drccp_ir.errors import InputError, InputWarning, argument, require_choice, setting
from drccp_ir.model.checks import as_array, as_finite, as_number, as_point, as_vector
from drccp_ir.model.labels import line_labels, require_one_order
from drccp_ir.model.metric import scaled, weighted, with_kept_scale
from drccp_ir.model.statements import Statement, state_affine
from drccp_ir.risk.budget import make_budget
from drccp_ir.risk.expectation import Expectation
from drccp_ir.risk.maxima import MOST_CHOICES, Maxima, TooManyChoices
from drccp_ir.tolerances import INFINITE, ROUNDING


@dataclass(frozen=True, eq=False)
class LossSettings:
    radius: float
    norm: float
    tail: float
    support: Any
    name: str | None
    limit: float | None = None
    terms: Array | None = None
    column: int | None = None  # a variable of the problem that stands for the worst case, as in a modelling language
    beside: Sparse | None = None  # one line: other terms of the row that holds the limit
    is_negated: bool = False  # whether that row was written with >=, and so has the limit's negative as its side


def loss_settings(radius: Any, norm: Any, tail: Any, support: Any, name: Any, limit: Any = None) -> LossSettings:
    if name is not None and not isinstance(name, str):
        raise InputError(f"name must be a string or None, got {name!r}")
    return LossSettings(
        as_finite("radius", radius, non_negative=True),
        as_number("norm", norm, "1, 2, numpy.inf or another number p >= 1", 1, np.inf),
        as_number("tail", tail, "a share above 0 and at most 1", np.finfo(float).tiny, 1),
        support,
        name,
        None if limit is None else as_finite("limit", limit),
    )


class Loss:
    """A sum of terms, each the largest of some pieces (A[i]·x + a[i])·ξ + B[i]·x + b[i].

    What counts is its mean, or the mean of its worst outcomes, under the worst distribution within ``radius`` of the
    samples. Each loss meets its own worst distribution.

    Args:
        samples: (N, d) samples of ξ.
        A: (I, d, n), dense or a scipy.sparse.coo_array; or a list of I sparse (d, n) matrices.
        a: (I, d), dense or sparse.
        B: (I, n), dense or sparse.
        b: a scalar or (I,).
        radius: in the samples' units; 0 gives the plain sample value.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: the unit of each entry of ξ, as a positive scalar or (d,); or "std", for the standard deviations.
        weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.
        name: a label for results and messages.
        terms: (I,) integers; pieces with the same number form a term. None makes all of them one term.
        tail: the share of the worst outcomes to take the mean of: 0.05 is a CVaR, and 1 the plain mean.
        support: (lower, upper), each None, a scalar or (d,). ξ stays in this box.
        limit: a number that the worst case may not exceed. None charges it to the objective.

    Raises:
        DrccpError: an argument has the wrong shape or range, or the sum has no small exact form.
    """

    _statement: Statement
    _settings: LossSettings
    _expectation: Expectation

    def __init__(
        self,
        samples: Any,
        A: Any = None,
        a: Any = None,
        B: Any = None,
        b: Any = 0.0,
        *,
        radius: float,
        norm: float = 2,
        scale: Any = None,
        weights: Any = None,
        name: str | None = None,
        terms: Any = None,
        tail: float = 1.0,
        support: Any = None,
        limit: float | None = None,
    ) -> None:
        settings = loss_settings(radius, norm, tail, support, name, limit)
        statement, notes = scaled(weighted(_stated(samples, A, a, B, b, settings.norm), weights), scale)
        self._assemble(statement, replace(settings, terms=_checked_terms(terms, statement.form.row_count)))
        for note in notes:
            if "differ in norm" not in note:  # that matters to chance constraints alone
                warnings.warn(note, InputWarning, stacklevel=2)

    def _assemble(self, statement: Statement, settings: LossSettings) -> None:
        self._statement, self._settings = statement, settings
        self._expectation = _expectation(statement, settings)

    @property
    def name(self) -> str | None:
        """The label for results and messages."""
        return self._settings.name

    @property
    def radius(self) -> float:
        """The Wasserstein radius."""
        return self._settings.radius

    @property
    def norm(self) -> float:
        """The p of the metric on samples."""
        return self._settings.norm

    @property
    def tail(self) -> float:
        """The share of the worst outcomes whose mean is taken."""
        return self._settings.tail

    @property
    def limit(self) -> float | None:
        """What the worst case may not exceed, or None."""
        return self._settings.limit

    @property
    def weights(self) -> Array | None:
        """The samples' probabilities, or None if none were given."""
        return self._statement.weights

    @property
    def sample_count(self) -> int:
        """N, the number of samples."""
        return self._statement.form.sample_count

    def value(self, x: Any) -> float:
        """The mean, or the tail's mean, on the samples.

        Args:
            x: (n,) values of the variables.

        Returns:
            The value.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        return self._expectation.on_samples(self._point(x))

    def worst_case(self, x: Any) -> float:
        """The same under the worst distribution within the radius.

        Args:
            x: (n,) values of the variables.

        Returns:
            The value.

        Raises:
            DrccpError: x has the wrong shape, or is not finite.
        """
        return self._expectation.worst_case(self._point(x)).value

    def replace(self, **changes: Any) -> "Loss":
        """A copy with some of the arguments that made this loss changed.

        Args:
            **changes: those arguments. Unless ``scale`` is among them its values stay, even if it was "std".

        Returns:
            The copy.

        Raises:
            DrccpError: there is no such argument, or the new value does not fit.
        """
        old, own = self._statement, self._settings
        data = {**old.split(old.samples.T), **old.fixed}
        data |= {"B": -data["B"], "b": -data["b"]}
        plain = {key: getattr(own, key) for key in ("radius", "norm", "tail", "support", "name", "limit")}
        for key in changes:
            require_choice("an argument of replace", key, [*data, *plain, "terms", "scale", "weights"])
        settings = loss_settings(**{key: changes.get(key, value) for key, value in plain.items()})
        statement = _stated(**{key: changes.get(key, value) for key, value in data.items()}, norm=settings.norm)
        statement = weighted(statement, changes.get("weights", old.weights))
        statement = scaled(statement, changes["scale"])[0] if "scale" in changes else with_kept_scale(statement, old)
        terms = _checked_terms(changes.get("terms", own.terms), statement.form.row_count)
        return assembled_loss(
            statement, replace(settings, terms=terms, column=own.column, beside=own.beside, is_negated=own.is_negated)
        )

    def _point(self, x: Any) -> Array:
        require_one_order(**{"the loss's variables": self._statement.variable_labels}, x=line_labels(x))
        return as_point("x", x, self._statement.form.variable_count)

    def __repr__(self) -> str:
        label = "" if self.name is None else f"{self.name!r}, "
        size = f"terms={self._expectation.pieces.term_count}, samples={self.sample_count}"
        limit = "" if self.limit is None else f", limit={self.limit:g}"
        return f"Loss({label}{size}, tail={self.tail:g}, radius={self.radius:g}, norm={self.norm:g}{limit})"


def assembled_loss(statement: Statement, settings: LossSettings) -> Loss:
    """A loss from parts that are already valid. The statement's slacks are the negated pieces."""
    loss = Loss.__new__(Loss)
    loss._assemble(statement, settings)
    return loss


def parts_of(loss: Loss) -> tuple[Statement, LossSettings, Expectation]:
    """For the other layers of this package."""
    return loss._statement, loss._settings, loss._expectation


def _stated(samples: Any, A: Any, a: Any, B: Any, b: Any, norm: float) -> Statement:
    if A is None and a is None:
        raise InputError("a loss needs A, a or both, to say how the samples enter its pieces")
    statement = state_affine(samples, A, a, B, b, 1.0, norm)
    form, fixed = statement.form, statement.fixed
    negated = {"B": sparse.csr_array(-fixed["B"]), "b": -fixed["b"]}
    return replace(statement, form=replace(form, B=sparse.csr_array(-form.B), b=-form.b), fixed={**fixed, **negated})


def _checked_terms(terms: Any, count: int) -> Array | None:
    if terms is None:
        return None
    numbers = as_array("terms", terms)
    if numbers.shape != (count,) or (numbers != np.round(numbers)).any():
        raise InputError(f"terms must be {count} whole numbers, one per piece; got shape {numbers.shape}")
    return np.unique(numbers, return_inverse=True)[1]


def _expectation(statement: Statement, settings: LossSettings) -> Expectation:
    form, weights = statement.form, statement.weights
    terms = np.zeros(form.row_count, dtype=int) if settings.terms is None else settings.terms
    if (np.diff(terms) < 0).any():
        form = form.take_rows(np.argsort(terms, kind="stable"))
    box = _box(statement, settings.support)
    if weights is not None and not weights.all():
        form, weights = replace(form, samples=form.samples[:, weights > 0]), weights[weights > 0]
    budget = make_budget(settings.tail, settings.radius, form.sample_count, weights)
    expectation = Expectation(Maxima(form, pointers(np.bincount(terms))), budget, box)
    try:
        if expectation.reach and (box is not None or not expectation.is_in_norm_one):
            expectation.groups  # noqa: B018 - listing the choices is the test
    except TooManyChoices:
        remedies = [] if settings.norm == 1 else [setting("norm", 1)]
        remedies += [] if box is None else [f"no {argument('support')}, which is always safe"]
        raise InputError(
            f"{'a loss' if settings.name is None else f'the loss {settings.name!r}'} has no small exact form: its "
            "terms "
            f"are tied together in more than {MOST_CHOICES:,} ways. Use {', or '.join(remedies)}."
        ) from None
    return expectation


def _box(statement: Statement, support: Any) -> tuple[Array, Array] | None:
    """In the form's units. None if every side is open."""
    if support is None:
        return None
    name, samples = argument("support"), statement.samples
    if not isinstance(support, tuple | list | np.ndarray) or len(support) != 2:
        raise InputError(f"{name} must be a pair (lower, upper), each None, a scalar or one value per random entry")
    sides = []
    for side, missing in zip(support, (-np.inf, np.inf)):
        if isinstance(side, list | tuple):
            side = [missing if each is None else each for each in side]
        require_one_order(samples=statement.entry_labels, support=line_labels(side))
        values = as_vector(name, missing if side is None else side, len(samples), "random entry", allow_infinite=True)
        sides.append(np.where(np.sign(missing) * values >= INFINITE, missing, values))
    counted = samples if statement.weights is None else samples[:, statement.weights > 0]
    room = ROUNDING * np.abs(counted).max(axis=1, keepdims=True)
    if (outside := (counted < sides[0][:, None] - room) | (counted > sides[1][:, None] + room)).any():
        entry, sample = np.argwhere(outside)[0]
        raise InputError(
            f"{name}: entry {entry} of a sample is {counted[entry, sample]:g}, outside its range from "
            f"{sides[0][entry]:g} to {sides[1][entry]:g}"
        )
    if np.isinf(sides).all():
        return None
    units = 1.0 if statement.scale is None else np.where(statement.scale > 0, statement.scale, 1.0)
    return np.minimum(sides[0], counted.min(axis=1)) / units, np.maximum(sides[1], counted.max(axis=1)) / units
