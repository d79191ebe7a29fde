"""The command that starts a worker, with the caller's interpreter, flags and import path."""

import os
import sys
from pathlib import Path

from drccp_ir.errors import DrccpError

_BOOT = """
import sys
sys.path[:] = sys.argv[3:]
from drccp_ir.workers.serving import serve
serve(parent=int(sys.argv[1]), own_depth=int(sys.argv[2]))
"""
_FLAGS = {"isolated": "-I", "ignore_environment": "-E", "no_user_site": "-s", "dont_write_bytecode": "-B"}
_FIRST_FOLDER = os.getcwd() if os.path.isdir(os.curdir) else ""  # what '' on the path meant when we were imported
_OWN_FOLDER = str(Path(__file__).resolve().parents[2])
# The matrices here are small, so threads inside BLAS only get in each other's way.
ENVIRONMENT = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


class WorkerError(DrccpError):
    """A worker process could not start, or ended without an answer."""


def command(depth: int) -> list[str]:
    if not sys.executable:
        raise WorkerError(
            "a worker process could not start, because sys.executable is empty. Set it to the path of this Python"
        )
    flags = [option for name, option in _FLAGS.items() if getattr(sys.flags, name)]
    return [sys.executable, *flags, "-c", _BOOT, str(os.getpid()), str(depth), *_search_path()]


def _search_path() -> list[str]:
    """The caller's path, with its script's folder last: a script called mip.py must not be taken for that package."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    last = {os.path.dirname(os.path.realpath(script))} if script else set()
    folders = []
    for entry in sys.path:
        absolute = os.path.isabs(entry)
        folders += [os.fspath(entry)] if absolute else [os.path.abspath(entry), os.path.join(_FIRST_FOLDER, entry)]
    return [*sorted(folders, key=lambda folder: os.path.realpath(folder) in last), _OWN_FOLDER]
