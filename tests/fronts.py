"""What the tests of both modelling languages share."""

import numpy as np
import pytest

import drccp_ir as dr

RISK = {"epsilon": 0.2, "radius": 0.02}


def random_rows(seed):
    """A constraint by arrays, and those arrays. Sizes and densities vary, to reach each way of finding the terms."""
    rng = np.random.default_rng(seed)
    rows, dimension, width = rng.integers(1, 5), rng.choice([2, 5, 14, 40]), 4
    density = rng.choice([0.05, 0.3, 1])
    A, a = (
        rng.normal(size=shape) * (rng.random(shape) < density)
        for shape in ((rows, dimension, width), (rows, dimension))
    )
    samples, B, b = rng.normal(size=(15, dimension)), rng.normal(size=(rows, width)), rng.uniform(2, 9, rows)
    scale = [None, "std", rng.uniform(0.5, 2, dimension)][seed % 3]
    return dr.ChanceConstraint.affine(samples, A=A, a=a, B=B, b=b, scale=scale, **RISK), (samples, A, a, B, b, scale)


def assert_same_constraint(converted, stated):
    for x in np.random.default_rng(1).normal(size=(20, 4)) * np.geomspace(0.01, 3, 20)[:, None]:
        assert converted.worst_case_violation(x) == pytest.approx(stated.worst_case_violation(x))
        assert converted.max_radius(x) == pytest.approx(stated.max_radius(x))
