"""Small versions of the problems that users bring. All data is synthetic."""

import numpy as np
from scipy import sparse

import drccp_ir as dr


def rows_of(problem):
    return problem.rows.matrix(len(problem.c)), problem.rows.lower, problem.rows.upper


def cover(seed, top):
    yields = np.random.default_rng(seed).normal(3, 1, (60, 3))
    enough = dr.ChanceConstraint(coefficients=yields, b=10, sense=">=", epsilon=0.1, radius=0.01)
    return dr.Problem([1, 1.2, 0.9], chance=enough, bounds=(0, top))


def lot_sizing(seed, periods, count):
    rng, eye = np.random.default_rng(seed), np.eye(periods)
    to_date = np.tri(periods)
    served = dr.ChanceConstraint.affine(
        rng.normal(10, 3, (count, periods)), a=to_date, B=np.c_[to_date, 0 * eye], epsilon=0.1, radius=0.02
    )
    cost, kinds = np.r_[1 + 0.2 * to_date.sum(axis=0), rng.uniform(5, 12, periods)], np.repeat([0, 1], periods)
    return dr.Problem(
        cost,
        chance=served,
        bounds=(0, np.where(kinds, 1, 40)),
        integrality=kinds,
        constraints=(np.c_[eye, -40 * eye], None, 0),
    )


def facilities(seed, count, sites, customers):
    rng = np.random.default_rng(seed)
    arrivals = np.c_[np.tile(np.eye(customers), sites), np.zeros((customers, sites))]
    served = dr.ChanceConstraint(constants=rng.normal(10, 2, (count, customers)), B=arrivals, epsilon=0.1, radius=0.02)
    capacity = np.c_[np.kron(np.eye(sites), np.ones(customers)), -30 * np.eye(sites)]
    cost, kinds = (
        np.r_[rng.uniform(1, 5, sites * customers), rng.uniform(20, 60, sites)],
        np.repeat([0, 1], [sites * customers, sites]),
    )
    return dr.Problem(
        cost, chance=served, bounds=(0, np.where(kinds, 1, 30)), integrality=kinds, constraints=(capacity, None, 0)
    )


def reserves(seed, count, units=3, radius=0.02, grouping="joint"):
    """Units absorb the total error of two farms in shares, within their reserves, and one line carries part of it.

    The variables are the shares, and then the reserves.
    """
    rng, eye = np.random.default_rng(seed), np.eye(units)
    errors, shift = rng.normal(0, [1, 1.5], (count, 2)), rng.uniform(-0.6, 0.6, units)
    slopes = np.c_[np.vstack([eye, -eye, shift, -shift]), np.zeros((2 * units + 2, units))]
    A, a = np.repeat(slopes[:, None], 2, axis=1), np.vstack([np.zeros((2 * units, 2)), [0.5, -0.3], [-0.5, 0.3]])
    B, b = (
        np.c_[0 * slopes[:, :units], np.vstack([eye, eye, np.zeros((2, units))])],
        np.r_[np.zeros(2 * units), 1.9, 1.9],
    )
    rows = np.arange(len(b))
    groups = {"joint": [rows], "rows": rows[:, None]}[grouping]
    chance = [
        dr.ChanceConstraint.affine(errors, A=A[g], a=a[g], B=B[g], b=b[g], epsilon=0.15, radius=radius) for g in groups
    ]
    shares = (np.repeat([1.0, 0.0], units), 1, 1)
    return dr.Problem(
        np.r_[np.zeros(units), rng.uniform(1, 3, units)],
        chance=chance,
        bounds=(0, np.repeat([1, 2.5], units)),
        constraints=shares,
    )


def hourly(hours, count=30):
    """(samples, cost) of a demand that must be met in every hour."""
    rng = np.random.default_rng(0)
    return rng.normal(100, 5, (count, hours)), rng.uniform(1, 2, hours)


def hourly_problem(hours):
    samples, cost = hourly(hours)
    eye = sparse.eye_array(hours, format="csr")
    return dr.Problem(cost, chance=dr.ChanceConstraint.affine(samples, a=eye, B=eye, epsilon=0.1, radius=0.005))


def bins(seed, items=7, count=3, samples=30, **risk):
    """Items go into bins, which must be opened, and each bin's load must fit."""
    rng, width = np.random.default_rng(seed), (items + 1) * count
    sizes = rng.uniform(0.2, 0.45, items) * rng.gamma(25, 1 / 25, (samples, items))
    risk = {"epsilon": 0.15, "radius": 0.002, **risk}
    fits = [
        dr.ChanceConstraint(
            coefficients=sizes,
            variables=items * at + np.arange(items),
            B=np.eye(1, width, items * count + at) * (1 + 0.1 * (at == 0)),
            **risk,
        )
        for at in range(count)
    ]
    once = np.c_[np.tile(np.eye(items), count), np.zeros((items, count))], 1, 1
    cost = np.r_[rng.uniform(0, 3, items * count), rng.uniform(4, 6, count)]
    return dr.Problem(cost, chance=fits, bounds=(0, 1), integrality=1, constraints=once)


def path(seed, layers, width, samples=60):
    """The cheapest way through a layered network that meets a deadline."""
    rng, arcs = np.random.default_rng(seed), layers * width * width
    layer, tail, head = np.unravel_index(np.arange(arcs), (layers, width, width))
    nodes = np.eye((layers + 1) * width)
    flow, mean = (
        (nodes[layer * width + tail] - nodes[(layer + 1) * width + head]).T[width:-width],
        rng.uniform(2, 10, arcs),
    )
    on_time = dr.ChanceConstraint(
        coefficients=mean * rng.gamma(25, 1 / 25, (samples, arcs)), b=6 * layers, epsilon=0.1, radius=0.01
    )
    rows = [(flow, 0, 0), (1.0 * (layer == 0), 1, 1)]
    return dr.Problem(
        11 - mean + rng.uniform(0, 3, arcs), chance=on_time, bounds=(0, 1), integrality=1, constraints=rows
    )
