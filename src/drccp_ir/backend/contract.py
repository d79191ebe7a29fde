"""The contract between drccp-ir and a solver or a file format (see spec/backends.md)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol, runtime_checkable

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError
from drccp_ir.ir import Program, Rows


@dataclass(frozen=True)
class Abilities:
    """What a solver can do. A program that needs more is bridged or refused before it gets there."""

    integers: bool = False
    cones: bool = False
    integer_cones: bool = False
    lazy_rows: bool = False
    starts: bool = False
    quadratic_objective: bool = False  # the program's squares, which otherwise come as cones or tangents
    hessian: bool = False  # the program's hessian, which otherwise comes as squares


@dataclass(frozen=True, eq=False)
class Settings:
    time_limit: float = np.inf
    gap: float = 0.0  # the search may stop at this relative gap,
    absolute_gap: float = 0.0  # or at this absolute one
    cutoff: float = np.inf  # points that are no better than this may be ignored
    start: Array | None = None  # values for the first columns
    on_point: Callable[[Array], object] | None = None  # may be told of points during the search
    on_bound: Callable[[float], object] | None = None  # and of lower bounds
    threads: int = 1  # the most that the solver may use
    should_stop: Callable[[], bool] | None = None  # may be asked during the search; True allows a STOPPED outcome
    wants_points: bool = False  # despite a cutoff, finding points matters as much as the proof
    second_opinion: bool = False  # an earlier answer is in doubt, so the solver should go about it another way


class Verdict(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # or nothing is better than the cutoff
    UNBOUNDED = "unbounded"  # or infeasible, if the solver cannot tell
    STOPPED = "stopped"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    point: Array | None = None
    bound: float = -np.inf
    duals: Array | None = None  # of an LP's rows: positive at a lower side, and negative at an upper one
    cone_duals: Array | None = None  # for each cone in turn, of its head and then its members; they lie in that cone


@runtime_checkable
class Solver(Protocol):
    abilities: Abilities

    def solve(self, program: Program, settings: Settings) -> Outcome:
        """Solve a scaled minimisation with no offset, using only the declared abilities."""
        ...


class WarmLp(Protocol):
    """A linear program that keeps its basis between changes."""

    def add_rows(self, rows: Rows) -> None: ...

    def delete_rows(self, indices: Array) -> None: ...

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None: ...

    def solve(self, time_limit: float) -> Outcome: ...


@runtime_checkable
class GrowingLp(Protocol):
    """More that a warm LP may offer. One without it is opened anew for these changes."""

    def add_columns(self, lower: Array, upper: Array) -> None:
        """Append columns that have no cost and are in no row yet."""

    def set_costs(self, columns: Array, costs: Array) -> None: ...


@runtime_checkable
class WarmSolver(Protocol):
    """A solver with warm LPs. For one without, each LP is solved afresh."""

    def open_lp(self, program: Program) -> WarmLp: ...


@runtime_checkable
class Writer(Protocol):
    """A file format, registered under its suffix."""

    def variable_names(self, names: Sequence[str]) -> list[str]:
        """The names that the user's variables have in a file."""
        ...

    def render(self, program: Program) -> Iterator[str]:
        """The file's text in pieces. Cones, if any are left, become quadratic rows."""
        ...


def require_abilities(name: str, abilities: Abilities, program: Program) -> None:
    """The guard that keeps a backend from dropping part of a program in silence.

    Args:
        name: the backend's, for the message.
        abilities: what it declares.
        program: what it was given.

    Raises:
        DrccpError: the program needs more than that.
    """
    integers, cones = bool(program.integer.any()), bool(program.cones)
    needs = {
        "integer columns": integers and not abilities.integers,
        "cones": cones and not abilities.cones,
        "cones together with integer columns": integers and cones and not abilities.integer_cones,
        "a quadratic objective": len(program.squares) and not abilities.quadratic_objective,
        "a hessian": program.hessian is not None and not abilities.hessian,
        "lazy rows": program.separator is not None and not abilities.lazy_rows,
        "a maximisation or an offset that was not scaled away": program.maximize or program.offset != 0,
    }
    for need, unmet in needs.items():
        if unmet:
            raise InputError(f"solver {name!r} cannot handle {need}")
