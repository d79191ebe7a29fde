"""Time limits, Ctrl-C, faulty solvers and progress."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import drccp_ir as dr
from cases import MIP_SOLVERS, knapsack

SMALL = knapsack(0, 20, epsilon=0.2, items=5, rows=2)


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    (info := tmp_path / "faulty-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1.0\n")
    names = ("Crashes", "Hangs", "Raises", "ClaimsAnUnsafePoint", "ClaimsInfeasible")
    lines = "".join(f"{name} = faulty_backends:{name}\n" for name in names)
    (info / "entry_points.txt").write_text(f"[drccp_ir.backends]\n{lines}")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("solver", "reason", "words"),
    [
        ("Crashes", "solver_failure", "ended without an answer"),
        ("Raises", "solver_failure", "licence expired"),
        ("ClaimsInfeasible", "solver_failure", "cuts off a verified point"),
        ("ClaimsAnUnsafePoint", "finished", "did not let the gap close"),
        ("Hangs", "time_limit", ""),
    ],
)
def test_a_faulty_solver_costs_neither_the_process_nor_the_incumbent(faulty, solver, reason, words):
    best = dr.solve(SMALL)
    result = dr.solve(SMALL, "bigm", solver=solver, time_limit=4 if solver == "Hangs" else 60, start=0.9 * best.x)
    assert (result.status, result.stop_reason) == ("feasible", reason) and words in result.message
    assert SMALL.chance[0].contains(result.x)
    assert result.objective >= 0.9 * best.objective - 1e-9 and result.bound >= best.objective
    assert dr.solve(SMALL).status == "optimal"


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_a_time_limit_returns_the_best_so_far(solver):
    problem = knapsack(1, 600)
    result = dr.solve(problem, solver=solver, time_limit=4)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert problem.chance[0].contains(result.x) and result.objective < result.bound < np.inf
    objectives = [entry.objective for entry in result.history if entry.objective is not None]
    bounds = [entry.bound for entry in result.history]
    assert objectives == sorted(objectives) and bounds == sorted(bounds, reverse=True)


def test_no_time_gives_no_answer_or_the_start():
    nothing = dr.solve(SMALL, time_limit=0)
    assert (nothing.status, nothing.stop_reason, nothing.x, nothing.gap) == ("unknown", "time_limit", None, np.inf)
    assert dr.solve(SMALL, time_limit=0, start=np.full(5, 0.01)).status == "feasible"
    assert dr.solve(SMALL, time_limit=0, start=np.ones(5)).status == "unknown"


def test_a_second_process_helps_to_the_same_optimum():
    problem = knapsack(3, 120, epsilon=0.19, items=5, rows=3)  # too many discards for the first short tree
    alone, helped = (dr.solve(problem, threads=threads) for threads in (1, 2))
    assert alone.status == helped.status == "optimal"
    assert helped.objective == pytest.approx(alone.objective, rel=1e-4)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_returns_the_best_verified_point():
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import drccp_ir as dr; from cases import knapsack; problem = knapsack(1, 1000)\n"
        "result = dr.solve(problem, verbose=True, time_limit=100)\n"
        "print(result.status, result.stop_reason, problem.chance[0].contains(result.x))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parent, **pipes) as child:
        assert child.stderr.readline().split() == ["time", "objective", "bound", "gap"]
        while "none yet" in child.stderr.readline():
            pass
        child.send_signal(signal.SIGINT)
        assert child.communicate()[0].split() == ["feasible", "interrupted", "True"]


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_nothing_is_printed_unless_asked_for(solver, capfd):
    result = dr.solve(SMALL, "bigm", solver=solver)
    assert tuple(capfd.readouterr()) == ("", "")
    assert result.worst_case_violation[0] == pytest.approx(0.2, abs=1e-4)
    assert all(word in repr(result) for word in ("optimal", "bound", "gap", "in the worst case"))
