"""Shipping to meet uncertain demand, on synthetic data.

Three depots serve twelve shops, and in 90% of weeks every shop must have enough. When the radius asks
for more than the depots hold, diagnose says what would work.
"""

import numpy as np
from scipy import sparse

import drccp_ir as dr

rng = np.random.default_rng(1)
depots, shops = rng.uniform(0, 100, (3, 2)), rng.uniform(0, 100, (12, 2))
distance = np.linalg.norm(depots[:, None] - shops, axis=2)
usual = rng.uniform(20, 60, 12)


def synthetic_demand(weeks: int) -> np.ndarray:
    return usual * rng.lognormal(0, 0.1, (weeks, 12))


received, shipped = sparse.hstack([sparse.eye_array(12)] * 3), sparse.block_diag([np.ones((1, 12))] * 3)
served = dr.ChanceConstraint(constants=synthetic_demand(100), B=received, epsilon=0.1, radius=0.05, name="served")
fresh = served.replace(constants=synthetic_demand(20_000))


def plan(radius: float) -> dr.Problem:
    stock = shipped, None, 0.5 * usual.sum()
    return dr.Problem(distance.ravel(), chance=served.replace(radius=radius), constraints=stock)


print(f"{'method':<6} {'radius':>6} {'cost':>7}  weeks with a shortage, on new samples")
for method, radius in (("exact", 0), ("exact", 0.05), ("cvar", 0.05), ("exact", 0.2)):
    result = dr.solve(plan(radius), method)
    print(f"{method:<6} {radius:>6g} {result.objective:>7.0f}  {fresh.violation(result.x):.1%}")

print(f"\nAt radius 2 the problem is {dr.solve(plan(2)).status}.")
print(dr.diagnose(plan(2)))
