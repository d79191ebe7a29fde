"""A loss's worst-case mean or tail over the Wasserstein ball, with no solver (see spec/formulations.md)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.risk.budget import Budget
from drccp_ir.risk.form import Form
from drccp_ir.risk.maxima import Maxima, separated, steepest
from drccp_ir.risk.walls import gains_at
from drccp_ir.tolerances import RAY_ERROR

_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 62  # the last range of prices is 1e-13 of the first


class WorstCase(NamedTuple):
    value: float
    price: float  # λ: what a unit of distance is worth to the worst distribution


@dataclass(frozen=True, eq=False)
class Expectation:
    """The budget's size is the tail's mass θN, and its transport Nδ."""

    pieces: Maxima
    budget: Budget
    box: tuple[Array, Array] | None = None
    column: int = -1  # the variable that is at least the worst case

    def __getstate__(self) -> dict[str, object]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @property
    def form(self) -> Form:
        return self.pieces.form

    @property
    def is_mean(self) -> bool:
        return self.budget.size >= self.form.sample_count

    @property
    def reach(self) -> float:
        """δ/θ: how far the worst distribution can move the tail."""
        return float(self.budget.clearance(0.0))

    @property
    def has_walls(self) -> bool:
        return self.box is not None and self.reach > 0

    @property
    def is_in_norm_one(self) -> bool:
        return self.form.exponent == np.inf

    def with_form(self, form: Form) -> "Expectation":
        return replace(self, pieces=Maxima(form, self.pieces.pointer))

    @cached_property
    def terms(self) -> Maxima:
        """The loss, in terms that each meet the worst distribution by themselves."""
        return separated(self.pieces, as_one=not self.is_in_norm_one) if self.has_walls else self.pieces

    @cached_property
    def groups(self) -> Maxima:
        """Terms that share no entry, and have the loss's steepest slope. Norm 1 does without them."""
        return self.terms if self.has_walls else separated(self.pieces, slopes_only=True)

    def shares(self, losses: Array) -> tuple[Array | slice, Array]:
        """The samples of the tail, and their shares of it."""
        if self.is_mean:
            return slice(None), self.budget.weights_of(np.arange(len(losses))) / len(losses)
        samples, masses = self.budget.tail(-losses)
        return samples, masses / self.budget.size

    def on_samples(self, x: Array) -> float:
        return self._tail_mean(self.pieces, -self.form.slack(x))

    def least_price(self, x: Array, *, through_walls: bool = False) -> float:
        """The steepest slope towards the open sides, or towards any. At a lower price the worst case is infinite."""
        is_open = np.ones((2, len(self.form.samples)), dtype=bool)
        if self.box is not None and self.has_walls and not through_walls:
            is_open = np.isinf(self.box[::-1])
        if self.is_in_norm_one:
            return float(self.pieces.entry_slopes(self.form.gradient(x)).max(initial=0.0, where=is_open))
        form = self.groups.form
        gradient = form.gradient(x)
        return steepest(self.groups, gradient * is_open[1 * (gradient < 0), form.coordinate])

    def worst_case(self, x: Array) -> WorstCase:
        if not self.has_walls:
            price = self.least_price(x) if self.reach else np.nan
            return WorstCase(self.on_samples(x) + (self.reach * price if self.reach else 0.0), price)
        assert self.box is not None
        form = self.terms.form
        values, gains = -form.slack(x), gains_at(form, form.gradient(x), *self.box)

        def at(price: float) -> float:
            return price * self.reach + self._tail_mean(self.terms, values + gains(price))

        return _least(at, self.least_price(x), self.least_price(x, through_walls=True))

    def rate_along(self, ray: Array) -> float:
        """How fast the worst case changes far out along a direction. It is 0 where the pieces' terms cancel."""
        form = replace(self.form, a=0 * self.form.a, b=0 * self.form.b)
        rate = self.with_form(form).worst_case(ray).value
        return 0.0 if abs(rate) <= RAY_ERROR * form.row_sizes(ray).sum() else rate

    def _tail_mean(self, maxima: Maxima, values: Array) -> float:
        losses = maxima.by_term(np.maximum, values).sum(axis=0)
        samples, shares = self.shares(losses)
        return float(shares @ losses[samples])


def _least(function: Callable[[float], float], low: float, high: float) -> WorstCase:
    """By golden sections, which a kink does not mislead. The value at any price is an upper bound."""
    tried = [WorstCase(function(price), price) for price in (low, high)]
    left, right = (
        WorstCase(function(price), price) for price in (high - _GOLDEN * (high - low), low + _GOLDEN * (high - low))
    )
    for _ in range(_SECTIONS):
        if left.value <= right.value:
            high, right = right.price, left
            left = WorstCase(function(price := high - _GOLDEN * (high - low)), price)
        else:
            low, left = left.price, right
            right = WorstCase(function(price := low + _GOLDEN * (high - low)), price)
    return min(*tried, left, right)
