"""The contract between drccp-ir and a solver or a file format (see spec/backends.md)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.ir import Program, Rows

__all__ = ["Abilities", "Outcome", "Settings", "Solver", "Verdict", "WarmLp", "WarmSolver", "Writer"]


@dataclass(frozen=True)
class Abilities:
    """What a solver can do. A program that needs more is bridged or refused before it gets there."""

    integers: bool = False
    cones: bool = False
    integer_cones: bool = False
    lazy_rows: bool = False
    starts: bool = False


@dataclass(frozen=True, eq=False)
class Settings:
    time_limit: float = np.inf
    gap: float = 0.0  # the search may stop at this relative gap,
    absolute_gap: float = 0.0  # or at this absolute one
    cutoff: float = np.inf  # points that are no better than this may be ignored
    start: Array | None = None  # values for the first columns
    on_point: Callable[[Array], object] | None = None  # may be told of points during the search
    on_bound: Callable[[float], object] | None = None  # and of lower bounds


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


@dataclass(frozen=True, eq=False)
class ModelFile:
    """A deterministic model as read from a file."""

    program: Program
    row_names: tuple[str, ...]


@runtime_checkable
class Reader(Protocol):
    """Reading model files. The core asks this of the backend named highs."""

    def read(self, path: Path) -> ModelFile:
        """Read a plain .lp or .mps file. Raises InputError for a fault, or for anything that it would drop."""
        ...
