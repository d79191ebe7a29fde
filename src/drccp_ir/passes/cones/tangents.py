"""Cones and squares replaced by tangents, which are added as they are needed.

Each member of a cone gets a column of its own, with member² ≤ part·head and Σ part ≤ head. Tangents to these
small cones converge in far fewer rounds than tangents to the whole one.
"""

from dataclasses import dataclass

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Cones, Rows
from drccp_ir.ir.builder import Growing
from drccp_ir.ir.program import Squares
from drccp_ir.ir.rows import NO_ROWS, make_rows, stack
from drccp_ir.tolerances import FLAT_SLOPE, SUM_ERROR, TINY

_MEMBER_SHARE = 0.1  # of its even part of the allowed error, above which a member gets a tangent
_FARTHEST = 1e4  # a square's tangent stays this near the sizes that it has seen, or a ray would give it a huge slope
_PLANE_TANGENTS = 16  # leave an error of 2% at most
_EVEN_SLOPES = np.array([0.25, 0.5, 0.75, 1.0])


@dataclass(frozen=True, eq=False)
class SplitCones:
    cones: Cones
    parts: Array  # the column of each member's part

    @property
    def last_column(self) -> int:
        return int(self.parts.max())

    def separate(self, point: Array, accuracy: float) -> Rows:
        """Tangents for the cones whose head is too small by more than the share ``accuracy``."""
        members, heads = point[self.cones.members], point[self.cones.heads]
        lengths = np.sqrt((members * members).sum(axis=1))
        short = np.flatnonzero(lengths - heads > accuracy * lengths + SUM_ERROR)
        if not len(short):
            return NO_ROWS
        slopes = members[short] / lengths[short, None]
        lacking = 2 * slopes * members[short] - slopes**2 * heads[short, None] - point[self.parts[short]]
        cone, member = np.nonzero(lacking > _MEMBER_SHARE * accuracy * lengths[short, None] / members.shape[1])
        # The next point usually lands between two tangents, so bracket this one as well.
        spread = 0.5 * np.sqrt(lacking[cone, member] / lengths[short[cone]])
        slope = np.r_[slopes[cone, member], slopes[cone, member] - spread, slopes[cone, member] + spread]
        return self._tangents(np.tile(short[cone], 3), np.tile(member, 3), slope)

    def touching(self, point: Array) -> Rows:
        members = point[self.cones.members]
        return self.with_slopes(members / np.maximum(np.linalg.norm(members, axis=1, keepdims=True), TINY))

    def with_slopes(self, slopes: Array) -> Rows:
        """A tangent for every member, at slopes that broadcast to the members."""
        cone, member = np.divmod(np.arange(self.parts.size), self.parts.shape[1])
        return self._tangents(cone, member, np.broadcast_to(slopes, self.parts.shape).ravel())

    def spread_out(self, lower: Array, upper: Array) -> Rows:
        """Tangents all round, for an integer program, which cannot ask for more as it goes."""
        members = self.cones.members
        found = []
        for sign, reaches in ((1.0, upper[members] > 0), (-1.0, lower[members] < 0)):
            cone, member = np.nonzero(reaches & (lower[members] < upper[members]))
            slopes = _EVEN_SLOPES * min(1.0, 2 / np.sqrt(max(len(cone) / len(members), 1)))
            found += [self._tangents(cone, member, np.full(len(cone), sign * slope)) for slope in slopes]
        return stack(found)

    def _tangents(self, cone: Array, member: Array, slope: Array) -> Rows:
        """part ≥ 2·slope·member − slope²·head."""
        slope = np.where(np.abs(slope) < FLAT_SLOPE, 0.0, slope)
        terms = (self.cones.members[cone, member], -2 * slope), (self.cones.heads[cone], slope**2)
        return make_rows(len(cone), (self.parts[cone, member], 1.0), *terms, lower=0)


@dataclass(frozen=True, eq=False)
class PlaneCones:
    """Cones of two members, whose own tangents converge quickly."""

    cones: Cones

    @property
    def last_column(self) -> int:
        return int(max(self.cones.heads.max(), self.cones.members.max()))

    def separate(self, point: Array, accuracy: float) -> Rows:
        members, heads = point[self.cones.members], point[self.cones.heads]
        lengths = np.hypot(members[:, 0], members[:, 1])
        short = np.flatnonzero(lengths - heads > accuracy * lengths + SUM_ERROR)
        if not len(short):
            return NO_ROWS
        angles = np.arctan2(members[short, 1], members[short, 0])
        spread = 0.5 * np.arccos(np.clip(heads[short] / lengths[short], 0.0, 1.0))  # halfway to the nearest tangent
        return self._tangents(np.tile(short, 3), np.r_[angles, angles - spread, angles + spread])

    def spread_out(self, lower: Array, upper: Array) -> Rows:
        """Tangents all round, for an integer program, which cannot ask for more as it goes."""
        angles = np.linspace(0, 2 * np.pi, _PLANE_TANGENTS, endpoint=False) + np.pi / _PLANE_TANGENTS
        signs = np.c_[np.cos(angles), np.sin(angles)] > 0
        reaches = np.where(signs, upper[self.cones.members][:, None] > 0, lower[self.cones.members][:, None] < 0)
        cone, angle = np.nonzero(reaches.all(axis=2))
        return self._tangents(cone, angles[angle])

    def touching(self, point: Array) -> Rows:
        members = point[self.cones.members]
        return self._tangents(np.arange(len(members)), np.arctan2(members[:, 1], members[:, 0]))

    def along_axes(self) -> Rows:
        cone, quarter = np.divmod(np.arange(4 * len(self.cones.heads)), 4)
        return self._tangents(cone, quarter * np.pi / 2)

    def _tangents(self, cone: Array, angles: Array) -> Rows:
        slopes = np.c_[np.cos(angles), np.sin(angles)]
        slopes[np.abs(slopes) < FLAT_SLOPE**2] = 0.0
        return make_rows(len(cone), (self.cones.heads[cone], 1.0), (self.cones.members[cone], -slopes), lower=0)


def add_linear_cones(builder: Growing, cones: Cones, near: Array | None = None) -> SplitCones | PlaneCones:
    """A linear relaxation of the cones. ``near`` holds a guess at the first columns."""
    count, width = cones.members.shape
    if width == 2:
        builder.add_rows("tangent", PlaneCones(cones).along_axes())
        return PlaneCones(cones)
    split = SplitCones(cones, builder.add_columns("cone_part", count * width).reshape(count, width))
    builder.add_rows("cone", make_rows(count, (cones.heads, 1.0), (split.parts, -1.0), lower=0))
    slopes = [np.array(sign * width**-0.5) for sign in (1, -1)]
    if near is not None and (cones.members < len(near)).all() and near[cones.members].any(axis=1).all():
        guess = near[cones.members]
        slopes.append(guess / np.linalg.norm(guess, axis=1, keepdims=True))
    builder.add_rows("tangent", stack([split.with_slopes(each) for each in slopes]))
    return split


def square_tangents(squares: Squares, chosen: Array, places: Array) -> Rows:
    """head ≥ place·member − ½·place²."""
    places = np.where(np.abs(places) < FLAT_SLOPE**2, 0.0, places)
    return make_rows(
        len(chosen), (squares.heads[chosen], 1.0), (squares.members[chosen], -places), lower=-0.5 * places**2
    )


def square_tangents_at(squares: Squares, point: Array) -> Rows:
    return square_tangents(squares, np.arange(len(squares)), point[squares.members])


def first_square_tangents(squares: Squares, lower: Array, upper: Array, count: int) -> Rows:
    """``count`` tangents for each square, over its member's range or, if that is wide, around its likely size."""
    low = np.clip(-2.0, lower, upper)[squares.members]
    high = np.clip(2.0, lower, upper)[squares.members]
    places = low[:, None] + (high - low)[:, None] * (np.arange(count) + 0.5) / count
    return square_tangents(squares, np.repeat(np.arange(len(squares)), count), places.ravel())


def separate_squares(squares: Squares, cost: Array, point: Array, accuracy: float) -> Rows:
    """Tangents while the squares are understated by more than the share ``accuracy`` of their total cost."""
    members, weights = point[squares.members], cost[squares.heads]
    lacking = np.maximum(0.5 * members**2 - point[squares.heads], 0.0)
    allowed = accuracy * (weights @ (0.5 * members**2))
    if weights @ lacking <= allowed:
        return NO_ROWS
    chosen = np.flatnonzero(weights * lacking > _MEMBER_SHARE * allowed / len(members))
    spread = np.sqrt(0.5 * lacking[chosen])  # halfway to the tangents on either side
    places = np.r_[members[chosen], members[chosen] - spread, members[chosen] + spread]
    reach = _FARTHEST * (1 + np.sqrt(2 * np.abs(point[squares.heads[chosen]])))
    return square_tangents(squares, np.tile(chosen, 3), np.clip(places, -np.tile(reach, 3), np.tile(reach, 3)))
