"""Prices: the duals of the last piece, in the user's sense, units and order."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import DrccpError
from drccp_ir.model.loss_columns import column_of, with_loss_columns
from drccp_ir.model.methods import make_instance
from drccp_ir.model.problem import Problem
from drccp_ir.risk.expectation import Expectation
from drccp_ir.risk.maxima import TooManyChoices
from drccp_ir.search.job import Request, prices_job
from drccp_ir.solving.result import Prices
from drccp_ir.workers.process import Stopped, past, run_in_worker

_GAP = 1e-9  # cuts give true duals only once they have closed the gap far below a solve's own
_LEAST_SECONDS = 2.0  # that the prices get, even once the time limit has passed
_TINY_RADIUS = 1e-7  # of the samples' spread; it shows which price the radius has at 0


def prices_at(problem: Problem, request: Request, alpha: Any, x: Array) -> Prices | None:
    """x includes the losses' columns. None if the last solve fails."""
    instance = make_instance(problem, request.options.method, alpha, folds=False)
    request = replace(
        request, instance=instance, gap=_GAP, deadline=max(request.deadline, time.monotonic() + _LEAST_SECONDS)
    )
    try:
        duals = run_in_worker(prices_job, (request, x), stop=past(request.deadline + _LEAST_SECONDS))
    except (DrccpError, Stopped, KeyboardInterrupt):
        return None
    if duals is None:
        return None
    sign, count = -1.0 if problem.maximize else 1.0, len(problem.rows)
    limits = np.zeros(len(problem.losses))
    is_limited = [each.limit is not None and column_of(each) is None for each in problem.losses]
    limits[is_limited] = duals.rows[count : len(with_loss_columns(problem).rows)]
    costs = np.zeros(len(problem.chance))
    costs[list(instance.sources)] = duals.radius_costs
    radii = np.array([each.radius or np.nan for each in problem.chance])
    # What one more unit of each loss costs, through the objective and through every row that holds it.
    reduced = instance.cost - duals.rows @ instance.rows.matrix(len(instance.cost))
    of_losses = np.array([reduced[each.column] * _radius_slope(each, duals.point) for each in instance.losses])
    return Prices(*(sign * each + 0.0 for each in (duals.rows[:count], limits, costs / radii, of_losses)))


def _radius_slope(loss: Expectation, x: Array) -> float:
    """λ/θ. NaN for a sum that has an exact form at radius 0 only."""
    count = loss.form.sample_count
    if not loss.reach:
        tiny = _TINY_RADIUS * loss.budget.size * (np.ptp(loss.form.samples) or 1.0)
        loss = replace(loss, budget=replace(loss.budget, transport=tiny))
    try:
        return loss.worst_case(x).price * count / loss.budget.size
    except TooManyChoices:
        return np.nan
