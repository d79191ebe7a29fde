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
