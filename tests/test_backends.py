"""The conformance suite on every solver backend, and the faults of single solvers."""

import re
from pathlib import Path

import numpy as np
import pytest

import drccp_ir as dr
from cases import knapsack, skip_without
from drccp_ir.backend.conformance import CHECKS, Inapplicable, run_suite
from drccp_ir.backend.registry import FILE_FORMATS, load_solver, registered
from drccp_ir.workers.process import run_in_worker
from faulty_backends import ClaimsInfeasible

SOLVERS = sorted(set(registered()) - set(FILE_FORMATS))


def _check(_emit, name, check):
    try:
        return CHECKS[check](load_solver(name))
    except Inapplicable as reason:
        return str(reason)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("check", CHECKS)
def test_conformance(name, check):
    skip_without(name)
    if reason := run_in_worker(_check, (name, check)):
        assert name == "clarabel", reason  # the others offer all that the contract knows
        pytest.skip(f"clarabel: {reason}")


def test_the_suite_fails_a_faulty_solver_by_name(capsys):
    assert not run_suite(ClaimsInfeasible())
    assert "FAILED   integers: AssertionError: the verdict is infeasible, not optimal" in capsys.readouterr().out


@pytest.mark.parametrize(("method", "binary"), [("exact", False), ("bigm", False), ("epi", True), ("cvar", True)])
def test_gurobi_agrees_with_highs(method, binary):
    skip_without("gurobi")
    problem = knapsack(0, 20, epsilon=0.2, items=8, rows=2, binary=binary)
    result = dr.solve(problem, method, solver="gurobi")
    assert result.status == "optimal" and result.objective == pytest.approx(
        dr.solve(problem, method).objective, rel=2e-4
    )


def test_a_licences_refusal_is_a_clear_error():
    skip_without("gurobi")
    try:
        result = dr.solve(dr.Problem(np.ones(2500), constraints=(np.ones(2500), 1, None)), solver="gurobi")
    except dr.DrccpError as error:
        assert re.search(r"licence refuses.*2,000.*'highs'", str(error))
    else:
        pytest.skip(f"gurobi: this licence has no size limit ({result.status})")


@pytest.mark.parametrize("name", ["cbc", "highs", "scip"])
def test_a_search_that_is_stopped_early_keeps_its_bound_valid(name):
    """CBC reports its incumbent as the bound when the limit interrupts its root."""
    problem = knapsack(1, 100)
    reachable = dr.solve(problem, gap=1e-3).objective
    for seconds in (0.5, 1.0, 1.6):
        result = dr.solve(problem, "bigm", solver=name, time_limit=seconds)
        assert result.stop_reason == "time_limit" and result.bound >= reachable


def test_clarabel_recovers_when_its_finest_tolerance_stalls():
    rng = np.random.default_rng([2, 20])
    values, weights = rng.uniform(1, 10, 20), rng.uniform(1, 10, (10_000, 10, 20))
    fits = dr.ChanceConstraint(coefficients=weights, b=50, epsilon=0.05, radius=0.01)
    problem = dr.Problem(values, chance=fits, bounds=(0, 1), maximize=True)
    result = dr.solve(problem, "cvar", solver="clarabel")
    assert result.status == "optimal" and result.objective == pytest.approx(dr.solve(problem, "cvar").objective)


def test_the_example_of_the_spec_passes_the_suite_and_is_found_by_its_entry_point(tmp_path, monkeypatch):
    spec = (Path(__file__).parent.parent / "spec" / "backends.md").read_text("utf-8")
    (tmp_path / "toy_backend.py").write_text(re.search(r"```python\n(.*?)\nif __name__", spec, re.DOTALL)[1])
    (info := tmp_path / "toy_backend-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy-backend\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[drccp_ir.backends]\ntoy = toy_backend:Toy\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert run_suite("toy")
    for method, binary in (("exact", False), ("bigm", False), ("epi", True)):
        plain = knapsack(0, 12, epsilon=0.2, items=4, rows=2, binary=binary)
        curved = {"quadratic": -np.eye(4), "cones": dr.Cone(A=np.eye(4), b=1.5)}
        for more in ({}, curved):
            problem = dr.Problem(plain.c, chance=plain.chance, bounds=(0, 1), integrality=binary, maximize=True, **more)
            result = dr.solve(problem, method, solver="toy")
            assert (result.status, result.solver) == ("optimal", "toy")
            assert result.objective == pytest.approx(dr.solve(problem).objective, rel=2e-4)
