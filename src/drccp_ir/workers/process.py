"""Worker processes. Solvers run only in these, so a crash, a hang or stray output never reaches the caller.

Workers are started as plain programs rather than through multiprocessing: that needs no
``__main__`` guard, never forks a solver's threads, and works inside other pools. Idle ones are reused.
"""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from drccp_ir.errors import DrccpError
from drccp_ir.search.state.ledger import Report, SolverFailure

_MOST_IDLE = 4
_POLL = 0.05  # seconds
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from drccp_ir.workers.process import serve; serve()"
# The matrices here are small, so threads inside BLAS only get in each other's way.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


class Stopped(Exception):
    """The job was ended from outside before it finished."""


class _Worker:
    def __init__(self) -> None:
        self.search_path = list(sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *(os.path.abspath(entry) for entry in sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD},
            start_new_session=True,  # Ctrl-C is for the caller to handle
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def converse(self, job: object, inbox: "queue.SimpleQueue[tuple[str, Any]]") -> None:
        """Send a job and pass its messages on. This blocks, so it runs in a thread."""
        assert self.process.stdin and self.process.stdout
        try:
            _send(self.process.stdin, job)
            kind = ""
            while kind not in ("return", "raise"):
                kind, payload = pickle.load(self.process.stdout)
                inbox.put((kind, payload))
        except Exception:  # whatever a dying process leaves in the pipe
            inbox.put(("lost", None))

    def close(self, talker: threading.Thread | None = None) -> None:
        self.process.kill()
        self.process.wait()
        if talker is not None and talker.ident is not None:
            talker.join()
        for stream in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert stream
                stream.close()


_idle: list[_Worker] = []
_busy: set[_Worker] = set()
_inherited: list[_Worker] = []  # a forked child must neither use nor close its parent's workers


def _disown() -> None:
    _inherited.extend(_idle)
    _idle.clear()
    _busy.clear()


@atexit.register
def close_idle_workers() -> None:
    while _idle:
        _idle.pop().close()


def kill_busy_workers() -> None:
    """End the jobs of all threads. Ctrl-C reaches the main thread only."""
    for worker in list(_busy):
        worker.process.kill()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


def _acquire() -> _Worker:
    with suppress(IndexError):
        while True:
            worker = _idle.pop()
            if worker.process.poll() is None and worker.search_path == sys.path:
                return worker
            worker.close()
    return _Worker()


def run_in_worker(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    report: Report = lambda kind, payload: None,
    stop: Callable[[], bool] = lambda: False,
) -> Any:
    """Return function(report, *arguments), called in a worker.

    ``stop`` is asked many times a second. The worker is killed when it says so, or on any exception here.
    """
    worker, inbox, reusable = _acquire(), queue.SimpleQueue[tuple[str, Any]](), False
    talker = threading.Thread(target=worker.converse, args=((function, arguments), inbox), daemon=True)
    try:
        _busy.add(worker)
        talker.start()
        while not stop():
            try:
                kind, payload = inbox.get(timeout=_POLL)
            except queue.Empty:
                continue
            if kind == "lost":
                raise SolverFailure("the solver's process ended without an answer")
            if kind not in ("return", "raise"):
                report(kind, payload)
                continue
            reusable = not isinstance(payload, SolverFailure) and len(_idle) < _MOST_IDLE
            if kind == "raise":
                raise payload
            return payload
        raise Stopped
    finally:
        _busy.discard(worker)
        if reusable:
            talker.join()
            _idle.append(worker)
        else:
            worker.close(talker)


def past(deadline: float) -> Callable[[], bool]:
    return lambda: time.monotonic() > deadline


def _send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, protocol=pickle.HIGHEST_PROTOCOL)
    stream.flush()


def serve() -> None:
    """The worker's main loop."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_RDWR)
    os.dup2(silence, 0)
    os.dup2(silence, 1)  # CBC prints here whatever its log level
    jobs, lock = queue.SimpleQueue[Any](), threading.Lock()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(incoming))
        finally:
            os._exit(0)  # the caller is gone, even if a solver is still running

    def report(kind: str, payload: Any) -> None:
        with lock:
            _send(outgoing, (kind, payload))

    def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        try:
            report("return", function(report, *arguments))
        except DrccpError as error:
            report("raise", error)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{os.path.basename(place.filename)}:{place.lineno}"
            report("raise", SolverFailure(f"{type(error).__name__} at {where}: {error}"))

    threading.Thread(target=listen, daemon=True).start()
    while True:
        run(*jobs.get())
