"""What the calibration functions share: choosing a constraint, giving it other samples, and solving."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.errors import InputError, argument, require_choice
from drccp_ir.model.chance import ChanceConstraint, statement_of
from drccp_ir.model.checks import as_array
from drccp_ir.model.problem import Problem, chance_labels, require_problem
from drccp_ir.solving.result import Result, StopReason
from drccp_ir.solving.solve import solve


def chance_index(problem: Problem, chance: Any) -> int:
    require_problem(problem)
    labels = chance_labels(problem)
    if not labels:
        raise InputError("problem has no chance constraint, so it has no radius")
    if chance is None and len(labels) == 1:
        return 0
    if isinstance(chance, str):
        require_choice("chance", chance, labels)
        if labels.count(chance) == 1:
            return labels.index(chance)
    elif isinstance(chance, ChanceConstraint) and chance in problem.chance:
        return problem.chance.index(chance)
    elif isinstance(chance, int | np.integer) and not isinstance(chance, bool) and 0 <= chance < len(labels):
        return int(chance)
    raise InputError(
        f"{argument('chance')} must pick one chance constraint of {', '.join(labels)}, by name or index; got {chance!r}"
    )


def require_equal_weights(chance: ChanceConstraint, caller: str) -> None:
    if chance.weights is not None and np.ptp(chance.weights):
        raise InputError(
            f"{argument('weights')}: {caller} tests on equally likely draws, so it takes no weighted samples"
        )


def with_subset(chance: ChanceConstraint, chosen: Array) -> ChanceConstraint:
    statement = statement_of(chance)
    return chance.replace(**statement.split(statement.samples.T[chosen]), weights=None)


def with_fresh_samples(chance: ChanceConstraint, samples: Any) -> ChanceConstraint:
    """``samples`` is an array shaped like the constraint's own, the arguments that state them, or a constraint."""
    statement = statement_of(chance)
    if isinstance(samples, ChanceConstraint):
        samples = statement_of(samples).split(statement_of(samples).samples.T)
    elif not isinstance(samples, Mapping):
        if len(statement.sampled) > 1:
            raise InputError("validation must be a dict with 'coefficients' and 'constants', as both are random")
        samples = {statement.sampled[0]: as_array("validation", samples)}
    if set(samples) != set(statement.sampled):
        raise InputError(f"validation must give {' and '.join(statement.sampled)}, got {list(samples)}")
    try:
        return chance.replace(**samples, weights=None)
    except InputError as error:
        raise InputError(f"validation must be shaped like the constraint's own samples: {error}") from None


def solve_or_interrupt(problem: Problem, options: dict[str, Any]) -> Result:
    """One solve of many. It keeps to one core, which makes it repeatable, and Ctrl-C ends them all."""
    result = solve(problem, **{"threads": 1, **options})
    if result.stop_reason == StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    return result
