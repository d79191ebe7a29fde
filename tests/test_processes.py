"""Workers start where they can, say why where they cannot, and never outlive their parent."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import drccp_ir as dr
from cases import knapsack
from drccp_ir.workers import executors
from drccp_ir.workers.process import close_idle_workers, run_in_worker

SOLVE = """import drccp_ir as dr
result = dr.solve(dr.Problem([1], bounds=(2, 3)), solver=%r)
print(result.objective, result.message)
"""


def run(folder, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=60,
    )
    return done.stdout + done.stderr


def test_a_script_with_the_name_of_a_solvers_package_runs_once(tmp_path):
    (tmp_path / "mip.py").write_text("open('runs', 'a').write('x')\n" + SOLVE % "cbc")
    assert run(tmp_path, "mip.py").startswith("2.0") and (tmp_path / "runs").read_text() == "x"


def _solve_inside(emit):
    return dr.solve(dr.Problem([1])).message


def test_a_worker_starts_no_workers_of_its_own():
    assert "may not start more workers" in run_in_worker(_solve_inside, ())


def test_a_start_up_message_and_a_changed_folder_do_no_harm(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('welcome to the cluster', end='', flush=True)")
    assert "2.0" in run(
        tmp_path, "-c", "import os, drccp_ir; os.chdir('/')\n" + SOLVE % "auto", PYTHONPATH=str(tmp_path)
    )


def test_an_isolated_caller_has_isolated_workers(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os; os._exit(9)")
    assert run(tmp_path, "-I", "-c", SOLVE % "auto", PYTHONPATH=str(tmp_path)).startswith("2.0")


def test_a_worker_that_cannot_start_says_why(tmp_path, monkeypatch):
    close_idle_workers()
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys; print('no licence here', file=sys.stderr, flush=True); os._exit(9)"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    result = dr.solve(dr.Problem([1]))
    assert result.stop_reason == "solver_failure" and "code 9): no licence here" in result.message
    monkeypatch.setattr(sys, "executable", "")
    assert "sys.executable is empty" in dr.solve(dr.Problem([1])).message


@pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads /proc")
def test_a_busy_worker_ends_with_its_parent_although_a_fork_holds_its_pipe():
    code = """
        import os, time
        from drccp_ir.workers import process
        from test_processes import _sleep

        def on_message(pid):
            if not (child := os.fork()):
                time.sleep(60)
                os._exit(0)
            print(pid, child, flush=True)

        process.run_in_worker(_sleep, (), on_message)
    """
    with subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code)], cwd=Path(__file__).parent, stdout=subprocess.PIPE
    ) as parent:
        worker, fork = map(int, parent.stdout.readline().split())
        try:
            assert _is_running(worker)
            parent.kill()
            parent.wait()
            assert any(time.sleep(0.1) or not _is_running(worker) for _ in range(100))
        finally:
            os.kill(fork, signal.SIGKILL)


def _sleep(emit):
    emit(os.getpid())
    time.sleep(60)


def _is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_deserted_cluster_and_a_closed_client_end_in_local_work(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_PATIENCE", 0.5)
    problem, options = knapsack(0, 30, items=3, rows=1), {"radii": [0, 0.1], "method": "cvar", "folds": 2}
    expected = dr.select_radius(problem, **options).table
    with distributed.Client(n_workers=0, processes=False, dashboard_address=None) as client:
        assert dr.select_radius(problem, executor=client, **options).table == expected
    assert dr.select_radius(problem, executor=client, **options).table == expected
    with ThreadPoolExecutor(1) as closed:
        pass
    assert dr.select_radius(problem, executor=closed, **options).table == expected


def test_a_missing_cbc_says_what_is_missing(tmp_path):
    (tmp_path / "mip.py").write_text("raise ImportError('no module named cbcbox')")
    assert "needs the packages mip and cbcbox" in run(tmp_path, "-c", SOLVE % "cbc")
    assert run(tmp_path, "-c", SOLVE % "auto").startswith("2.0")
