"""Finding backends through their entry points, without loading any until it is used."""

import sys
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points

from drccp_ir.backend.contract import Solver
from drccp_ir.errors import InputError, require_choice

GROUP = "drccp_ir.backends"
FILE_FORMATS = ("mps", "lp")
AUTOMATIC = ("highs", "cbc", "scip", "clarabel")  # in order of preference; docs/benchmarks.md has the measurements
FOR_CURVES = "clarabel"  # takes the continuous programs with many curved dimensions, under "auto"
_HOW_TO_INSTALL = {
    "scip": " Install drccp-ir with its 'scip' extra, or run: pip install pyscipopt",
    "gurobi": " Install drccp-ir with its 'gurobi' extra, or run: pip install gurobipy",
    "cbc": " It needs the packages mip and cbcbox, and cbcbox has no wheel for some platforms. Use the solver 'highs'.",
}


@lru_cache(maxsize=1)
def _scan(_search_path: tuple[str, ...]) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def registered(wanted: object = None) -> dict[str, EntryPoint]:
    # A scan takes longer than a small solve, so it is repeated only for a name that it did not find.
    if isinstance(wanted, str) and wanted not in _scan(tuple(sys.path)):
        _scan.cache_clear()
    return _scan(tuple(sys.path))


def require_solver_name(name: object) -> None:
    if not (isinstance(name, str) and name == "auto"):
        require_choice("solver", name, ["auto", *sorted(set(registered(name)) - set(FILE_FORMATS))])


def load_backend(name: str) -> object:
    try:
        return registered(name)[name].load()()
    except (KeyError, ImportError, OSError) as error:
        raise InputError(f"solver {name!r} is not installed ({error}).{_HOW_TO_INSTALL.get(name, '')}") from error


def load_solver(name: str) -> Solver:
    backend = load_backend(name)
    if not isinstance(backend, Solver):
        raise InputError(f"solver must name a solver, but the backend {name!r} is not one")
    return backend
