"""Setting aside the samples that test a plan. What is left is a problem that does not hold them."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.calibration.evidence import allowed_violations, samples_needed
from drccp_ir.calibration.samples import require_equal_weights, with_fresh_samples
from drccp_ir.errors import InputError, InputWarning, argument
from drccp_ir.model.chance import ChanceConstraint, statement_of
from drccp_ir.model.losses import Loss, parts_of
from drccp_ir.model.problem import Problem, chance_labels, edited, loss_labels
from drccp_ir.model.statements import Statement

LEAST_TRAINING = 10
_HELD_OUT_SHARE = 0.7  # training on 15 to 40% of the samples makes little difference, and on 60% is worse


@dataclass(frozen=True, eq=False)
class Split:
    training: Problem
    tests: list[ChanceConstraint]  # each chance constraint on its held-out samples
    held_out: list[Array]


def split_samples(problem: Problem, confidence: float, seed: int, order: str, validation: Any) -> Split:
    for chance in problem.chance:
        require_equal_weights(chance, "certify")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the user has been told of these data already
        if validation is not None:
            return _with_validation(problem, confidence, validation)
        count = _common_count(problem)
        tested = held_out_count(count, min(each.epsilon for each in problem.chance), confidence)
        lines = np.arange(count) if order == "forward" else np.random.default_rng(seed).permutation(count)
        kept, held = np.sort(lines[:-tested]), np.sort(lines[-tested:])
        chances = tuple(each.replace(**_on_lines(statement_of(each), kept)) for each in problem.chance)
        losses = tuple(_loss_on_lines(each, kept) for each in problem.losses)
        tests = [each.replace(**{**_on_lines(statement_of(each), held), "scale": None}) for each in problem.chance]
    return Split(edited(problem, chance=chances, losses=losses), tests, [held] * len(tests))


def held_out_count(count: int, epsilon: float, confidence: float) -> int:
    """One more test sample helps only where the allowed count steps up, so only those numbers are considered."""
    least = samples_needed(epsilon, confidence) + LEAST_TRAINING
    if count < least:
        advice = "Use more samples"
        if count > LEAST_TRAINING:
            possible = -math.expm1(math.log1p(-confidence) / (count - LEAST_TRAINING))
            advice += f", or an {argument('epsilon')} of at least {math.ceil(1e4 * possible) / 1e4:g}"
        raise InputError(
            f"certifying a violation of at most {epsilon:g} with {100 * confidence:g}% confidence takes at least "
            f"{least} samples, and there are {count}. {advice}."
        )
    sizes = np.arange(count - LEAST_TRAINING + 1)
    steps = sizes[1:][np.diff(allowed_violations(sizes, epsilon, confidence)) > 0]
    return int(steps[np.abs(steps - _HELD_OUT_SHARE * count).argmin()]) if len(steps) else int(sizes[-1])


def _common_count(problem: Problem) -> int:
    counts = [each.sample_count for each in problem.chance] + [each.sample_count for each in problem.losses]
    for label, count in zip((*chance_labels(problem), *loss_labels(problem)), counts):
        if count != counts[0]:
            raise InputError(
                f"{label} has {count} samples and {chance_labels(problem)[0]} has {counts[0]}, so they cannot hold out "
                "the same lines. Give validation samples for each chance constraint."
            )
    return counts[0]


def _on_lines(statement: Statement, lines: Array) -> dict[str, Any]:
    """A scale that came from all the samples must not reach the training part, so it is worked out anew."""
    scale = (
        "std"
        if statement.is_standardised
        else None
        if statement.scale is None
        else statement.scale.reshape(statement.sample_shape or (1,))
    )
    return {**statement.split(statement.samples.T[lines]), "weights": None, "scale": scale}


def _loss_on_lines(loss: Loss, lines: Array) -> Loss:
    weights = None if loss.weights is None else loss.weights[lines]
    return loss.replace(**{**_on_lines(parts_of(loss)[0], lines), "weights": weights})


def _with_validation(problem: Problem, confidence: float, validation: Any) -> Split:
    given = validation if len(problem.chance) > 1 else [validation]
    if len(problem.chance) == 1 and isinstance(validation, list | tuple) and len(validation) == 1:
        given = validation  # one sample could certify nothing, so this is a list for the one constraint
    if not isinstance(given, list | tuple) or len(given) != len(problem.chance) or any(map(callable, given)):
        raise InputError(
            f"validation must give samples for each of the {len(problem.chance)} chance constraints, as a list"
        )
    tests = [with_fresh_samples(chance.replace(scale=None), own) for chance, own in zip(problem.chance, given)]
    for label, test in zip(chance_labels(problem), tests):
        if allowed_violations(test.sample_count, test.epsilon, confidence) < 0:
            raise InputError(
                f"validation has {test.sample_count} samples for {label}, but its epsilon at {100 * confidence:g}% "
                f"confidence takes at least {samples_needed(test.epsilon, confidence)}"
            )
    return Split(problem, tests, [np.arange(each.sample_count) for each in tests])
