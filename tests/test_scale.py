"""A metric with a unit for each random entry."""

import numpy as np
import pytest

import drccp_ir as dr

RISK = {"epsilon": 0.25, "radius": 0.05}
UNITS = np.array([1000.0, 0.01])
SAMPLES = np.random.default_rng(0).normal(3, 1, (12, 2)) * UNITS
A = np.diag(1 / UNITS)


def problem(chance):
    return dr.Problem([2, 1], chance=chance, bounds=(0, 4), maximize=True)


@pytest.mark.parametrize("method", ["exact", "bigm", "cvar", "robust", "iccp", "var"])
@pytest.mark.parametrize("scale", ["std", 2 * UNITS])
def test_a_scale_equals_rescaling_by_hand(scale, method):
    values = SAMPLES.std(axis=0) if isinstance(scale, str) else scale
    scaled = dr.ChanceConstraint.affine(SAMPLES, A=A, b=10, scale=scale, **RISK)
    by_hand = dr.ChanceConstraint.affine(SAMPLES / values, A=values[:, None] * A, b=10, **RISK)
    best = dr.solve(problem(by_hand), method)
    assert dr.solve(problem(scaled), method).objective == pytest.approx(best.objective, rel=2e-4)
    assert scaled.max_radius(best.x) == pytest.approx(by_hand.max_radius(best.x))
    assert scaled.worst_case_distribution(best.x).atoms == pytest.approx(
        by_hand.worst_case_distribution(best.x).atoms * values
    )


def test_a_constant_entry_is_certain_under_std():
    with pytest.warns(dr.InputWarning, match=r"\[1\] never vary"):
        scaled = dr.ChanceConstraint(coefficients=np.c_[SAMPLES[:, 0], np.full(12, 500)], b=1e4, scale="std", **RISK)
    alone = dr.ChanceConstraint(coefficients=SAMPLES[:, :1], variables=[0], B=[0, -500], b=1e4, scale="std", **RISK)
    assert scaled.max_radius([2, 3]) == pytest.approx(alone.max_radius([2, 3])) and alone.max_radius([2, 3]) > 0
    assert (scaled.worst_case_distribution([2, 3]).atoms[:, 1] == 500).all()


def test_copies_and_folds_keep_the_first_scale():
    by_std, by_values = (
        dr.ChanceConstraint.affine(SAMPLES, A=A, b=10, scale=scale, **RISK) for scale in ("std", SAMPLES.std(axis=0))
    )
    halves = (each.replace(samples=SAMPLES[:4] / 2).max_radius([1, 1]) for each in (by_std, by_values))
    assert next(halves) == pytest.approx(next(halves))
    tables = (
        dr.select_radius(problem(each), [0, 0.02, 0.1], method="cvar", folds=3).table for each in (by_std, by_values)
    )
    assert next(tables) == next(tables)


def test_a_scale_that_makes_rows_differ_in_norm_says_so():
    with pytest.warns(dr.InputWarning, match="differ in norm"):
        dr.ChanceConstraint(coefficients=np.ones((3, 2, 2)), b=5, scale=[[1, 2], [1, 5]], **RISK)


@pytest.mark.parametrize(("scale", "words"), [([1, 0], "positive"), ([1, 2, 3], "broadcast"), ("max", "one of 'std'")])
def test_a_bad_scale_is_named(scale, words):
    with pytest.raises(ValueError, match=f"scale.*{words}"):
        dr.ChanceConstraint(coefficients=SAMPLES, b=1, scale=scale, **RISK)
