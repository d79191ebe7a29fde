"""Seeded synthetic problems after the experiments of Xie and of Ho-Nguyen and co-authors, and one real one."""

from importlib.metadata import distribution

import numpy as np
from scipy import sparse

import drccp_ir as dr

KNAPSACKS = 10


def draw_weights(rng: np.random.Generator, count: int, items: int = 20, correlation: float = 0.0) -> np.ndarray:
    """Weights in [1, 10]; the share ``correlation`` of each is common to all knapsacks."""
    weights = rng.uniform(1, 10, (count, KNAPSACKS, items))
    if correlation:
        weights = correlation * rng.uniform(1, 10, (count, 1, items)) + (1 - correlation) * weights
    return weights


def knapsack_data(seed: int, count: int, items: int = 20, correlation: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([seed, items])
    return rng.uniform(1, 10, items), draw_weights(rng, count, items, correlation)


def knapsack_from(
    values: np.ndarray, weights: np.ndarray, epsilon: float, radius: float, binary: bool = False
) -> dr.Problem:
    capacity = len(values) * (5 if binary else 2.5)
    fits = dr.ChanceConstraint(coefficients=weights, b=capacity, epsilon=epsilon, radius=radius)
    return dr.Problem(values, chance=fits, bounds=(0, 1), integrality=binary, maximize=True)


def knapsack(
    seed: int, count: int, epsilon: float, radius: float, *, binary: bool = False, items: int = 20
) -> dr.Problem:
    return knapsack_from(*knapsack_data(seed, count, items), epsilon, radius, binary)


def transport(seed: int, count: int, radius: float) -> dr.Problem:
    """Five factories serve fifty centres, whose demands lie within 20% of their means."""
    rng = np.random.default_rng([seed, 50])
    factories, centres = np.split(rng.uniform(0, 10, 55) + 1j * rng.uniform(0, 10, 55), [5])
    demand = rng.uniform(0, 10, 50) * rng.uniform(0.8, 1.2, (count, 50))
    shares = rng.uniform(size=5)
    capacity = 1.5 * demand.sum(axis=1).max() * shares / shares.sum()
    received, shipped = sparse.hstack([sparse.eye_array(50)] * 5), sparse.block_diag([np.ones((1, 50))] * 5)
    served = dr.ChanceConstraint(constants=demand, B=received, epsilon=0.1, radius=radius)
    return dr.Problem(
        np.abs(factories[:, None] - centres).ravel(), chance=served, constraints=(shipped, None, capacity)
    )


def stock_portfolio() -> dr.Problem:
    """The best mean return of skfolio's 20 US stocks over 1,000 days, with a daily loss of at most 2%."""
    path = distribution("skfolio").locate_file("skfolio/datasets/data/sp500_dataset.csv.gz")
    prices = np.loadtxt(str(path), delimiter=",", skiprows=1, usecols=range(1, 21))[-1001:]
    returns = prices[1:] / prices[:-1] - 1
    floor = dr.ChanceConstraint(coefficients=returns, b=-0.02, sense=">=", epsilon=0.05, radius=1e-4)
    return dr.Problem(100 * returns.mean(axis=0), chance=floor, constraints=(np.ones(20), 1, 1), maximize=True)
