"""A portfolio of the twelve Fama–French industries, with a floor on its monthly return.

The returns are from Kenneth R. French's data library, as shipped in the linearmodels package (extra "examples").
Twenty years choose the portfolio, and the years after them test it.
"""

import numpy as np
from linearmodels.datasets import french

import drccp_ir as dr

INDUSTRIES = ["NoDur", "Durbl", "Manuf", "Enrgy", "Chems", "BusEq", "Telcm", "Utils", "Shops", "Hlth", "Money", "Other"]
FLOOR, EPSILON, RADIUS = -0.05, 0.05, 0.0003

table = french.load().set_index("dates")[INDUSTRIES]
past, future = table.loc["1949":"1968"], table.loc["1969":]


def portfolio(radius: float) -> dr.Problem:
    floor = dr.ChanceConstraint(coefficients=past, b=FLOOR, sense=">=", epsilon=EPSILON, radius=radius, name="floor")
    return dr.Problem(past.mean(), chance=floor, constraints=(np.ones(12), 1, 1), maximize=True)


print(f"Highest mean return that stays above {FLOOR:.0%} in {1 - EPSILON:.0%} of months, from {len(past)} months.\n")
print(
    f"{'method':<7} {'radius':>7} {'status':>10} {'mean':>7} {'past':>6} {'worst':>6} {'future':>6}  largest holdings"
)
for method, radius in [("exact", 0.0), *((method, RADIUS) for method in ("var", "exact", "iccp", "cvar", "robust"))]:
    problem = portfolio(radius)
    result = dr.solve(problem, method, time_limit=60)
    line = f"{method:<7} {radius:>7g} {result.status:>10}"
    if result.x is not None:
        later = problem.chance[0].replace(coefficients=future).violation(result.x)
        worst = problem.chance[0].replace(radius=RADIUS).worst_case_violation(result.x)
        holdings = ", ".join(f"{INDUSTRIES[at]} {result.x[at]:.0%}" for at in np.argsort(-result.x)[:3] if result.x[at])
        line += f" {result.objective:>7.3%} {result.violation[0]:>6.1%} {worst:>6.1%} {later:>6.1%}  {holdings}"
    print(line)
print(f"\npast, future: the share of months below the floor, in 1949 to 1968 and in the {len(future)} months after.")
print(f"worst: that share under the worst distribution within {RADIUS:g} of the past.")
