"""The ε·N arithmetic, rounded in this one place."""

import math

import numpy as np

from drccp_ir.arrays import Array
from drccp_ir.tolerances import WHOLE_BUDGET


def risk_budget(epsilon: float, sample_count: int) -> float:
    """ε·N, snapped to a whole number when only binary rounding keeps it from being one."""
    product = epsilon * sample_count
    whole = round(product)
    return float(whole) if whole < sample_count and math.isclose(product, whole, rel_tol=WHOLE_BUDGET) else product


def most_discards(budget: float) -> int:
    """k = ⌈εN⌉ − 1: the most samples that a point of Z can violate at a positive radius."""
    return math.ceil(budget) - 1


def tail_weights(budget: float) -> Array:
    """The weights of the smallest entries in ``tail_sum``: ones, then the remaining fraction."""
    return np.minimum(budget - np.arange(math.ceil(budget)), 1.0)


def tail_sum(values: Array, budget: float) -> float:
    """The sum of the ``budget`` smallest values, the last one in part."""
    last = most_discards(budget)
    head = np.partition(values, last)[: last + 1]
    if head.min() == -np.inf:
        return -np.inf
    return float(head[:last].sum() + (budget - last) * head[last])
