"""What a search tells its caller. ``strategy`` names who did it."""

from collections.abc import Callable
from dataclasses import dataclass

from drccp_ir.arrays import Array


@dataclass(frozen=True, eq=False)
class Prepared:
    solver: str
    sizes: Array  # that the user's variables are likely to have
    curve_solver: str | None = None  # if it does the work


@dataclass(frozen=True, eq=False)
class PointFound:
    strategy: str
    point: Array


@dataclass(frozen=True)
class BoundRaised:
    strategy: str
    bound: float


@dataclass(frozen=True, eq=False)
class RayFound:
    strategy: str
    point: Array
    ray: Array


@dataclass(frozen=True)
class Started:
    strategy: str


@dataclass(frozen=True)
class Ended:
    strategy: str


@dataclass(frozen=True)
class Crashed:
    """A strategy hit a bug of ours. The others go on."""

    strategy: str
    traceback: str


@dataclass(frozen=True, eq=False)
class Remark:
    """Why the gap may stay open, for the user."""

    text: str
    near: Array | None = None  # the last point that was found and refused
    is_final: bool = False  # other units would not help


Event = Prepared | PointFound | BoundRaised | RayFound | Started | Ended | Crashed | Remark
Report = Callable[[Event], object]
