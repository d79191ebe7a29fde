"""Convex minorants of a row's threshold, for gradients that move along a line (see spec/search.md)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.risk.form import Form
from drccp_ir.risk.norms import norm_directions
from drccp_ir.tolerances import SUM_ERROR

_CELLS_FOR_A_NORM = 64  # a tangent's error goes as the square of a cell's width, so few are enough
_NARROWEST = 1e-9  # relative; over a narrower range, slopes would be rounding noise
# (losses by line and sample, norms by line) → thresholds. It must grow with each loss, move with a common shift of
# them, be concave in the norm, and scale with both.
Threshold = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Envelope:
    """A convex piecewise linear function, by its corners from left to right."""

    places: Array
    values: Array

    def lines(self) -> tuple[Array, Array]:
        """(slopes, intercepts) of its pieces."""
        if len(self.places) == 1:
            return np.zeros(1), self.values
        slopes = np.diff(self.values) / np.diff(self.places)
        return slopes, self.values[:-1] - slopes * self.places[:-1]


@dataclass(frozen=True, eq=False)
class Pencil:
    """One row: its gradient is a + t·direction, and so its loss on each sample is base + t·rate."""

    a: Array
    direction: Array
    base: Array
    rate: Array
    root: float
    exponent: float

    def losses(self, places: Array) -> Array:
        return self.base + places[:, None] * self.rate

    def gradients(self, places: Array) -> Array:
        return self.a + places[:, None] * self.direction

    def norms(self, places: Array) -> Array:
        return np.linalg.norm(self.gradients(places), self.exponent, axis=1)

    def norm_range(self, low: float, high: float) -> tuple[float, float]:
        """The norm is convex in t, so it lies above its tangents and is largest at an end."""
        places = np.linspace(low, high, _CELLS_FOR_A_NORM + 1)
        return max(float(np.min(self._norm_tangents(places))), 0.0), float(self.norms(places[[0, -1]]).max())

    def envelope(self, threshold: Threshold, ends: Array, cells: int) -> Envelope:
        """A convex function that is at most the threshold at every t between the ends."""
        low, high = ends
        if high - low <= _NARROWEST * (abs(low) + abs(high)):
            least = threshold(self.losses(ends).min(axis=0)[None], np.array([self.norm_range(low, high)[0]]))
            return Envelope(ends[:1], least)
        if not np.isnan(self.root):  # on each side of its root the threshold is linear
            places = np.unique([low, np.clip(self.root, low, high), high])
            return lower_hull(places, threshold(self.losses(places), self.norms(places)))
        places = np.linspace(low, high, cells + 1)
        losses = self.losses(places)
        # Within a cell each loss less a common trend is linear, so it is at least the lesser of its two end values.
        rises = np.diff(threshold(losses, self.norms(places)))
        floors = np.minimum(losses[:-1], losses[1:] - rises[:, None])
        left_norms, right_norms = self._norm_tangents(places)
        left, right = threshold(floors, left_norms), threshold(floors, right_norms) + rises
        values = np.minimum(np.r_[left, np.inf], np.r_[np.inf, right])
        return lower_hull(places, values - SUM_ERROR * np.abs(values))

    def _norm_tangents(self, places: Array) -> tuple[Array, Array]:
        """At the left and the right end of each cell, the tangent to the norm at its middle."""
        gradients = self.gradients(places)
        directions = norm_directions(gradients[:-1] + gradients[1:], self.exponent)
        return (directions * gradients[:-1]).sum(axis=1), (directions * gradients[1:]).sum(axis=1)


def pencil_of(form: Form, row: int) -> Pencil:
    entries = slice(form.pointer[row], form.pointer[row + 1])
    a, direction, samples = form.a[entries], form.pencils.direction[entries], form.samples[form.coordinate[entries]]
    return Pencil(a, direction, a @ samples, direction @ samples, form.pencils.root[row], form.exponent)


def lower_hull(places: Array, values: Array) -> Envelope:
    """The greatest convex function below points whose places ascend."""
    corners: list[tuple[float, float]] = []
    for place, value in zip(places.tolist(), values.tolist()):
        while len(corners) > 1:
            (first, at_first), (last, at_last) = corners[-2:]
            if (at_last - at_first) * (place - first) < (value - at_first) * (last - first):
                break
            corners.pop()
        corners.append((place, value))
    return Envelope(*np.array(corners).T)
