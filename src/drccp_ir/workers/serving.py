"""What runs inside a worker process."""

import os
import pickle
import queue
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

from drccp_ir.errors import DrccpError, InternalError

GREETING = b"drccp-ir worker ready\n"  # whatever Python's start-up printed comes before this
_PARENT_POLL = 0.2  # seconds

Emit = Callable[[Any], object]


@dataclass(frozen=True)
class Job:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Returned:
    value: Any


@dataclass(frozen=True)
class Raised:
    error: DrccpError


class _State:
    depth = 0  # how many workers lie between the user's process and this one, this one included
    listener: Emit | None = None


def depth() -> int:
    return _State.depth


def listen(listener: Emit) -> None:
    """Until the job ends, pass what the caller sends to ``listener``, in another thread."""
    _State.listener = listener


def send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, protocol=pickle.HIGHEST_PROTOCOL)
    stream.flush()


def serve(parent: int, own_depth: int) -> None:
    """The worker's main loop."""
    _State.depth = own_depth
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):  # CBC prints whatever its log level
        os.dup2(silence, stream)
    outgoing.write(GREETING)
    outgoing.flush()
    jobs, lock = queue.SimpleQueue[Job](), threading.Lock()

    def emit(message: object) -> None:
        with lock:
            send(outgoing, message)

    def receive() -> None:
        try:
            while True:
                _dispatch(pickle.load(incoming), jobs)
        except EOFError:
            pass
        except Exception as error:
            emit(Raised(DrccpError(f"the worker process could not load its job: {type(error).__name__}: {error}")))
        finally:
            os._exit(0)  # the caller is gone, even if a solver is still running

    threading.Thread(target=receive, daemon=True).start()
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    while True:
        emit(_run(jobs.get(), emit))


def _dispatch(message: object, jobs: "queue.SimpleQueue[Job]") -> None:
    if isinstance(message, Job):
        jobs.put(message)
    elif (listener := _State.listener) is not None:
        listener(message)


def _run(job: Job, emit: Emit) -> Returned | Raised:
    try:
        return Returned(job.function(emit, *job.arguments))
    except DrccpError as error:
        return Raised(error)
    except MemoryError:
        return Raised(DrccpError("the worker process ran out of memory"))
    except Exception:
        return Raised(InternalError(traceback.format_exc()))
    finally:
        _State.listener = None


def _follow(parent: int) -> None:
    """End with the parent. Its death closes the pipe only if no forked child of it still holds that open."""
    while os.name == "posix":
        if os.getppid() != parent:
            os._exit(0)
        time.sleep(_PARENT_POLL)
