"""Small synthetic problems of every form, stated both to the package and to the oracle."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import strategies as st

import drccp_ir as dr
import oracle

SHARED_NORM = ("left", "right", "both", "two_sided", "scaled_right")
FORMS = (*SHARED_NORM, "unequal")
NORMS = (1, 2, np.inf, 3, 1.5)
SETS = ("robust", "cvar", "iccp", "exact", "var")
MIP_SOLVERS = ("cbc", "highs", "scip")
# Whole numbers, which the oracle takes as repeated samples. A tie adds up to 20, so that some weigh exactly 0.1 or
# 0.35.
WEIGHTS = {
    None: lambda rng, count: None,
    "mild": lambda rng, count: tuple(rng.integers(1, 6, count)),
    "uneven": lambda rng, count: tuple(rng.permutation([0, 1, 2, *rng.integers(3, 40, count - 3)])),
    "heavy": lambda rng, count: tuple(rng.permutation([2 * count, *rng.integers(1, 4, count - 1)])),
    "tie": lambda rng, count: tuple(1 + rng.multinomial(20 - count, np.full(count, 1 / count))),
}
ANY_WEIGHTS = (None, *WEIGHTS)


@dataclass(frozen=True)
class Case:
    label: str
    chance: dr.ChanceConstraint
    rows: oracle.Rows
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    linear: tuple | None

    def __repr__(self):
        return self.label

    def problem(self, integer=False, **changes):
        constraints = () if self.linear is None else (self.linear[0], None, self.linear[1])
        settings = {"bounds": (self.lower, self.upper), "constraints": constraints, "integrality": integer}
        return dr.Problem(self.cost, **{"chance": self.chance, **settings, **changes})

    def optimum(self, method="exact", integer=False):
        if integer:
            return oracle.best_integer_point(self.cost, self.lower, self.upper, [self.rows], method, self.linear)
        return oracle.best_continuous_point(self.cost, self.lower, self.upper, self.rows, method, self.linear)

    def with_risk(self, **changes):
        return replace(self, chance=self.chance.replace(**changes), rows=replace(self.rows, **changes))


def make_case(
    seed, form="left", norm=2, count=7, epsilon=0.35, radius=0.05, width=3, box=(-1, 2), height=2, weights=None
):
    rng = np.random.default_rng(seed)
    risk = {
        "epsilon": epsilon,
        "radius": radius,
        "norm": norm,
        "weights": WEIGHTS[weights](np.random.default_rng(seed), count),
    }
    B, b = rng.normal(0, 0.7, (height, width)), rng.uniform(0.3, 3, height)
    if form in ("left", "right", "both"):
        coefficients = rng.normal(0.5, 1, (count, height, width * (form != "right")))
        constants = rng.normal(0, 1, (count, height, int(form != "left")))
        block = np.concatenate([coefficients, constants], axis=2)
        samples, size = block.reshape(count, -1), block.shape[2]
        A = np.zeros((height, height * size, width))
        a = np.zeros((height, height * size))
        for row in range(height):
            A[row, row * size : row * size + coefficients.shape[2]] = np.eye(width)[: coefficients.shape[2]]
            a[row, (row + 1) * size - 1] = form != "left"
        sign = rng.choice([1, -1])
        given = {
            "coefficients": None if form == "right" else sign * coefficients,
            "constants": None if form == "left" else sign * constants[:, :, 0],
        }
        chance = dr.ChanceConstraint(**given, B=sign * B, b=sign * b, sense="<=" if sign > 0 else ">=", **risk)
    else:
        samples = rng.normal(0.2, 1, (count, 3))
        A, a = rng.normal(0, 0.6, (height, 3, width)) * (form != "scaled_right"), rng.normal(0, 0.5, (height, 3))
        if form == "two_sided":
            A[1:], a[1] = -A[0], -a[0]
            a[2:] = -a[0]
        chance = dr.ChanceConstraint.affine(samples, A=A, a=a, B=B, b=b, **risk)
    linear = (rng.normal(size=width), rng.uniform(0.5, 2)) if seed % 2 else None
    lower, upper = (np.full(width, float(side)) for side in box)
    label = f"make_case({seed}, {form!r}, {norm}, {count}, {epsilon}, {radius}, {width}, {box}, {height}, {weights!r})"
    return Case(label, chance, oracle.Rows(samples, A, a, B, b, **risk), rng.normal(size=width), lower, upper, linear)


def cases(
    forms=FORMS,
    norms=NORMS,
    radii=(0.0, 0.01, 0.05, 0.2),
    epsilons=(0.1, 2 / 7, 0.35),
    heights=(2,),
    weights=(None,),
    **fixed,
):
    parts = {"form": forms, "norm": norms, "radius": radii, "epsilon": epsilons, "height": heights, "weights": weights}
    choices = {name: st.sampled_from(values) for name, values in parts.items()}
    return st.builds(
        make_case, st.integers(0, 10**6), **choices, **{key: st.just(value) for key, value in fixed.items()}
    )


def boundary_points(case, method, margin):
    """Pairs of points on the two sides of the set's boundary, each ``margin`` of their segment away from it."""
    rng = np.random.default_rng(0)
    points = rng.uniform(case.lower, case.upper, (60, len(case.cost)))
    inside = np.array([case.rows.contains(x, method) for x in points])
    for good, bad in list(zip(points[inside], points[~inside]))[:2]:
        low, high = 0.0, 1.0
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if case.rows.contains(good + middle * (bad - good), method) else (low, middle)
        yield from (good + share * (bad - good) for share in (max(low - margin, 0), min(high + margin, 1)))
    yield points[0]


def knapsack(seed, count, epsilon=0.1, radius=0.01, items=20, rows=10, binary=False):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 10, (count, rows, items))
    fits = dr.ChanceConstraint(coefficients=weights, b=2.5 * items, epsilon=epsilon, radius=radius)
    return dr.Problem(rng.uniform(1, 10, items), chance=fits, bounds=(0, 1), integrality=binary, maximize=True)


def assert_solves(result, optimum):
    """For a minimisation."""
    if optimum == np.inf:
        assert result.status == "infeasible", result
        return
    assert result.status == "optimal", result
    assert result.bound <= optimum + 2e-5 * (1 + abs(optimum)), result
    assert abs(result.objective - optimum) <= 1.2e-4 * abs(optimum) + 2e-5, result


@cache
def _refusal(solver):
    try:
        return dr.solve(dr.Problem([1.0]), solver=solver).message
    except dr.DrccpError as error:
        return str(error)


def skip_without(solver):
    if reason := _refusal(solver):
        pytest.skip(f"{solver}: {reason}")
