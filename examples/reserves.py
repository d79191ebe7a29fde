"""Reserves against wind forecast errors, on synthetic data.

Three plants hold reserve that works in both directions. In 95% of hours the wind farms' total error
must stay between the downward and the upward reserve, which is a two-sided chance constraint.
The radius is chosen from the samples alone, and then tested on new ones.
"""

import numpy as np

import drccp_ir as dr

PLANTS = ["hydro", "gas", "battery"]
UP_PRICE, DOWN_PRICE = [6.0, 11.0, 18.0], [3.0, 5.0, 9.0]  # per MW
HEADROOM = [40.0, 70.0, 60.0]  # MW, up and down together


def synthetic_errors(rng: np.random.Generator, hours: int) -> np.ndarray:
    """Output less forecast in MW at four farms, with heavy tails and weather in common."""
    return 7 * rng.standard_t(5, (hours, 4)) + 4 * rng.standard_t(5, (hours, 1))


rng = np.random.default_rng(3)
up, down = np.repeat(np.eye(2), 3, axis=1)
balance = dr.ChanceConstraint.affine(
    synthetic_errors(rng, 200),
    a=[-np.ones(4), np.ones(4)],  # the shortage, and the surplus
    B=[up, down],
    epsilon=0.05,
    radius=0,
    name="balance",
)
problem = dr.Problem(
    UP_PRICE + DOWN_PRICE,
    chance=balance,
    constraints=(np.hstack([np.eye(3), np.eye(3)]), None, HEADROOM),
    names=[f"{plant}_{side}" for side in ("up", "down") for plant in PLANTS],
)

choice = dr.select_radius(problem, [0, 0.1, 0.2, 0.4, 0.8])
print(choice, choice.result, sep="\n\n", end="\n\n")
fresh = balance.replace(samples=synthetic_errors(rng, 100_000))
for label, result in (("radius 0", dr.solve(problem)), (f"radius {choice.radius:g}", choice.result)):
    print(f"{label}: cost {result.objective:.0f}, reserves fall short in {fresh.violation(result.x):.1%} of new hours")
