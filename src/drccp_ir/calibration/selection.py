"""select_radius: the smallest radius whose decision meets ε on samples that it has not seen."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration import evidence
from drccp_ir.calibration.choice import RadiusChoice, Trial
from drccp_ir.calibration.grid import radius_grid
from drccp_ir.calibration.samples import chance_index, require_equal_weights, with_fresh_samples, with_subset
from drccp_ir.calibration.sweep import sweep_radii
from drccp_ir.errors import InputError, argument, require_choice
from drccp_ir.model.chance import ChanceConstraint
from drccp_ir.model.checks import as_array, as_count, as_flag, as_probability
from drccp_ir.model.problem import Problem, with_chance
from drccp_ir.solving.result import Result, Status
from drccp_ir.workers.executors import as_executor

_SOLVE_OPTIONS = (
    "solver",
    "time_limit",
    "gap",
    "start",
    "alpha",
    "verbose",
    "max_nonzeros",
    "threads",
    "cuts_per_round",
)
_WEAKEST_FIRST = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNKNOWN, Status.FEASIBLE, Status.OPTIMAL)
# For each radius, its points (that of all samples, then one per fold) → (violation, its bound); and the samples tested.
_Judge = Callable[[list[list[Array]]], tuple[list[tuple[float, float]], int]]


@dataclass(frozen=True)
class _Plan:
    training: list[ChanceConstraint]  # one per fold
    judge: _Judge
    rule: str


def select_radius(
    problem: Problem,
    radii: Any = None,
    *,
    method: str = "exact",
    folds: int = 5,
    validation: Any = None,
    confidence: float = 0.9,
    seed: int = 0,
    executor: Executor | None = None,
    split: str = "shuffled",
    repeats: int = 10,
    chance: str | int | None = None,
    progress: bool = True,
    **options: Any,
) -> RadiusChoice:
    """Choose the smallest radius whose out-of-sample violation is at most ε, with the given confidence.

    Args:
        problem: its constraint's own radius is ignored.
        radii: the candidates. The default is a grid scaled to the data, from 0 to the largest feasible radius.
        method: as for solve.
        folds: for cross-validation on the problem's own samples.
        validation: fresh samples to test on instead, or a function of a numpy Generator that draws some.
        confidence: with which the violation must be at most ε.
        seed: for shuffling the folds, and for the Generator.
        executor: a concurrent.futures.Executor or a Dask client. The result does not depend on it.
        split: "shuffled", or "forward" for samples in time order, which tests only on later ones.
        repeats: how often a ``validation`` function is called. The ``confidence`` quantile of its estimates is used.
        chance: the name or index of the constraint to calibrate, if there are several.
        progress: whether a long run shows a bar, when standard error is a terminal.
        **options: solve's options. ``time_limit`` is for each solve.

    Returns:
        The choice, with ``radius``, the ``result`` at that radius, a ``table`` of all radii and a ``message``.
        The first two are None if no radius meets the target.

    Raises:
        DrccpError: an argument is not valid.
    """
    index = chance_index(problem, chance)
    own, confidence = problem.chance[index], as_probability("confidence", confidence)
    require_equal_weights(own, "select_radius")
    folds = as_count("folds", folds, 2)
    seed = as_count("seed", seed, 0)
    repeats = as_count("repeats", repeats)
    executor, progress = as_executor(executor), as_flag("progress", progress)
    require_choice("split", split, evidence.SPLITS)
    for name in options:
        require_choice("an option of select_radius", name, _SOLVE_OPTIONS)
    start, options = options.pop("start", None), {**options, "method": method}
    radii = None if radii is None else _checked_radii(radii)

    def answer(message: str, table: Sequence[Trial] = (), radius: Any = None, result: Any = None) -> RadiusChoice:
        settings = {"epsilon": own.epsilon, "confidence": confidence}
        return RadiusChoice(radius=radius, result=result, table=tuple(table), message=message, **settings)

    if callable(validation):
        plan = _by_sampler(own, validation, repeats, confidence, seed)
    elif validation is not None:
        plan = _by_fresh_samples(with_fresh_samples(own, validation), confidence)
    elif own.sample_count < folds + (split == "forward"):
        return answer(f"No radius is chosen: {own.sample_count} samples are too few for {folds} folds.")
    else:
        plan = _by_folds(own, folds, split, confidence, seed)
    if radii is None:
        radii, witness = radius_grid(problem, index, options)
        start = witness if start is None else start

    problems = [problem, *(with_chance(problem, index, training) for training in plan.training)]
    results = sweep_radii(problems, index, radii, start, options, executor, progress)
    table, tested = _tabulate(radii, results, plan.judge, own.epsilon, confidence)
    best = max((step for step, trial in enumerate(table) if trial.meets_target), default=None)
    if best is None:
        return answer(f"No radius is chosen: {_why_none(table, tested, own.epsilon, confidence)}", table)
    message = (
        f"Radius {radii[best]:g} is the smallest that meets epsilon {own.epsilon:g}: "
        f"its violation is at most {table[best].violation_bound:.2%}, {plan.rule}."
    )
    return answer(message, table, radii[best], results[best][0])


def _checked_radii(radii: Any) -> list[float]:
    values = np.atleast_1d(as_array("radii", radii))
    if values.ndim != 1 or not len(values) or values.min() < 0:
        raise InputError(f"{argument('radii')} must be a list of one or more numbers, each zero or more")
    return np.unique(values)[::-1].tolist()


def _by_folds(chance: ChanceConstraint, folds: int, split: str, confidence: float, seed: int) -> _Plan:
    parts = evidence.make_folds(chance.sample_count, folds, split, seed)
    count = sum(len(test) for _, test in parts)

    def judge(all_points: list[list[Array]]) -> tuple[list[tuple[float, float]], int]:
        pooled = [
            sum(evidence.count_violations(chance, x, test) for x, (_, test) in zip(points[1:], parts))
            for points in all_points
        ]
        return [(each / count, evidence.upper_limit(each, count, confidence)) for each in pooled], count

    rule = f"with {100 * confidence:g}% confidence on the {count} held-out samples of {folds} {split} folds"
    return _Plan([with_subset(chance, training) for training, _ in parts], judge, rule)


def _by_fresh_samples(fresh: ChanceConstraint, confidence: float) -> _Plan:
    count = fresh.sample_count

    def judge(all_points: list[list[Array]]) -> tuple[list[tuple[float, float]], int]:
        counts = [evidence.count_violations(fresh, points[0]) for points in all_points]
        return [(each / count, evidence.upper_limit(each, count, confidence)) for each in counts], count

    return _Plan([], judge, f"with {100 * confidence:g}% confidence on {count} validation samples")


def _by_sampler(chance: ChanceConstraint, sampler: Any, repeats: int, confidence: float, seed: int) -> _Plan:
    # A child of the seed, so that a user who drew the training samples from the same seed gets new ones.
    rng = np.random.default_rng(seed).spawn(1)[0]
    draws = (with_fresh_samples(chance, sampler(rng)) for _ in range(repeats))
    first = next(draws)  # a faulty sampler shows before anything is solved

    def judge(all_points: list[list[Array]]) -> tuple[list[tuple[float, float]], int]:
        shares, count = evidence.shares_by_draw(chain([first], draws), [points[0] for points in all_points])
        return [(float(each.mean()), float(np.quantile(each, confidence))) for each in shares.T], count

    return _Plan([], judge, f"as the {confidence:g} quantile of {repeats} fresh estimates")


def _tabulate(
    radii: Sequence[float], results: list[list[Result]], judge: _Judge, epsilon: float, confidence: float
) -> tuple[list[Trial], int]:
    points = [[result.x for result in solves if result.x is not None] for solves in results]
    solved = [step for step, solves in enumerate(results) if len(points[step]) == len(solves)]
    estimates, tested = judge([points[step] for step in solved])
    by_step = dict(zip(solved, estimates))
    enough = tested >= evidence.samples_needed(epsilon, confidence)
    table = []
    for step, (radius, solves) in enumerate(zip(radii, results)):
        status = min((result.status for result in solves), key=_WEAKEST_FIRST.index)
        seen, bound = by_step.get(step, (None, None))
        meets = enough and bound is not None and bound <= epsilon
        table.append(Trial(radius, status, solves[0].objective, seen, bound, meets))
    return table, tested


def _why_none(table: Sequence[Trial], tested: int, epsilon: float, confidence: float) -> str:
    measured = [(trial.violation_bound, trial.radius) for trial in table if trial.violation_bound is not None]
    if tested < (needed := evidence.samples_needed(epsilon, confidence)):
        return (
            f"{tested} test samples are too few to tell. Showing a violation of at most {epsilon:g} "
            f"with {100 * confidence:g}% confidence takes at least {needed}."
        )
    if not measured:
        return f"none gave a point in every solve ({', '.join(sorted({trial.status for trial in table}))})."
    bound, radius = min(measured)
    return f"none meets epsilon {epsilon:g}. The nearest is {radius:g}, with a violation of at most {bound:.2%}."
