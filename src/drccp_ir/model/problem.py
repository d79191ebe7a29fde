"""Problem: a mixed-integer convex model with chance constraints."""

import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drccp_ir.arrays import Array, Sparse, frozen
from drccp_ir.errors import InputError
from drccp_ir.ir.rows import Rows, rows_from_matrix, stack
from drccp_ir.model.chance import ChanceConstraint, radius_of, statement_of
from drccp_ir.model.checks import as_array, as_finite, as_flag, as_matrix, as_vector
from drccp_ir.model.curves import Cone, checked_cones, checked_quadratic
from drccp_ir.model.labels import Labels, entry_labels, line_labels, require_one_order
from drccp_ir.model.losses import Loss, parts_of
from drccp_ir.tolerances import INFINITE, ROUNDED_ZERO


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Optimise c·x + ½·xᵀQx + offset. The linear part follows ``scipy.optimize.milp``.

    Args:
        c: (n,) costs.
        chance: one ChanceConstraint or several, each with its own samples and risk.
        bounds: (lower, upper) or a scipy Bounds; each side is a scalar or (n,).
        constraints: a scipy LinearConstraint or a tuple (A, lower, upper), or a list of them.
        integrality: 0 for continuous and 1 for integer; a scalar or (n,).
        maximize: whether to maximise.
        offset: a constant added to the objective.
        names: n distinct variable names. The default is x0, x1, ..., or the labels of a pandas ``c``.
        quadratic: Q, of shape (n, n), dense or sparse; only its symmetric part counts. It is added to the objective
            as it is, so it must be positive semidefinite when minimising, and negative semidefinite when maximising.
        cones: one certain Cone, or several.
        losses: one Loss or several. One with no limit is added when minimising, and subtracted when maximising.

    Raises:
        DrccpError: an argument has the wrong shape or holds NaN, or Q curves the wrong way.
    """

    c: Array
    chance: tuple[ChanceConstraint, ...]
    lower: Array
    upper: Array
    rows: Rows
    integrality: Array
    maximize: bool
    offset: float
    names: tuple[str, ...]
    quadratic: Sparse | None
    cones: tuple[Cone, ...]
    losses: tuple[Loss, ...]
    _root: Sparse | None  # R, with RᵀR equal to Q when minimising and to −Q when maximising

    def __init__(
        self,
        c: Any,
        *,
        chance: ChanceConstraint | Iterable[ChanceConstraint] = (),
        bounds: Any = (0, np.inf),
        constraints: Any = (),
        integrality: Any = 0,
        maximize: bool = False,
        offset: float = 0.0,
        names: Iterable[str] | None = None,
        quadratic: Any = None,
        cones: Cone | Sequence[Cone] = (),
        losses: Loss | Iterable[Loss] = (),
    ) -> None:
        cost = np.array(as_array("c", c), ndmin=1)
        if cost.ndim != 1 or not cost.size:
            raise InputError(f"c must have shape (n,), with at least one variable; got {cost.shape}")
        labels = _names(names, c, len(cost))
        lower, upper = _bounds(bounds, labels)
        chances = _chance(chance, len(cost))
        sides = bounds if isinstance(bounds, tuple | list) else ()
        require_one_order(
            c=line_labels(c),
            names=() if names is None else labels,
            integrality=line_labels(integrality),
            quadratic=entry_labels(quadratic),
            **{"quadratic's index": line_labels(quadratic)},
            **{f"bounds[{at}]": line_labels(side) for at, side in enumerate(sides)},
            **{f"chance[{at}]": statement_of(each).variable_labels for at, each in enumerate(chances)},
        )
        matrix, root = checked_quadratic(quadratic, labels, as_flag("maximize", maximize))
        self.__dict__.update(
            quadratic=matrix,
            _root=root,
            cones=checked_cones(cones, len(cost)),
            losses=_losses(losses, len(cost)),
            c=frozen(cost),
            chance=chances,
            lower=frozen(lower),
            upper=frozen(upper),
            rows=_linear_rows(constraints, line_labels(c) or labels),
            integrality=frozen(_integrality(integrality, len(cost))),
            maximize=bool(maximize),
            offset=as_finite("offset", offset),
            names=labels,
        )

    def __repr__(self) -> str:
        sense = "maximize" if self.maximize else "minimize"
        size = f"variables={len(self.c)}, integer={self.integrality.sum()}, rows={len(self.rows)}"
        return (
            f"Problem({sense}, {size}, "
            f"chance={list(self.chance)}{f', losses={list(self.losses)}' if self.losses else ''})"
        )


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {type(problem).__name__}")


def edited(problem: Problem, **fields: Any) -> Problem:
    """A copy with fields that are already valid."""
    result = copy.copy(problem)
    result.__dict__.update(fields)
    return result


def without_objective(problem: Problem) -> Problem:
    limited = tuple(each for each in problem.losses if each.limit is not None or parts_of(each)[1].column is not None)
    return edited(problem, c=np.zeros_like(problem.c), quadratic=None, _root=None, losses=limited)


def with_chance(problem: Problem, index: int, chance: ChanceConstraint) -> Problem:
    return edited(problem, chance=(*problem.chance[:index], chance, *problem.chance[index + 1 :]))


def chance_labels(problem: Problem) -> tuple[str, ...]:
    return tuple(chance.name or f"chance[{index}]" for index, chance in enumerate(problem.chance))


def loss_labels(problem: Problem) -> tuple[str, ...]:
    return tuple(loss.name or f"losses[{index}]" for index, loss in enumerate(problem.losses))


def require_radii(problem: Problem) -> None:
    for label, chance in zip(chance_labels(problem), problem.chance):
        radius_of(chance, label)


def _losses(losses: Any, count: int) -> tuple[Loss, ...]:
    given = tuple(losses) if isinstance(losses, Iterable) else () if losses is None else (losses,)
    for index, loss in enumerate(given):
        if not isinstance(loss, Loss):
            raise InputError(f"losses[{index}] must be a Loss, got {type(loss).__name__}")
        if (width := parts_of(loss)[0].form.variable_count) != count:
            raise InputError(f"losses[{index}] is stated for {width} variables, but c has {count}")
    return given


def _names(names: Any, c: Any, count: int) -> tuple[str, ...]:
    if names is None:
        labels = list(c.index) if hasattr(c, "iloc") else []
        usable = len(set(labels)) == count and all(isinstance(label, str) and label for label in labels)
        return tuple(labels) if usable else tuple(f"x{index}" for index in range(count))
    labels = [] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if len(labels) != count or not all(isinstance(label, str) and label for label in labels):
        raise InputError(f"names must be {count} non-empty strings, one per variable")
    label, times = Counter(labels).most_common(1)[0]
    if times > 1:
        raise InputError(f"names must be distinct, but {str(label)!r} appears {times} times")
    return tuple(map(str, labels))


def _chance(chance: Any, count: int) -> tuple[ChanceConstraint, ...]:
    constraints = tuple(chance) if isinstance(chance, Iterable) else () if chance is None else (chance,)
    for index, constraint in enumerate(constraints):
        if not isinstance(constraint, ChanceConstraint):
            raise InputError(f"chance[{index}] must be a ChanceConstraint, got {type(constraint).__name__}")
        statement = statement_of(constraint)
        width = statement.form.variable_count
        if statement.open_ended and width > count:
            raise InputError(f"chance[{index}]: variables holds the index {width - 1}, but c has only {count} entries")
        if not statement.open_ended and width != count:
            raise InputError(f"chance[{index}] is stated for {width} variables, but c has {count}")
    return constraints


def _interval(name: str, lower: Any, upper: Any, count: int, per: str) -> tuple[Array, Array]:
    def side(label: str, value: Any, missing: float) -> Array:
        if isinstance(value, list | tuple):
            value = [missing if item is None else item for item in value]
        values = as_vector(f"{name} ({label})", missing if value is None else value, count, per, allow_infinite=True)
        return np.where(np.sign(missing) * values >= INFINITE, missing, values)

    low, high = side("lower", lower, -np.inf), side("upper", upper, np.inf)
    # Sides that cross by rounding alone, as 0.1 + 0.2 and 0.3 do, are equal.
    met = np.isfinite(low) & np.isfinite(high) & (low > high)
    met[met] = low[met] - high[met] <= ROUNDED_ZERO * np.maximum(np.abs(low[met]), 1.0)
    low[met] = high[met] = np.clip(0.0, high[met], low[met])
    return low, high


def _require_order(name: str, lower: Array, upper: Array, labels: Any) -> None:
    crossed = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(crossed):
        at = crossed[0]
        raise InputError(
            f"{name}: no value lies between lower {lower[at]:g} and upper {upper[at]:g} at {labels[at]!r}; "
            "expected lower <= upper"
        )


def _bounds(bounds: Any, names: tuple[str, ...]) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (0, np.inf)
    elif hasattr(bounds, "lb"):
        bounds = (bounds.lb, bounds.ub)
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise InputError("bounds must be a pair (lower, upper) or a scipy.optimize.Bounds")
    lower, upper = _interval("bounds", bounds[0], bounds[1], len(names), "variable")
    _require_order("bounds", lower, upper, names)
    return lower, upper


def _linear_rows(constraints: Any, variables: Labels) -> Rows:
    count = len(variables)

    def is_constraint(item: Any) -> bool:
        return all(hasattr(item, part) for part in ("A", "lb", "ub"))

    def is_triple(item: Any) -> bool:
        if not isinstance(item, tuple | list) or len(item) != 3 or any(map(is_constraint, item)):
            return False
        # In (A, lower, upper) the last item is flat, while in a list of three triples it holds a matrix.
        return not isinstance(item[2], tuple | list) or all(np.isscalar(v) or v is None for v in item[2])

    if constraints is None:
        constraints = ()
    elif is_constraint(constraints) or is_triple(constraints) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    parts = []
    for index, item in enumerate(constraints):
        name = f"constraints[{index}]"
        if not is_constraint(item) and not is_triple(item):
            raise InputError(f"{name} must be a scipy.optimize.LinearConstraint or a tuple (A, lower, upper)")
        A, lower, upper = (item.A, item.lb, item.ub) if is_constraint(item) else item
        require_one_order(c=variables if entry_labels(A) else (), **{f"{name}.A": entry_labels(A)})
        require_one_order(
            **{f"{name}.{part}": line_labels(each) for part, each in (("A", A), ("lower", lower), ("upper", upper))}
        )
        matrix = as_matrix(f"{name}.A", A)
        if matrix.shape[1] != count:
            raise InputError(f"{name}.A must have {count} columns, one per variable; got shape {matrix.shape}")
        lower, upper = _interval(name, lower, upper, matrix.shape[0], "row")
        _require_order(name, lower, upper, range(len(lower)))
        parts.append(rows_from_matrix(matrix, lower, upper))
    return stack(parts)


def _integrality(integrality: Any, count: int) -> Array:
    flags = as_vector("integrality", 0 if integrality is None else integrality, count, "variable")
    if not np.isin(flags, (0, 1)).all():
        raise InputError(
            "integrality must be 0 (continuous) or 1 (integer); semi-continuous variables are not supported"
        )
    return flags == 1
