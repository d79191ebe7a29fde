"""Dispatch with reserves on a three-bus grid, in Pyomo. The wind errors are synthetic.

Each unit takes a share of the total error, and the shares are decisions, so the rows differ in norm.
"""

import numpy as np
import pyomo.environ as pyo

import drccp_ir.pyomo as drp

price, reserve_price, capacity = [20, 30, 45], [9, 6, 4], [120, 100, 100]  # one unit at each bus
net_load, farms = [0, 40, 160], [1, 2]  # after the wind forecast
shift = [[0, -2 / 3, -1 / 3], [0, -1 / 3, -2 / 3], [0, 1 / 3, -1 / 3]]  # flow on each line per MW put in at each bus
limit = [60, 90, 70]
errors = np.random.default_rng(0).multivariate_normal([0, 0], [[64, 30], [30, 100]], 60)

m, buses = pyo.ConcreteModel(), range(3)
m.output, m.reserve, m.share = (pyo.Var(buses, domain=pyo.NonNegativeReals) for _ in range(3))
m.error = pyo.Param(buses, mutable=True, initialize=0)
m.cost = pyo.Objective(expr=sum(price[i] * m.output[i] + reserve_price[i] * m.reserve[i] for i in buses))
m.balance = pyo.Constraint(expr=sum(m.output.values()) == sum(net_load))
m.shares = pyo.Constraint(expr=sum(m.share.values()) == 1)
m.room_up = pyo.Constraint(buses, rule=lambda m, i: m.output[i] + m.reserve[i] <= capacity[i])
m.room_down = pyo.Constraint(buses, rule=lambda m, i: m.output[i] >= m.reserve[i])

response = [-m.share[i] * sum(m.error[farm] for farm in farms) for i in buses]
injection = [m.output[i] + response[i] + m.error[i] - net_load[i] for i in buses]
m.up = pyo.Constraint(buses, rule=lambda m, i: response[i] <= m.reserve[i])
m.down = pyo.Constraint(buses, rule=lambda m, i: response[i] >= -m.reserve[i])
m.lines = pyo.Constraint(range(3), rule=lambda m, k: (-limit[k], np.dot(shift[k], injection), limit[k]))
samples = [(m.error[farm], column) for farm, column in zip(farms, errors.T)]
drp.add_chance(m, "secure", [m.up, m.down, m.lines], samples=samples, epsilon=0.05, radius=0.05)

print(drp.solve(m, time_limit=60))
