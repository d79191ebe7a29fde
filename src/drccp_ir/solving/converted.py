"""Solving a model that must be converted first, and holding the answer against the model's own expressions."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.chance import form_of, statement_of
from drccp_ir.model.checks import as_seconds
from drccp_ir.model.problem import Problem, chance_labels
from drccp_ir.solving.result import Result, Status, StopReason
from drccp_ir.solving.solve import solve
from drccp_ir.tolerances import SUM_ERROR

_AGREEMENT = 1e-5  # relative; a point may miss a cone by a tenth of this, and an atom may be a tower of cones
_NUDGES = 4  # random directions along which a value's sensitivity is tried


class Converted(Protocol):
    """A model beside its Problem. Each value comes from the language's own evaluation."""

    @property
    def problem(self) -> Problem: ...

    def at(self, x: Array) -> AbstractContextManager[object]:
        """While this lasts, the model's variables hold the point."""

    def objective(self) -> float: ...

    def excesses(self) -> Array:
        """By how much each certain constraint fails, or a negative number if it holds."""

    def describe(self, constraint: int) -> str: ...

    def slacks(self, chance: int, sample: Array) -> Array:
        """Of the rows of one chance constraint, in the order of the converted ones."""


_Model = TypeVar("_Model", bound=Converted)


def solve_converted(convert: Callable[[], _Model], method: str, options: dict[str, Any]) -> tuple[_Model, Result]:
    deadline = time.monotonic() + as_seconds("time_limit", options.get("time_limit"))
    model = convert()
    result = solve(model.problem, method, **{**options, "time_limit": max(deadline - time.monotonic(), 0.0)})
    return model, audited(model, result)


def audited(model: Converted, result: Result) -> Result:
    """The result, unless the model itself disagrees with it. That is our bug, and then nothing is claimed."""
    if result.x is None or result.objective is None:
        return result
    with np.errstate(all="ignore"):
        with model.at(result.x):
            own = model.objective()
        mismatch = next(_mismatches(model, result.x, result.objective, result.bound, own), None)
    sign = -1.0 if model.problem.maximize else 1.0
    if mismatch is None:
        if result.status == Status.OPTIMAL or not sign * (own - result.objective) < -_AGREEMENT * abs(own):
            return result
        # Short of the optimum, the columns that stand for atoms may have room to spare.
        return replace(result, objective=own, gap=abs(own - result.bound) / abs(own) if own else np.inf)
    message = f"This is a bug in drccp-ir: its converted model differs from yours, as {mismatch}. Please report it."
    nothing: dict[str, Any] = {"x": None, "objective": None, "violation": (), "worst_case_violation": (), "alpha": ()}
    unknown = replace(result, status=Status.UNKNOWN, stop_reason=StopReason.INTERNAL_ERROR, message=message, **nothing)
    return replace(unknown, bound=-sign * np.inf, gap=np.inf)


def _mismatches(model: Converted, x: Array, ours: float, bound: float, own: float) -> Iterator[str]:
    problem, sign = model.problem, -1.0 if model.problem.maximize else 1.0

    def faults() -> Array:
        value = model.objective()
        return np.r_[sign * (value - ours), sign * (bound - value), model.excesses()]

    with model.at(x):
        found = faults()
        for index, label in enumerate(chance_labels(problem)):
            yield from _chance_mismatches(model, index, label, x)
    allowed = np.zeros(len(found))
    allowed[:2] = _AGREEMENT * abs(ours) + SUM_ERROR * abs(problem.offset)
    if not (found <= allowed).all():
        # The sizes of an expression's terms are not known, but they show in how it moves when the point does.
        nearby = np.array(list(_nearby(model, x, faults)))
        spread = np.fmax.reduce(np.abs(nearby - np.where(np.isfinite(found), found, 0.0)), axis=0, initial=0.0)
        on_edge = ~(found < np.inf) & ~(np.fmin.reduce(nearby, axis=0) > spread)  # of an atom's domain
        failed = np.flatnonzero(~(found <= allowed + np.where(np.isfinite(spread), spread, 0.0)) & ~on_edge)
        for at in failed[:1]:
            if at < 2:
                yield f"the objective is {own:.10g} at the point, where we found {ours:.10g}"
            else:
                yield f"{model.describe(at - 2)} fails by {found[at]:.3g} at the point"


def _nearby(model: Converted, x: Array, values: Callable[[], Array]) -> Iterator[Array]:
    rng, moves = np.random.default_rng(0), ~model.problem.integrality
    sizes = _AGREEMENT * (
        np.abs(x) * np.where(moves, 1.0, _AGREEMENT) + moves * _AGREEMENT**0.5 * (np.abs(x).max() or 1.0)
    )
    for direction in rng.normal(size=(_NUDGES, len(x))):
        with model.at(x + sizes * direction):
            yield values()


def _chance_mismatches(model: Converted, index: int, label: str, x: Array) -> Iterator[str]:
    """On the sample that is nearest to violation, and on the one that is farthest."""
    chance = model.problem.chance[index]
    form, samples = form_of(chance, len(x)), statement_of(chance).samples
    slack = form.slack(x)
    least = slack.min(axis=0)
    terms = np.abs(form.b) + abs(form.B) @ np.abs(x)
    for sample in _distinct([least.argmin(), least.argmax()]):
        own = model.slacks(index, samples[:, sample])
        allowed = _AGREEMENT * (form.row_sizes(x) + np.abs(slack[:, sample]) + _AGREEMENT * (terms + terms.max()))
        if own.shape != allowed.shape:
            yield f"{label} has {len(own)} rows, where we have {len(allowed)}"
        elif not (agrees := np.abs(own - slack[:, sample]) <= allowed).all():
            row = int(agrees.argmin())
            yield (
                f"row {row} of {label} has the slack {own[row]:.10g} on sample {sample}, where we found "
                f"{slack[row, sample]:.10g}"
            )


def _distinct(values: Sequence[Any]) -> list[int]:
    return list(dict.fromkeys(map(int, values)))
