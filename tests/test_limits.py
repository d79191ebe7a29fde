"""Time limits, Ctrl-C, a second core and progress."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import applications
import drccp_ir as dr
from cases import MIP_SOLVERS, knapsack
from searches import ran

SMALL = knapsack(0, 20, epsilon=0.2, items=5, rows=2)


@pytest.mark.parametrize("solver", MIP_SOLVERS)
def test_a_time_limit_returns_the_best_so_far(solver):
    problem = applications.lot_sizing(1, 30, 600)
    result = dr.solve(problem, solver=solver, time_limit=5, threads=1)
    assert "outer model" in ran(result)  # so it is the solver's own search that the limit ends
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert problem.chance[0].contains(result.x) and -np.inf < result.bound < result.objective
    objectives = [entry.objective for entry in result.history if entry.objective is not None]
    bounds = [entry.bound for entry in result.history]
    assert len(set(objectives)) > 1 and objectives == sorted(objectives, reverse=True)
    assert len(set(bounds)) > 2 and bounds == sorted(bounds)


def test_no_time_gives_no_answer_or_the_start():
    nothing = dr.solve(SMALL, time_limit=0)
    assert (nothing.status, nothing.stop_reason, nothing.x, nothing.gap) == ("unknown", "time_limit", None, np.inf)
    assert dr.solve(SMALL, time_limit=0, start=np.full(5, 0.01)).status == "feasible"
    assert dr.solve(SMALL, time_limit=0, start=np.ones(5)).status == "unknown"


def test_a_second_process_works_beside_the_first_and_agrees_with_it():
    problem = knapsack(3, 200, epsilon=0.15)
    alone, helped = (dr.solve(problem, threads=threads, time_limit=4) for threads in (1, 2))
    assert "region models" in ran(helped)
    assert (
        sum(each.seconds for each in alone.strategies) <= alone.time < sum(each.seconds for each in helped.strategies)
    )
    assert max(alone.objective, helped.objective) <= min(alone.bound, helped.bound)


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
        assert child.stderr.readline().split() == ["time", "objective", "bound", "gap", "strategy"]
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
