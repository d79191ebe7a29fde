"""A mean-variance portfolio in CVXPY, whose monthly loss stays within 6% in 19 months of 20.

The returns are those of Kenneth French's twelve US industry portfolios, as the package linearmodels ships them.
"""

import cvxpy as cp
import numpy as np
from linearmodels.datasets import french

import drccp_ir.cvxpy as drx

industries = ["NoDur", "Durbl", "Manuf", "Enrgy", "Chems", "BusEq", "Telcm", "Utils", "Shops", "Hlth", "Money", "Other"]
history = french.load()[industries].to_numpy()[-120:]

weights, returns = cp.Variable(12, nonneg=True), cp.Parameter(12)
utility = history.mean(axis=0) @ weights - 0.5 * cp.quad_form(weights, np.cov(history.T))
small_loss = drx.Chance(returns @ weights >= -0.06, samples={returns: history}, epsilon=0.05, radius=0.0005)
problem = cp.Problem(cp.Maximize(utility), [cp.sum(weights) <= 1, small_loss])

result = drx.solve(problem, time_limit=60)
print(f"{problem.status}: utility {problem.value:.5f}, worst-case risk {result.worst_case_violation[0]:.1%}")
print({name: round(float(weight), 2) for name, weight in zip(industries, weights.value) if weight > 0.005})
