"""Solving a model that must be converted first, and holding the answer against the model's own expressions."""

import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from drccp_ir.arrays import Array, largest_in_groups
from drccp_ir.errors import require_choice
from drccp_ir.model.chance import form_of, statement_of
from drccp_ir.model.checks import as_point, as_seconds
from drccp_ir.model.losses import parts_of
from drccp_ir.model.problem import Problem, chance_labels, edited, loss_labels
from drccp_ir.model.states import States
from drccp_ir.solving.result import Result, Status, StopReason
from drccp_ir.solving.risks import violations
from drccp_ir.solving.solve import Hint, solve
from drccp_ir.tolerances import SUM_ERROR

_AGREEMENT = 1e-5  # relative; a point may miss a cone by a tenth of this, and an atom may be a tower of cones
_COMPLETING_SECONDS = 5.0  # for the other columns of a start, which takes one convex solve
_NUDGES = 4  # random directions along which a value's sensitivity is tried


class Converted(Protocol):
    """A model beside its Problem. Each value comes from the language's own evaluation."""

    @property
    def problem(self) -> Problem: ...

    @property
    def own_count(self) -> int:
        """How many of the problem's first columns are the model's own variables."""

    @property
    def states(self) -> States | None: ...

    def tightened(self, x: Array) -> Array:
        """x with the columns that stand for atoms in chance rows at those atoms' values."""

    def at(self, x: Array) -> AbstractContextManager[object]:
        """While this lasts, the model's variables hold the point."""

    def objective(self) -> float: ...

    def excesses(self) -> Array:
        """By how much each certain constraint fails, or a negative number if it holds."""

    def describe(self, constraint: int) -> str: ...

    def slacks(self, index: int, x: Array, sample: Array) -> tuple[Array, Array]:
        """Of one chance constraint's rows, and for each converted row the one that it comes from."""

    def cost(self, index: int, x: Array, sample: Array) -> float:
        """Of one loss, on this sample."""


_Model = TypeVar("_Model", bound=Converted)


def checked_options(options: dict[str, Any], function: Callable[..., Result]) -> dict[str, Any]:
    """The languages spell their solvers' names in capitals."""
    known = [name for name, each in inspect.signature(function).parameters.items() if each.kind == each.KEYWORD_ONLY]
    for name in options:
        require_choice("an option", name, known)
    solver = options.get("solver") or "auto"
    return {**options, "solver": solver.lower() if isinstance(solver, str) and solver.isupper() else solver}


def timed(convert: Callable[[], _Model], options: dict[str, Any]) -> tuple[_Model, dict[str, Any]]:
    """The model, and the options with the time that its conversion has left."""
    deadline = time.monotonic() + as_seconds("time_limit", options.get("time_limit"))
    model = convert()
    return model, {**options, "time_limit": max(deadline - time.monotonic(), 0.0)}


def solve_converted(model: Converted, method: str, options: dict[str, Any], last: Array | None = None) -> Result:
    """``last`` has the values that the model's variables have now."""
    problem, start = model.problem, options.get("start")
    if start is not None and np.shape(start) == (model.own_count,):
        start = _completed(model, as_point("start", start, model.own_count))
    elif start is None and last is not None and np.isfinite(last).all():
        is_convex = method in ("cvar", "robust") or not problem.chance
        start = None if is_convex and not problem.integrality.any() else Hint(_completed(model, last))
    return audited(model, solve(problem, method, **{**options, "start": start}))


def _completed(model: Converted, own: Array) -> Array:
    """With values for the states, and for the columns that the conversion added."""
    problem = model.problem
    x = np.clip(np.pad(own, (0, len(problem.c) - len(own))), problem.lower, problem.upper)
    is_given = np.arange(len(x)) < len(own)
    if model.states is not None:
        is_given[model.states.columns] = False
    if not is_given.all():
        box = {"lower": np.where(is_given, x, problem.lower), "upper": np.where(is_given, x, problem.upper)}
        found = solve(edited(problem, chance=(), **box), time_limit=_COMPLETING_SECONDS, threads=1).x
        x = x if found is None else model.tightened(found)
    return np.where(is_given, np.pad(own, (0, len(x) - len(own))), x)


def audited(model: Converted, result: Result) -> Result:
    """The result, unless the model itself disagrees with it. That is our bug, and then nothing is claimed."""
    if result.x is None or result.objective is None:
        return result
    with np.errstate(all="ignore"):
        x = model.tightened(result.x)
        with model.at(x):
            own = model.objective()
        mismatch = next(_mismatches(model, x, result.objective, result.bound, own), None)
    if (x != result.x).any():
        seen, worst = violations(model.problem, x)
        result = replace(result, x=x, violation=seen, worst_case_violation=seen if result.certificates else worst)
    assert result.objective is not None
    sign = -1.0 if model.problem.maximize else 1.0
    if mismatch is None:
        if result.status == Status.OPTIMAL or not sign * (own - result.objective) < -_AGREEMENT * abs(own):
            return result
        # Short of the optimum, the columns that stand for atoms may have room to spare.
        return replace(result, objective=own, gap=abs(own - result.bound) / abs(own) if own else np.inf)
    message = f"This is a bug in drccp-ir: its converted model differs from yours, as {mismatch}. Please report it."
    nothing: dict[str, Any] = {"x": None, "objective": None, "violation": (), "worst_case_violation": (), "alpha": ()}
    nothing |= {"loss": (), "worst_case_loss": (), "prices": None, "certificates": ()}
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
        for index, label in enumerate(loss_labels(problem)):
            yield from _loss_mismatches(model, index, label, x)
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
        own, owners = model.slacks(index, x, samples[:, sample])
        ours = -largest_in_groups(-slack[:, sample], owners, empty=-np.inf)
        sizes = largest_in_groups(form.row_sizes(x) + _AGREEMENT * (terms + terms.max()), owners)
        if own.shape != ours.shape:
            yield f"{label} has {len(own)} rows, where we have {len(ours)}"
        elif not (agrees := np.abs(own - ours) <= _AGREEMENT * (sizes + np.abs(ours))).all():
            row = int(agrees.argmin())
            yield (
                f"row {row} of {label} has the slack {own[row]:.10g} on sample {sample}, where we found "
                f"{ours[row]:.10g}"
            )


def _loss_mismatches(model: Converted, index: int, label: str, x: Array) -> Iterator[str]:
    statement, _, loss = parts_of(model.problem.losses[index])
    values = -loss.form.slack(x)
    costs, size = loss.pieces.by_term(np.maximum, values).sum(axis=0), loss.form.row_sizes(x).sum()
    lines = np.arange(len(costs)) if statement.weights is None else np.flatnonzero(statement.weights)
    for sample in _distinct([costs.argmin(), costs.argmax()]):
        own = model.cost(index, x, statement.samples[:, lines[sample]])
        if not abs(own - costs[sample]) <= _AGREEMENT * (size + abs(own)):
            yield f"{label} is {own:.10g} on sample {lines[sample]}, where we found {costs[sample]:.10g}"


def _distinct(values: Sequence[Any]) -> list[int]:
    return list(dict.fromkeys(map(int, values)))
