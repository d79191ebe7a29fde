"""What a result says of each chance constraint at its point."""

from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.model.chance import form_of, requirement_of
from drccp_ir.model.losses import parts_of
from drccp_ir.model.methods import checked_alphas, one_row_batches
from drccp_ir.model.problem import Problem, loss_labels
from drccp_ir.risk.worst_case import signed_distances, worst_case_violation
from drccp_ir.tolerances import ROUNDING


def violations(problem: Problem, x: Array) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """On the samples, and in the worst case."""
    pairs = list(zip(_distances(problem, x), problem.chance))
    seen = tuple(float(np.average(each < 0, weights=chance.weights)) for each, chance in pairs)
    return seen, tuple(worst_case_violation(each, chance.radius or 0.0, chance.weights) for each, chance in pairs)


def loss_fields(problem: Problem, x: Array | None) -> dict[str, Any]:
    """What a result says of the losses."""
    losses = (
        []
        if x is None
        else [(parts_of(each)[2], x[: parts_of(each)[2].form.variable_count]) for each in problem.losses]
    )
    return {
        "loss": tuple(loss.on_samples(own) for loss, own in losses),
        "worst_case_loss": tuple(loss.worst_case(own).value for loss, own in losses),
        "loss_names": loss_labels(problem),
    }


def alphas_used(problem: Problem, alpha: Any, x: Array) -> tuple[float, ...]:
    """The given α, or the smallest whose set holds x."""
    used = []
    for chance, given in zip(problem.chance, checked_alphas(problem, "iccp", alpha)):
        if given is None:
            requirement = requirement_of(chance, form_of(chance, len(x)), "iccp")
            excess = requirement.excess_by_option(requirement.distances(x, 2 * ROUNDING))
            given = float(requirement.discards[np.minimum(excess, 0.0).argmax()] / requirement.form.sample_count)
        used.append(given)
    return tuple(used)


def _distances(problem: Problem, x: Array) -> list[Array]:
    found: dict[int, Array] = {}
    for indices, form in one_row_batches(problem.chance, len(x), [None] * len(problem.chance)):
        found.update(zip(indices.tolist(), signed_distances(form, x)))
    return [
        found[index] if index in found else signed_distances(form_of(chance, len(x)), x).min(axis=0)
        for index, chance in enumerate(problem.chance)
    ]
