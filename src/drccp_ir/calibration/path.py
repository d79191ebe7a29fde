"""The path of plans from safe to bold. It is made from the training problem alone (see spec/certificates.md)."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration.samples import solve_or_interrupt
from drccp_ir.model.chance import ChanceConstraint, assembled, checked_settings, statement_of
from drccp_ir.model.metric import deviations, scaled, unscaled
from drccp_ir.model.problem import Problem, edited
from drccp_ir.model.statements import Statement, with_scale
from drccp_ir.risk.budget import make_budget
from drccp_ir.risk.form import Form
from drccp_ir.risk.worst_case import signed_distances
from drccp_ir.solving.result import Result
from drccp_ir.workers.executors import run_tasks

_CAUTIONS = 32, 8, 4, 2.8, 2, 1.4, 1, 0.7, 0.35, 0  # t; at 1, the radius takes a normal tail from α to ε
_RARE_CAUTIONS = 32, 8, 2  # before those, if some entry has never varied
_BOLD_POWERS = 1 / 2, 1 / 8  # of α, at radius 0
_WIDENING, _TAIL_SAMPLES = 3, 60  # α is at least this many times ε, and holds this many samples if half of all do
_STEPS_WITH_INTEGERS, _INTEGER_GAP = 3, 1e-3  # values of t for each one, as points between plans are no plans
_AHEAD = 4  # solves that an executor is given at a time
_SOLVE_SHARE = 0.15  # of the time that is left
_TRUST_IN_TAILS = 0.5  # against the normal tail; the few samples in a constraint's own are too noisy to be trusted more
_LEAST_NORM = 0.05  # of the largest, for a row that is nearly certain at the pilot's plan


@dataclass(frozen=True)
class _Stop:
    caution: float
    power: float = 1.0
    doubts_constants: bool = False


def solves_along(
    training: Problem, options: dict[str, Any], deadline: float, executor: Executor | None
) -> Iterator[Result]:
    """Each is solved when it is asked for, or a little ahead on an executor.

    Which results come never depends on that.
    """
    options = {**options, "method": "cvar", **({"gap": _INTEGER_GAP} if training.integrality.any() else {})}

    def task(problem: Problem) -> tuple[Problem, dict[str, Any]]:
        seconds = _SOLVE_SHARE * max(deadline - time.monotonic(), 0.0)
        return problem, {**options, "time_limit": seconds if seconds < np.inf else None}

    statements = [_standardised(each) for each in training.chance]
    pilot = None
    if len(statements) > 1 or not statements[0].form.shares_norm:
        pilot = solve_or_interrupt(*task(_problem_at(training, statements, _Stop(0.0), None))).x
    stops, batch = _stops(training), 1 if executor is None else _AHEAD
    for first in range(0, len(stops), batch):
        if time.monotonic() >= deadline:
            return
        tasks = [task(_problem_at(training, statements, stop, pilot)) for stop in stops[first : first + batch]]
        results = dict(run_tasks(executor, solve_or_interrupt, tasks))
        yield from (results[at] for at in range(len(tasks)))


def constant_entries(chance: ChanceConstraint) -> Array:
    """The entries that a row depends on, and that never vary in the samples. None, if the user gave a scale."""
    statement = statement_of(chance)
    if statement.scale is not None and not statement.is_standardised:
        return np.zeros(0, dtype=int)
    return np.intersect1d(np.flatnonzero(deviations(statement) == 0), unscaled(statement).form.coordinate)


def _stops(training: Problem) -> list[_Stop]:
    cautions, powers = np.array(_CAUTIONS, float), np.array([1.0, *_BOLD_POWERS])
    if training.integrality.any():
        cautions, powers = (
            np.interp(
                np.arange(1 + _STEPS_WITH_INTEGERS * (len(each) - 1)) / _STEPS_WITH_INTEGERS, np.arange(len(each)), each
            )
            for each in (cautions, powers)
        )
    is_doubtful = any(len(constant_entries(each)) for each in training.chance)
    rare = [_Stop(caution, doubts_constants=True) for caution in _RARE_CAUTIONS if is_doubtful]
    return [*rare, *map(_Stop, cautions.tolist()), *(_Stop(0.0, power) for power in powers[1:].tolist())]


def _standardised(chance: ChanceConstraint) -> Statement:
    statement = statement_of(chance)
    statement = statement if statement.scale is not None else scaled(statement, "std")[0]
    return replace(statement, form=replace(statement.form, exponent=2.0))


def _problem_at(training: Problem, statements: list[Statement], stop: _Stop, pilot: Array | None) -> Problem:
    chances = []
    for chance, statement in zip(training.chance, statements):
        if stop.doubts_constants and len(constant_entries(chance)):
            statement = _with_doubt(statement)
        form, epsilon = statement.form, chance.epsilon
        if pilot is not None and not form.shares_norm and (norms := form.norms(pilot[: form.variable_count])).any():
            # cvar gives every row the largest norm. With the rows scaled to one norm near the optimum, that costs
            # little.
            statement = replace(statement, form=form.scale_rows(1 / np.maximum(norms / norms.max(), _LEAST_NORM)))
        tail = min(max(_WIDENING * epsilon, min(0.5, _TAIL_SAMPLES / form.sample_count)), (1 + epsilon) / 2)
        rise = _normal_tail_mean(epsilon) - _normal_tail_mean(tail)
        if pilot is not None and len(statements) > 1:
            # All constraints share t, so one with a long tail would fail first, and leave the others cautious.
            seen = _seen_rise(form, pilot, epsilon, tail)
            rise += _TRUST_IN_TAILS * (seen - rise) if np.isfinite(seen) else 0.0
        radius = stop.caution * tail * rise
        chances.append(assembled(statement, checked_settings(tail**stop.power, radius, 2, "<=", chance.name)))
    return edited(training, chance=tuple(chances))


def _seen_rise(form: Form, x: Array, epsilon: float, tail: float) -> float:
    """By how much nearer to violation the worst share ε of the samples is than the worst share α, on average."""
    distances = signed_distances(form, x[: form.variable_count]).min(axis=0)
    if not np.isfinite(distances).all():
        return np.nan
    narrow, wide = (make_budget(share, 0.0, form.sample_count) for share in (epsilon, tail))
    return float(wide.tail_sum(distances) / wide.size - narrow.tail_sum(distances) / narrow.size)


def _with_doubt(statement: Statement) -> Statement:
    """An entry that has never varied may be a rare event, so it gets the spread that is typical of the others."""
    assert statement.scale is not None
    scale, plain = statement.scale, unscaled(statement)
    typical = np.median(scale[scale > 0]) if scale.any() else np.abs(statement.samples).max() or 1.0
    return with_scale(plain, np.where(scale > 0, scale, typical))


def _normal_tail_mean(share: float) -> float:
    return NormalDist().pdf(NormalDist().inv_cdf(share)) / share
