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
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from drccp_ir.errors import InputError
from drccp_ir.workers.launch import ENVIRONMENT, WorkerError, command
from drccp_ir.workers.serving import GREETING, Emit, Job, Raised, Returned, depth, send

_MOST_IDLE = 4  # each holds some 100 MB, and saves a third of a second
_POLL = 0.05  # seconds
_LAST_WORDS = 600  # characters of a failed start's standard error that are shown


class Stopped(Exception):
    """The job was ended from outside before it finished."""


class _Worker:
    def __init__(self) -> None:
        self.search_path, self.greeted, self.has_job = list(sys.path), False, False
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        try:
            self.process = subprocess.Popen(
                command(depth() + 1),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                env={**os.environ, **ENVIRONMENT},
                start_new_session=True,  # Ctrl-C is for the caller to handle
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            self._errors.close()
            raise WorkerError(f"a worker process could not start: {error}") from None

    def converse(self, job: Job, inbox: "queue.SimpleQueue[Any]") -> None:
        """Send a job and pass its messages on. This blocks, so it runs in a thread."""
        assert self.process.stdin and self.process.stdout
        try:
            self.greeted = self.greeted or any(line.endswith(GREETING) for line in self.process.stdout)
            with suppress(OSError):  # a worker that could not load the job has said so, and gone
                send(self.process.stdin, job)
            self.has_job, message = True, None
            while not isinstance(message, Returned | Raised):
                message = pickle.load(self.process.stdout)
                inbox.put(message)
        except Exception:  # whatever a dying process leaves in the pipe
            inbox.put(Raised(WorkerError(self._cause())))
        self.has_job = False

    def tell(self, message: object) -> None:
        assert self.process.stdin
        with suppress(OSError):
            send(self.process.stdin, message)

    def _cause(self) -> str:
        if self.greeted:
            return "the solver's process ended without an answer"
        code = self.process.wait()
        self._errors.seek(0)
        words = self._errors.read().decode(errors="replace").strip()[-_LAST_WORDS:]
        return (
            f"a worker process could not start ({sys.executable} ended with code {code}): {words or 'it said nothing'}"
        )

    def close(self, talker: threading.Thread | None = None) -> None:
        self.process.kill()
        self.process.wait()
        if talker is not None and talker.ident is not None:
            talker.join()
        for stream in (self.process.stdin, self.process.stdout, self._errors):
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
    on_message: Emit = lambda message: None,
    stop: Callable[[], bool] = lambda: False,
    *,
    news: Callable[[], object] = lambda: None,
    from_worker: bool = False,
) -> Any:
    """Return function(emit, *arguments), called in a worker. What it emits goes to ``on_message``.

    ``stop`` is asked many times a second, and the worker is killed when it says so, or on any exception here. What
    ``news`` returns, unless None, goes to the job's listener. Only a call that says so may come from a worker.
    """
    if depth() > int(from_worker):
        raise WorkerError(
            "a worker process may not start more workers. Was a script that calls drccp_ir imported in it, "
            "because it has the name of a solver's package? Rename it"
        )
    worker, inbox, reusable = _acquire(), queue.SimpleQueue[Any](), False
    talker = threading.Thread(target=worker.converse, args=(Job(function, arguments), inbox), daemon=True)
    try:
        _busy.add(worker)
        talker.start()
        while not stop():
            if worker.has_job and (item := news()) is not None:
                worker.tell(item)
            try:
                message = inbox.get(timeout=_POLL)
            except queue.Empty:
                continue
            if not isinstance(message, Returned | Raised):
                on_message(message)
                continue
            # After any other error a solver's library may be in a bad state.
            reusable = (isinstance(message, Returned) or isinstance(message.error, InputError)) and len(
                _idle
            ) < _MOST_IDLE
            if isinstance(message, Raised):
                raise message.error
            return message.value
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
