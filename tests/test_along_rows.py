"""Enumeration along the certain rows, against trying every point."""

import itertools

import numpy as np
import pytest

import drccp_ir as dr
from drccp_ir.passes.formulations.flips import flips_of
from drccp_ir.search.binary import along_rows, enumeration
from searches import counting, instance_of, ran, run_alone, search_of

RISK = {"epsilon": 0.15, "radius": 0.02}


def matching(seed, size=5, **options):
    """The best matching that keeps a budget, with its variables shuffled; and every matching."""
    rng, eye = np.random.default_rng(seed), np.eye(size)
    order, mean = rng.permutation(size**2), rng.uniform(2, 10, size**2)
    rows = np.vstack([np.kron(eye, np.ones(size)), np.kron(np.ones(size), eye)])[:, order]
    fits = dr.ChanceConstraint(coefficients=mean * rng.lognormal(0, 0.3, (30, size**2)), b=7 * size, **RISK, **options)
    costs = 8 - mean + rng.uniform(0, 3, size**2)
    problem = dr.Problem(costs, chance=fits, bounds=(0, 1), integrality=1, constraints=(rows, 1, 1))
    return problem, (eye[list(each)].ravel()[order] for each in itertools.permutations(range(size)))


def makespan(seed, sign=1, jobs=6, unit=1.0, constraints=(), ends=(1, 1)):
    """Jobs on two machines. The last variable is the makespan over ``sign * unit``."""
    rng, count = np.random.default_rng(seed), 2 * jobs
    times = rng.uniform(5, 25, count) * rng.gamma(12, 1 / 12, (20, count))
    A, last = np.zeros((2, count, count + 1)), np.eye(count + 1)[-1]
    A[np.arange(count) // jobs, np.arange(count), np.arange(count)] = 1
    done = dr.ChanceConstraint.affine(times, A=A, B=sign * unit * np.outer(ends, last), **RISK)
    one_each = np.c_[np.eye(jobs), np.eye(jobs), np.zeros(jobs)], 1, 1
    bounds = -500 / unit * last, 1 - last + 500 / unit * last
    return dr.Problem(
        sign * unit * last, chance=done, bounds=bounds, integrality=1 - last, constraints=[one_each, *constraints]
    )


def least_makespan(problem, jobs=6):
    (done,), least = problem.chance, 500.0
    for first in map(np.array, itertools.product((0, 1), repeat=jobs)):
        low, trial = 0.0, least - 1e-7  # most schedules fail this first trial
        while least - low > 2e-7:
            holds = done.contains(np.r_[first, 1 - first, trial / problem.c[-1]], tolerance=0)
            low, least = (low, trial) if holds else (trial, least)
            trial = (low + least) / 2
    return least


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["exact", "exact", "var", "iccp", "exact", "exact"])))
def test_the_best_matching_is_found_and_proved(seed, method):
    weights = {"weights": np.random.default_rng(seed).integers(1, 9, 30)} if seed > 3 else {}
    problem, points = matching(seed, **weights)
    best = min(problem.c @ x for x in points if problem.chance[0].contains(x, method, tolerance=0))
    ledger = run_alone(search_of(instance_of(problem, method), method), "along the rows")
    assert (ledger.value, ledger.bound) == pytest.approx((best, best))


@pytest.mark.parametrize(("seed", "sign", "unit"), [(0, 1, 1.0), (1, -1, 1.0), (2, 1, 3.0), (3, -1, 0.1)])
def test_a_poor_schedule_leads_to_the_least_makespan(seed, sign, unit):
    problem = makespan(seed, sign, unit=unit)
    search, best = search_of(instance_of(problem), gap=1e-6), least_makespan(problem)
    search.ledger.raise_bound(0.0)
    assert search.ledger.offer(np.r_[np.ones(6), np.zeros(6), 400 / (sign * unit)]) is not None
    with counting(along_rows, "enumerate_points") as trees:
        ledger = run_alone(search, "along the rows")
    assert len(trees) >= 2 and ledger.closed
    assert ledger.value == pytest.approx(best, abs=1e-5) and ledger.bound <= best


def test_a_tree_that_is_not_searched_proves_nothing(monkeypatch):
    monkeypatch.setattr(along_rows, "_MOST_SECONDS", 0.0)
    search = search_of(instance_of(makespan(0)))
    search.ledger.raise_bound(0.0)
    search.ledger.offer(np.r_[np.ones(6), np.zeros(6), 400])
    ledger = run_alone(search, "along the rows")
    assert ledger.bound == 0 and ledger.value < 400


def test_a_variable_that_tightens_some_row_is_no_bottleneck():
    row = np.eye(13)[-1] + np.eye(13)[0]
    assert along_rows.bottleneck(instance_of(makespan(0, constraints=[(row, 3, None)]))) == 12
    for problem in (
        makespan(0, constraints=[(row, None, 80)]),
        makespan(0, -1, constraints=[(row, -80, None)]),
        makespan(0, ends=(1, -1)),
    ):
        assert along_rows.bottleneck(instance_of(problem)) is None


def test_a_variable_with_an_uncertain_coefficient_is_no_bottleneck():
    fits = dr.ChanceConstraint(coefficients=np.random.default_rng(0).normal(size=(20, 2)), b=5, **RISK)
    assert along_rows.bottleneck(instance_of(dr.Problem([0, 1], chance=fits, bounds=(0, 1)))) is None


def test_variables_that_no_row_leads_to_come_last():
    fits = dr.ChanceConstraint(coefficients=np.random.default_rng(0).normal(size=(20, 4)), b=5, **RISK)
    problem = dr.Problem([3, 1, 2, 4], chance=fits, bounds=(0, 1), integrality=1, constraints=([0, 1, 1, 0], 1, 1))
    assert flips_of(instance_of(problem), None, along_rows=True).variables.tolist() == [2, 1, 3, 0]


def test_the_rows_order_makes_a_far_smaller_tree_whose_size_is_estimated():
    instance, sizes = instance_of(matching(0, 7)[0]), []
    for follows in (True, False):
        flips = flips_of(instance, None, along_rows=follows)
        assert sorted(flips.variables) == list(range(49))
        sizes.append(enumeration.estimated_batches(instance, flips, np.inf))
    assert sizes[0] < sizes[1] / 3
    flips = flips_of(instance, None, along_rows=True)
    with counting(enumeration._Tree, "prune") as batches:
        enumeration.enumerate_points(search_of(instance), collect=list, flips=flips)
    assert sum(len(left) for _, left in batches) / 512 == pytest.approx(sizes[0], rel=0.3)


def test_solve_proves_a_small_makespan():
    problem = makespan(5, jobs=9)
    result = dr.solve(problem, time_limit=30, threads=1)
    assert result.status == "optimal" and "along the rows" in ran(result)
    assert result.objective == pytest.approx(least_makespan(problem, 9), rel=2e-4)
